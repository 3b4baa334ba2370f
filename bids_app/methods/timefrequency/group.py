"""The measures of `timefrequency`, and the group's table."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, only_compared
from bids_app.methods.timefrequency.outputs import MapDetails, StandIn, conditions_of, summary_table
from bids_app.methods.timefrequency.settings import TimeFrequency
from bids_app.numerics.inference.rayleigh import rayleigh_scores
from bids_app.results import Label, LabelledArray, Quantity, Result


def measures(cohort: Cohort, settings: TimeFrequency) -> Iterator[Measure]:
    for name in cohort.names(conditions_of):
        consistency = Measure(Label(name, Quantity.PPC), compared=False)
        yield Measure(Label(name), tested_as=partial(_stand_in, StandIn.POWER_ROOT, name))
        if name in settings.contrasts:
            yield replace(consistency, tested_as=partial(_stand_in, StandIn.CONTRAST_SCORE, name))
        else:
            yield replace(consistency, tail=1, tested_as=partial(_rayleigh_score, name))
        common_score = partial(_stand_in, StandIn.COMMON_SCORE, name)
        yield replace(only_compared(consistency.label), tested_as=common_score)
        yield Measure(Label(name, Quantity.ITC), null=None, compared=False)  # fewer trials raise it


def outputs(averages: Averages, settings: TimeFrequency) -> Result:
    names = averages.cohort.names(conditions_of)
    summary = summary_table(names, averages.labelled)
    shares = [MapDetails.of(result).overlap for _, result in averages.cohort.results()]
    known = [share for share in shares if share is not None]
    return averages.result({"summary": summary}, MapDetails(names, float(np.mean(known)) if known else None))


def _stand_in(kind: StandIn, name: str, result: Result) -> LabelledArray | None:
    conditions = conditions_of(result)
    if name not in conditions:
        return None
    stored = result.arrays.get(kind.of(conditions.index(name)))
    return None if stored is None else replace(result.labelled[Label(name)], data=np.asarray(stored))


def _rayleigh_score(name: str, result: Result) -> LabelledArray | None:
    coherence = result.labelled.get(Label(name, Quantity.ITC))
    if coherence is None:
        return None
    return replace(coherence, data=rayleigh_scores(coherence.data, coherence.n))
