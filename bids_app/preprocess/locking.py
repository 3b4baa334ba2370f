"""Tells whether a contact's sharp transients follow events at one latency, as a response does."""

import re

import numpy as np
import pandas as pd
from scipy.special import gammainc

from bids_app.numerics.arrays import Bool, Float, Int, expand_ranges
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.timeline import Timeline

_LATENCIES = (-0.05, 0.8)  # seconds from an event
_SPREAD = 0.08  # seconds within which latencies count as one
_LEAST_EVENTS, _LEAST_LOCKED = 10, 5
_MOST_LEVELS = 8  # of a column besides trial_type whose values are kinds of event
_LEAST_SIZE = 0.4  # of a response in the median event, as a share of its size where it was detected
_ALPHA = 1e-3  # for one contact, over all latencies and kinds of event
_MARKS_SPIKES = re.compile(r"(?i)spike|sharp|epilep|discharge|(?<![a-z])ie[ds]s?(?![a-z])")


def event_samples(task_data: TaskData, timeline: Timeline) -> list[Int]:
    """Return the sorted samples (events,) of each frequent kind of event, and of all events together.

    Events that are a reader's marks of spikes are left out.
    """
    events = task_data.events
    if len(events) < _LEAST_EVENTS:
        return []
    is_mark = np.zeros(len(events), bool)
    for _, column in events.cells.items():
        is_mark |= column.isin([text for text in column.unique() if _MARKS_SPIKES.search(text)]).to_numpy()
    events = events[~is_mark]
    samples = timeline.locate(events.run, events.onset).samples
    kinds = [samples]
    for name, column in events.cells.items():
        codes, labels = pd.factorize(column)
        if name == "trial_type" or len(labels) <= _MOST_LEVELS:
            kinds += [samples[codes == code] for code in np.flatnonzero(np.bincount(codes) >= _LEAST_EVENTS)]
    distinct = {kind.tobytes(): kind for kind in map(np.unique, kinds) if len(kind) >= _LEAST_EVENTS}
    return list(distinct.values())


def locked_peaks(peaks: Int, events: list[Int], timeline: Timeline, trace: Float | None = None) -> Bool:
    """Mark the sorted peaks (peaks,) at a latency that is too common for chance, after any kind of event.

    Given the contact's trace (samples,), the median event of that kind must show the wave too.
    """
    is_locked = np.zeros(len(peaks), bool)
    lags, spread = timeline.lags(_LATENCIES), round(_SPREAD * timeline.rate)
    n_tests = len(events) * len(lags) / spread
    for onsets in events if len(peaks) >= _LEAST_LOCKED else ():
        event, peak = expand_ranges(*np.searchsorted(peaks, [onsets + lags.start, onsets + lags.stop]))
        latencies = peaks[peak] - onsets[event]
        ordered = np.sort(latencies)
        counts = np.searchsorted(ordered, ordered + spread) - np.arange(len(ordered))
        # Spikes may be commoner during the task than in its breaks, so the higher of two rates is expected.
        expected = spread * max(len(onsets) * len(peaks) / len(timeline), len(latencies) / len(lags))
        is_common = (counts >= _LEAST_LOCKED) & (n_tests * gammainc(counts, expected) < _ALPHA)
        if not is_common.any():
            continue
        first, last = ordered[is_common][[0, -1]]
        is_there = (latencies >= first) & (latencies < last + spread)
        if trace is None or _is_usual(trace, onsets, event[is_there], latencies[is_there], spread):
            is_locked[peak[is_there]] = True
    return is_locked


def _is_usual(trace: Float, onsets: Int, with_peak: Int, latencies: Int, margin: int) -> bool:
    """Return whether the median event shows the mean wave of those with a peak, which these indices pick.

    The wave spans the peaks' latencies (peaks,), and `margin` samples more on each side.
    """
    lags = np.arange(latencies.min() - margin, latencies.max() + margin + 1)
    epochs = trace.take(onsets[:, None] + lags, mode="clip")
    wave = epochs[with_peak].mean(axis=0, dtype=float)
    wave -= wave.mean()
    return bool(np.median(epochs @ wave) > _LEAST_SIZE * (wave @ wave))
