"""Finds stretches of time that cannot be used, and bridges them so that no filter spreads them."""

from itertools import pairwise

import numpy as np

from bids_app.numerics.arrays import Bool, Float, Int, covered, true_spans
from bids_app.numerics.threads import thread_map
from bids_app.preprocess.loading import Faults
from bids_app.preprocess.scratch import release
from bids_app.preprocess.timeline import Timeline

MOST_FAULTY = 0.1
_MARGIN = 0.1
_WINDOW = 0.5
_SCALP_VOLTS, _SCALP_TIMES_TYPICAL = 300e-6, 6.0
_CONTACT_DEVIATIONS = 10.0


def split_faults(
    faults: Faults, spans: dict[int, list[Float]], rows: range | list[int]
) -> tuple[Bool, list[int]]:
    """The samples to mask, and the channels that are faulty for too long to be worth masking for."""
    affected = [row for row in rows if row in spans]
    count = np.zeros(faults.n_samples, np.int32)
    for row in affected:
        count += faults.mask(spans[row])
    # A dropout of the whole amplifier is no channel's fault.
    shared = count > len(rows) / 2
    if shared.mean() > 0.9:
        shared[:] = False
    masked, lost = shared.copy(), []
    for row in sorted(affected, key=lambda row: faults.mask(spans[row]).sum()):
        own = faults.mask(spans[row])
        # Brief faults are always masked; longer ones only while all of them together cost little.
        if own[~shared].mean() > MOST_FAULTY / 10 and (masked | own)[~shared].mean() > MOST_FAULTY:
            lost.append(row)
        else:
            masked |= own
    return masked, lost


def widened(mask: Bool, rate: float, margin: float = _MARGIN) -> Bool:
    starts, stops = true_spans(mask).T
    return covered(starts - round(margin * rate), stops + round(margin * rate), len(mask))


def gross_spans(data: Float, timeline: Timeline, valid: Bool, scalp: bool) -> tuple[Bool, Int]:
    """The samples of half-second windows with a gross amplitude, and how many windows each channel spoiled.

    On the scalp a swing must be large both in volts and for its channel, so that clean data lose nothing.
    """
    step = max(round(_WINDOW * timeline.rate), 2)
    starts = np.concatenate(
        [np.arange(a, max(b - step // 2, a + 1), step) for a, b in pairwise(timeline.edges)]
    )
    lengths = np.diff(starts, append=len(valid))
    usable = np.logical_or.reduceat(valid, starts)

    def judge(row: Float) -> Bool:
        # Reaching one sample into the next window catches a step that falls between two.
        following = row[np.where(np.isin(starts + lengths, timeline.edges), starts, starts + lengths)]
        high = np.maximum(np.maximum.reduceat(row, starts), following)
        low = np.minimum(np.minimum.reduceat(row, starts), following)
        if scalp:
            gross = high - low > max(_SCALP_VOLTS, _SCALP_TIMES_TYPICAL * np.median((high - low)[usable]))
        else:
            mean = np.add.reduceat(row, starts) / lengths.astype(np.float32)
            variance = np.add.reduceat(np.square(row - np.repeat(mean, lengths)), starts) / lengths
            # The spread of the window means, taken from their steps, restores the slow part without drift.
            slow = np.median(np.diff(mean[usable]) ** 2) if usable.sum() > 1 else 0.0
            deviation = np.sqrt(variance[usable].mean() + slow)
            gross = np.maximum(high - mean, mean - low) > _CONTACT_DEVIATIONS * deviation
        release(data)
        return gross & usable

    gross = np.array(thread_map(judge, data))
    return np.repeat(gross.any(axis=0), lengths), gross.sum(axis=1)


def bridge(data: Float, timeline: Timeline, unusable: Bool) -> None:
    """Replace each unusable span, in place, by a line between the levels on its two sides."""
    for start, stop in timeline.spans(unusable):
        segment = np.searchsorted(timeline.edges, start, side="right")
        first, last = timeline.edges[segment - 1 : segment + 1]
        reach = max(min(stop - start, round(_WINDOW * timeline.rate)) // 4, 1)
        sides = slice(max(start - reach, first), start), slice(stop, min(stop + reach, last))
        levels = [data[:, s][:, ~unusable[s]].mean(axis=1) for s in sides if s.stop > s.start]
        before, after = (levels[0], levels[-1]) if levels else np.zeros((2, len(data)))
        ramp = np.linspace(0, 1, stop - start + 2, dtype=np.float32)[1:-1]
        for row, low, high in zip(data, before, after, strict=True):
            row[start:stop] = low + (high - low) * ramp
        release(data)
