"""The measures of `timefrequency`, and the group's table."""

from collections.abc import Iterator

from bids_app.analyses.timefrequency.outputs import MapDetails, conditions_of, summary_table
from bids_app.analyses.timefrequency.settings import TimeFrequency
from bids_app.derivatives.quantities import Quantity
from bids_app.derivatives.result import Result
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, Scale


def measures(cohort: Cohort, settings: TimeFrequency) -> Iterator[Measure]:
    for name in cohort.names(conditions_of):
        is_contrast = name in settings.contrasts
        yield Measure(name, scale=Scale.LINEAR if is_contrast else Scale.CUBE_ROOT)
        yield Measure(Quantity.PPC.of(name), tail=0 if is_contrast else 1)
        yield Measure(Quantity.ITC.of(name), null=None, compared=False)  # fewer trials raise it


def outputs(averages: Averages, settings: TimeFrequency) -> Result:
    names = averages.cohort.names(conditions_of)
    summary = summary_table(averages.cohort.channels, names, averages.maps)
    return averages.result({"summary": summary}, MapDetails(names))
