"""The measures of `timefrequency`, and the group's table."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, only_compared
from bids_app.methods.contrasts import with_implied_contrasts, with_stored_contrasts
from bids_app.methods.timefrequency.baselines import power_measures
from bids_app.methods.timefrequency.outputs import MapDetails, StandIn, conditions_of, stand_in, summary_table
from bids_app.methods.timefrequency.overlap import NOTABLE_SHARE
from bids_app.methods.timefrequency.settings import TimeFrequency
from bids_app.numerics.inference.rayleigh import rayleigh_scores
from bids_app.results import Label, LabelledArray, Quantity, Result

_LEAST_GAP = 0.7  # s between events, beyond which their phases are independent at the usual wavelets


def measures(cohort: Cohort, settings: TimeFrequency) -> list[Measure]:
    """Return the measures, with those against a condition's own baseline last, since they are optional."""
    settings = with_stored_contrasts(settings, (result for _, result in cohort.results()))
    offered = _measures(cohort, settings)
    return sorted(offered, key=lambda measure: measure.label.quantity == Quantity.OWN_BASELINE)


def _measures(cohort: Cohort, settings: TimeFrequency) -> Iterator[Measure]:
    for name in cohort.names(conditions_of):
        consistency = Measure(Label(name, Quantity.PPC), compared=False)
        yield from power_measures(cohort, name, settings)
        if name in settings.contrasts:
            yield replace(
                consistency, tested_as=partial(_phase_score, StandIn.CONTRAST_SCORE, name, settings)
            )
        else:
            score = partial(_phase_score, StandIn.BLOCK_SCORE, name, settings)
            yield replace(consistency, tail=1, tested_as=score)
        common_score = partial(stand_in, StandIn.COMMON_SCORE, name)
        yield replace(only_compared(consistency.label), tested_as=common_score)
        yield Measure(Label(name, Quantity.ITC), null=None, compared=False)  # fewer trials raise it


def outputs(averages: Averages, settings: TimeFrequency) -> Result:
    names = averages.cohort.names(conditions_of)
    summary = summary_table(names, averages.labelled)
    shares = [MapDetails.of(result).overlap for _, result in averages.cohort.results()]
    known = [share for share in shares if share is not None]
    details = MapDetails(names, float(np.mean(known)) if known else None)
    settings = with_stored_contrasts(settings, (result for _, result in averages.cohort.results()))
    return with_implied_contrasts(averages.result({"summary": summary}, details), settings.contrasts)


def _phase_score(kind: StandIn, name: str, settings: TimeFrequency, result: Result) -> LabelledArray | None:
    """Read a score of phase locking. An earlier unbraid's holds only if its trials did not overlap."""
    details = MapDetails.of(result)
    if details.follow_time is not None:
        return stand_in(kind, name, result)
    is_judged_too_narrowly = settings.window[1] < _LEAST_GAP
    if details.overlap is not None and (details.overlap >= NOTABLE_SHARE or is_judged_too_narrowly):
        return None
    if kind is StandIn.CONTRAST_SCORE:
        return stand_in(kind, name, result)
    coherence = result.labelled.get(Label(name, Quantity.ITC))
    if coherence is None:
        return None
    return replace(coherence, data=rayleigh_scores(coherence.data, coherence.n))
