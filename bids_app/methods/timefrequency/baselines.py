"""Chooses the baseline against which the group tests power.

The pooled baseline is the steadier one, and is sound where conditions come in random order. Otherwise any
steady difference between them would pass for a response, and each needs its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, Reader, only_compared
from bids_app.group.pipeline import clusters_against_null
from bids_app.methods.contrasts import weighted_sum
from bids_app.methods.timefrequency.blocks import is_difference
from bids_app.methods.timefrequency.outputs import MapDetails, StandIn, stand_in, stored_values
from bids_app.methods.timefrequency.settings import TimeFrequency
from bids_app.numerics.arrays import Float, within
from bids_app.numerics.inference.sequence import WEIGHTS_DRIFT_BY_CHANCE
from bids_app.results import ALPHA, Label, LabelledArray, Quantity, Result
from bids_app.results.axes import TIME


def power_measures(cohort: Cohort, name: str, settings: TimeFrequency) -> Iterator[Measure]:
    """Yield the power of a condition or contrast, and that against its own baseline if the tests take it."""
    weights = settings.contrasts.get(name, {name: 1.0})
    roots = partial(stand_in, StandIn.POWER_ROOT, name)
    root_changes = partial(_summed, weights, [partial(_root_change, part, settings) for part in weights])
    if _needs_own_baseline(cohort, name):
        label = Label(name, Quantity.OWN_BASELINE)
        changes = partial(_summed, weights, [partial(_change, part) for part in weights])
        yield Measure(Label(name), compared=False, tested_as=root_changes, describes=label)
        # A comparison quotes the array that it tests, so one of the pooled maps must hold in both forms.
        yield replace(only_compared(Label(name)), tested_as=roots, second_scale=root_changes)
        yield Measure(label, changes, null=None, tested_as=root_changes)
        return
    measure = Measure(Label(name), tested_as=roots)
    if not is_difference(weights):
        second_test = partial(_test_if_baselines_differ, cohort, name, root_changes, settings)
        measure = replace(measure, second_test=second_test)
    yield measure


def _needs_own_baseline(cohort: Cohort, name: str) -> bool:
    """Return whether the order follows time in more results than it would by chance.

    A result of 0.2.0 does not tell its order, and so it is taken to follow time if it has several conditions.
    """
    verdicts = []
    for _, result in cohort.results():
        details = MapDetails.of(result)
        if name not in details.conditions or StandIn.POWER_ROOT.of(0) not in result.arrays:
            continue
        if details.follow_time is None:
            verdicts.append(_has_several_conditions(result))
        else:
            verdicts.append(name in details.follow_time)
    if not any(verdicts):
        return False
    p = special.bdtrc(sum(verdicts) - 1, len(verdicts), WEIGHTS_DRIFT_BY_CHANCE)
    return bool(p <= ALPHA)


def _test_if_baselines_differ(
    cohort: Cohort, name: str, root_changes: Reader, settings: TimeFrequency
) -> Float | None:
    """Test against the condition's own baseline too, if that lies off the pooled one in the whole group."""
    if not any(_has_several_conditions(result) for _, result in cohort.results()):
        return None
    weights = settings.contrasts.get(name, {name: 1.0})
    offsets = partial(_summed, weights, [partial(_baseline, part, settings) for part in weights])
    two_sided = settings.clusters.model_copy(update={"tail": "both"})
    test = clusters_against_null(cohort, Measure(Label(name), offsets), two_sided)
    if test.clusters is None or not test.significant.any():
        return None
    test = clusters_against_null(cohort, Measure(Label(name), root_changes), settings.clusters)
    return None if test.clusters is None else test.clusters.p_at_points()


def _has_several_conditions(result: Result) -> bool:
    return any(label.quantity == Quantity.OWN_BASELINE for label in result.labelled)


def _summed(weights: dict[str, float], readers: list[Reader], result: Result) -> LabelledArray | None:
    """Read each part of a contrast and return their weighted sum, or None if the result lacks one."""
    parts = [read(result) for read in readers]
    known = [part for part in parts if part is not None]
    if len(known) < len(parts):
        return None
    total = weighted_sum(weights.values(), known)
    return replace(total, data=total.data.astype(np.float32))


def _change(condition: str, result: Result) -> LabelledArray | None:
    """Read a condition's power against its own baseline, which for a lone condition is the pooled one."""
    quantity = Quantity.OWN_BASELINE if _has_several_conditions(result) else Quantity.ESTIMATE
    return result.labelled.get(Label(condition, quantity))


def _root_change(condition: str, settings: TimeFrequency, result: Result) -> LabelledArray | None:
    """Read the log ratio of a condition's root of power to its own baseline, which is nearly unbiased."""
    roots, baseline = stand_in(StandIn.POWER_ROOT, condition, result), _baseline(condition, settings, result)
    if roots is None or baseline is None:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        return replace(roots, data=100 * np.log((100 + roots.data) / (100 + baseline.data[..., None])))


def _baseline(condition: str, settings: TimeFrequency, result: Result) -> LabelledArray | None:
    """Read a condition's baseline against the pooled one. 0.2.0 stored it only as a part of the window."""
    values = stored_values(StandIn.BASELINE_ROOT, condition, result)
    if values is not None:
        return replace(result.labelled[Label(condition)].select(TIME, 0), data=values)
    roots = stand_in(StandIn.POWER_ROOT, condition, result)
    if roots is None or not within(np.array(settings.baseline), settings.window).all():
        return None
    return roots.mean_within(TIME, settings.baseline)
