"""Tells whether a contact's sharp transients follow events at one latency, as a response does."""

import re

import numpy as np
from scipy.special import gammainc

from bids_app.numerics.arrays import Bool, Int, expand_ranges
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.timeline import Timeline

_LATENCIES = (-0.05, 0.8)  # seconds from an event
_SPREAD = 0.08  # seconds within which latencies count as one
_LEAST_EVENTS, _LEAST_LOCKED = 10, 5
_ALPHA = 1e-3  # for one contact, over all latencies and kinds of event
_MARKS_SPIKES = re.compile(r"(?i)spike|sharp|epilep|discharge|(?<![a-z])ie[ds]s?(?![a-z])")


def event_samples(task_data: TaskData, timeline: Timeline) -> list[Int]:
    """Return the sorted samples (events,) of each frequent trial type, and of all events together.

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
    if events.has("trial_type"):
        labels = events.texts("trial_type")
        names, counts = np.unique(labels, return_counts=True)
        kinds += [samples[labels == name] for name in names[(counts >= _LEAST_EVENTS) & (len(names) > 1)]]
    return [np.unique(kind) for kind in kinds if len(kind) >= _LEAST_EVENTS]


def locked_peaks(peaks: Int, events: list[Int], timeline: Timeline, least_share: float = 0.0) -> Bool:
    """Mark the sorted peaks (peaks,) at a latency that is too common for chance, after any kind of event.

    At least `least_share` of that kind's events must have a peak there.
    """
    is_locked = np.zeros(len(peaks), bool)
    lags, spread = timeline.lags(_LATENCIES), round(_SPREAD * timeline.rate)
    n_tests = len(events) * len(lags) / spread
    for onsets in events:
        least = max(_LEAST_LOCKED, least_share * len(onsets))
        if len(peaks) < least:
            continue
        event, peak = expand_ranges(*np.searchsorted(peaks, [onsets + lags.start, onsets + lags.stop]))
        latencies = peaks[peak] - onsets[event]
        ordered = np.sort(latencies)
        counts = np.searchsorted(ordered, ordered + spread) - np.arange(len(ordered))
        # Spikes may be commoner during the task than in its breaks, so the higher of two rates is expected.
        expected = spread * max(len(onsets) * len(peaks) / len(timeline), len(latencies) / len(lags))
        is_common = (counts >= least) & (n_tests * gammainc(counts, expected) < _ALPHA)
        if is_common.any():
            first, last = ordered[is_common][[0, -1]]
            is_locked[peak[(latencies >= first) & (latencies < last + spread)]] = True
    return is_locked
