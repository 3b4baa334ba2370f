"""Offers the maps to planned measures.

Power is summed over the band and the window before it is set against the baseline. A mean of each
frequency's ratio would be too high, and a group would find that bias significant.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bids_app.methods.contrasts import with_stored_contrasts
from bids_app.methods.timefrequency.blocks import is_difference
from bids_app.methods.timefrequency.outputs import MapDetails
from bids_app.methods.timefrequency.overlap import NOTABLE_SHARE
from bids_app.methods.timefrequency.planned_phase import across_blocks, coherence
from bids_app.methods.timefrequency.replicates import (
    BASELINES,
    CHANNEL_TRIALS,
    POOLED,
    TRIALS,
    channel_trials,
    phasors_name,
    power_name,
)
from bids_app.methods.timefrequency.settings import TimeFrequency
from bids_app.numerics.arrays import Bool
from bids_app.numerics.inference.block_flips import LEAST_BLOCKS, effective_blocks
from bids_app.planned.estimates import (
    Blocks,
    Condition,
    Estimate,
    Scale,
    block_df,
    stored_replicates,
)
from bids_app.results import Label, Quantity, Result
from bids_app.results.axes import TIME

_TOO_FEW = "its events lie in too few blocks of time for a test"
_OWN_BASELINES = "against each condition's own baseline, since their order follows time"
_IN_PERCENT = "an earlier unbraid stored no absolute power, so this is a mean of percent changes"
_BIASED = "a mean of percent changes is too high, so analyse the participants again with --overwrite"
_OVERLAPPING = "overlapping trials agree in phase by themselves, which an earlier unbraid did not allow for"
_DEPENDS_ON_COUNT = 'fewer trials raise it, so take quantity = "ppc" for a test'


def conditions(result: Result, settings: TimeFrequency, quantity: str | None) -> Iterator[Condition]:
    """Yield each condition's and each contrast's power, `ppc` or `itc`."""
    if quantity not in (None, "power", Quantity.PPC, Quantity.ITC):
        return
    settings = with_stored_contrasts(settings, [result])
    for name in MapDetails.of(result).conditions:
        is_contrast = Label(name, Quantity.ITC) not in result.labelled
        if is_contrast and quantity == Quantity.ITC:
            continue
        if (phasors_name(0) if quantity in (Quantity.PPC, Quantity.ITC) else TRIALS) in result.arrays:
            weights = settings.contrasts[name] if is_contrast else {name: 1.0}
            condition = _with_errors(result, name, weights, quantity)
        else:
            condition = _of_earlier_release(result, name, is_contrast, quantity)
        if quantity == Quantity.ITC:
            condition = replace(condition, null=None, remark=_DEPENDS_ON_COUNT)
        yield replace(condition, is_contrast=is_contrast)


def _with_errors(result: Result, name: str, weights: dict[str, float], quantity: str | None) -> Condition:
    names = MapDetails.of(result).conditions
    rows = [names.index(part) for part in weights]
    counts = np.asarray(result.arrays[TRIALS])[rows]
    if quantity in (Quantity.PPC, Quantity.ITC):
        condition = _phase(result, name, weights, quantity)
    else:
        condition = _power(result, name, weights)
    df, channel_df = block_df(list(weights.values()), counts), None
    if CHANNEL_TRIALS in result.arrays:
        channel_df = np.full(len(result.channels), np.nan)
        for channel, of_channel in enumerate(np.moveaxis(channel_trials(result)[rows], 2, 0)):
            if of_channel.any(axis=1).all():
                channel_df[channel] = block_df(list(weights.values()), of_channel)
    return replace(
        condition,
        estimates=[replace(estimate, df=df, channel_df=channel_df) for estimate in condition.estimates],
        control=[replace(estimate, df=df, channel_df=channel_df) for estimate in condition.control],
        why_no_test=_TOO_FEW if min(map(effective_blocks, counts)) < LEAST_BLOCKS else "",
    )


def _power(result: Result, name: str, weights: dict[str, float]) -> Condition:
    """Return power against the pooled baseline, which is the steadier one, where the order allows that."""
    details, pooled = MapDetails.of(result), np.asarray(result.arrays[POOLED])
    pooled_baseline = _baseline(result, pooled)
    powers, baselines = [], []
    for part, weight in weights.items():
        index, change = details.conditions.index(part), result.labelled[Label(part)]
        density = replace(change, data=pooled_baseline.values.data[..., None] * (1 + change.data / 100))
        replicates = stored_replicates(result, power_name(index), density.data)
        blocks = Blocks.of_mean(np.asarray(result.arrays[TRIALS])[index])
        powers.append(Estimate(density, replicates, np.nan, Scale.POWER_OF_TRIALS, weight, blocks))
        baselines.append(replace(_baseline(result, np.arange(len(pooled)) == index), weight=-weight))
    if name in (details.follow_time or ()):
        return Condition(name, powers + baselines, remark=_OWN_BASELINES)
    if is_difference(weights):
        return Condition(name, powers)
    against_pooled = [*powers, replace(pooled_baseline, weight=-sum(weights.values()))]
    return Condition(name, against_pooled, control=powers + baselines if len(pooled) > 1 else ())


def _baseline(result: Result, chosen: Bool) -> Estimate:
    """Return the spectral density in the baseline of the trials of some (conditions,)."""
    rows = np.flatnonzero(chosen)
    sums = result.arrays[BASELINES][rows].sum(axis=0, dtype=float)
    counts = channel_trials(result)[rows].sum(axis=0)[..., None]
    total, others = counts.sum(axis=0), counts.sum(axis=0) - counts
    like = result.labelled[Label(MapDetails.of(result).conditions[0])].select(TIME, 0)
    values = replace(like, data=sums.sum(axis=0) / np.where(total > 0, total, np.nan), n=int(total.max()))
    replicates = (sums.sum(axis=0) - sums) / np.where(others > 0, others, np.nan)
    blocks = Blocks.of_mean(np.asarray(result.arrays[TRIALS])[rows].sum(axis=0))
    return Estimate(
        values, lambda channels: replicates[:, channels], np.nan, Scale.POWER_OF_TRIALS, 1, blocks
    )


def _phase(result: Result, name: str, weights: dict[str, float], quantity: str) -> Condition:
    """Return phase coherence. Consistency must also hold between blocks, whose trials do not overlap."""
    estimates = [replace(coherence(result, part, quantity), weight=weights[part]) for part in weights]
    if quantity == Quantity.ITC:
        return Condition(name, estimates)
    control = [replace(across_blocks(result, part), weight=weights[part]) for part in weights]
    return Condition(name, estimates, control=control, controls_differences=True)


def _of_earlier_release(result: Result, name: str, is_contrast: bool, quantity: str | None) -> Condition:
    """Return a stored map as it is, without an error."""
    details = MapDetails.of(result)
    if quantity in (Quantity.PPC, Quantity.ITC):
        overlaps = (details.overlap or 0) >= NOTABLE_SHARE
        estimates = [Estimate(result.labelled[Label(name, quantity)])]
        return Condition(name, estimates, why_no_group_test=_OVERLAPPING if overlaps else "")
    label = Label(name, Quantity.OWN_BASELINE)
    if name not in (details.follow_time or ()) or label not in result.labelled:
        label = Label(name)
    baseline_cancels = is_contrast and label == Label(name)
    estimates = [Estimate(result.labelled[label])]
    return Condition(
        name, estimates, why_no_group_test="" if baseline_cancels else _BIASED, remark=_IN_PERCENT
    )
