"""References that many channels share, taken so that one channel's gap or spike stays its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.numerics.arrays import Bool, Float, Int, true_spans
from bids_app.numerics.pages import release
from bids_app.preprocess.gaps import Gaps
from bids_app.preprocess.scratch import Scratch, chunks
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.spans import with_adjoining

_LEAST_SHARE = 0.2  # of a channel's largest weight, from which an input passes its gaps on
_LEVEL_SAMPLES = 2000  # so many samples of a segment give each channel's level


@dataclass(frozen=True)
class Pool:
    """Channels that have one reference, which is the mean or the median of some of them."""

    channels: list[str]
    sources: list[str]
    is_median: bool = False


def mixed_gaps(gaps: Gaps, matrix: Float, n_samples: int) -> Gaps:
    """Return the gaps of the mixtures that a matrix (outputs, inputs) makes: those of their main inputs."""
    spans = {}
    for row, weights in enumerate(np.abs(matrix) if gaps else ()):
        inputs = np.flatnonzero(weights > _LEAST_SHARE * weights.max()).tolist()
        inherited = gaps.of_rows(inputs)
        if inherited:
            spans[row] = true_spans(inherited.anywhere(n_samples))
    return Gaps(spans)


def mend_reference(signal: Signal, pool: Pool) -> Gaps:
    """Take out of a pool's reference, in place, what its sources held in their gaps.

    The pool's channels must already have the mean of its sources as their reference. Return the signal's
    gaps, to which are added the times at which under two of the sources, or under a quarter, are left.
    """
    rows, sources = _rows(signal, pool.channels), _rows(signal, pool.sources)
    n_samples = len(signal.valid)
    gaps = signal.gaps.of_rows(sources).changed(lambda gap: with_adjoining(gap, ~signal.valid), n_samples)
    if not gaps:
        return signal.gaps
    edges, too_few = signal.timeline.edges, np.zeros(n_samples, bool)
    for start, stop in signal.timeline.spans(gaps.anywhere(n_samples)):
        segment = np.searchsorted(edges, start, side="right")
        first, last = max(start - 1, edges[segment - 1]), min(stop + 1, edges[segment])
        # A stretch may be as long as a run, so its sources are read one at a time.
        traces = [signal.data[row, first:last] for row in sources]
        missing = {}
        for source, spans in gaps.spans.items():
            near = spans[(spans[:, 0] < stop) & (spans[:, 1] > start)]
            if len(near):
                missing[source] = np.clip(near, start, stop) - first
        shift, n_missing = _mean_with_stand_ins(traces, Gaps(missing))
        too_few[first:last] |= len(sources) - n_missing < max(len(sources) / 4, 2)
        for row in rows:
            signal.data[row, start:stop] -= shift[start - first : stop - first]
        release(signal.data)
    spans_by_row = dict(signal.gaps.spans)
    for row in rows if too_few.any() else ():
        spans_by_row[row] = true_spans(signal.gaps.mask(row, n_samples) | too_few)
    return Gaps(spans_by_row)


def subtract_median(signal: Signal, pool: Pool, out: Float) -> None:
    """Write a pool's channels, less their median at each sample, to their rows of `out` (channels, samples).

    Where the channels' levels differ more than their signals vary, the median would be one channel
    throughout. It is then taken about those levels.
    """
    rows = _rows(signal, pool.channels)
    for segment in signal.timeline.segments:
        data, target = signal.data[:, segment.place], out[:, segment.place]
        levels = _levels(data, rows)
        for chunk in chunks(data):
            block = data[rows, chunk]
            ordered = np.ascontiguousarray((block - levels[:, None]).T)
            ordered.sort(axis=1)
            block -= (ordered[:, (len(rows) - 1) // 2] + ordered[:, len(rows) // 2]) / 2
            target[rows, chunk] = block
            release(out)


def unspread(signal: Signal, pools: Sequence[Pool], scratch: Scratch) -> Float:
    """Return the data with each pool's median as its reference, which no single channel can move far."""
    pools = [pool for pool in pools if len(pool.channels) > 2]
    if not pools:
        return signal.data
    out = scratch.empty(*signal.data.shape)
    pooled = {name for pool in pools for name in pool.channels}
    for row, name in enumerate(signal.channels):
        if name not in pooled:
            out[row] = signal.data[row]
            release(out)
            release(signal.data)
    for pool in pools:
        subtract_median(signal, pool, out)
    return out


def _mean_with_stand_ins(traces: list[Float], gaps: Gaps) -> tuple[Float, Int]:
    """Return the mean (samples,) of some traces, and how many are missing at each sample.

    In its gap a trace follows the others, at a distance that runs straight from one side of the gap to the
    other. So the mean does not step when a trace drops out, whatever its level.
    """
    n_samples = len(traces[0])
    steps, n_steps = np.zeros(n_samples - 1), np.zeros(n_samples - 1, int)
    for row, trace in enumerate(traces):
        if row in gaps.spans:
            gap = gaps.mask(row, n_samples)
            is_known = ~gap[1:] & ~gap[:-1]
            steps += np.diff(trace) * is_known
            n_steps += is_known
        else:
            steps += np.diff(trace)
            n_steps += 1
    common = np.append(0, np.cumsum(steps / np.maximum(n_steps, 1)))
    total, n_missing, n_known = np.zeros(n_samples), np.zeros(n_samples, int), 0
    for row, trace in enumerate(traces):
        if row not in gaps.spans:
            total += trace
            n_known += 1
            continue
        gap = gaps.mask(row, n_samples)
        n_missing += gap
        if not gap.all():
            total += common + _straightened(trace - common, gap)
            n_known += 1
    return (total / max(n_known, 1)).astype(np.float32), n_missing


def _straightened(trace: Float, gap: Bool) -> Float:
    """Return a trace (samples,) with a straight line over each gap, or a level one at either end."""
    known = np.flatnonzero(~gap)
    return np.interp(np.arange(len(trace)), known, trace[known])


def _levels(data: Float, rows: list[int]) -> Float:
    """Return the level (rows,) of some rows of data, or zeros if the signals vary more than the levels do."""
    step = max(data.shape[1] // _LEVEL_SAMPLES, 1)
    levels, spreads = np.zeros((2, len(rows)), np.float32)
    for index, row in enumerate(rows):
        values = data[row, ::step]
        levels[index] = np.median(values)
        spreads[index] = np.median(np.abs(values - levels[index]))
        release(data)
    differ = np.median(np.abs(levels - np.median(levels))) > np.median(spreads)
    return levels if differ else np.zeros_like(levels)


def _rows(signal: Signal, names: list[str]) -> list[int]:
    row_of = {name: row for row, name in enumerate(signal.channels)}
    return [row_of[name] for name in names if name in row_of]
