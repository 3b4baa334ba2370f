"""Finds whether a task's events overlap, so that plain maps mix their responses."""

import numpy as np

from bids_app.numerics.arrays import Bool
from bids_app.plan.task_data import TaskData

NOTABLE_SHARE = 0.25
DECONVOLVED_MAPS = ('method = "deconvolution"', 'signal = "spectrogram"')
"""The keys of the analysis that separates them."""
_SIMULTANEOUS = 0.01  # s; rows as close as this describe one event


def modelled_events(task_data: TaskData) -> Bool:
    """Mark the (events,) that the automatic plan has a term for, or all of them if it has no terms."""
    events = task_data.events
    masks = [events.matching(selector) for selector in task_data.proposal.terms.values()]
    return np.any(masks, axis=0) if masks else np.ones(len(events), bool)


def overlapped_share(task_data: TaskData, chosen: Bool, window: tuple[float, float]) -> float:
    """Return the share of some (events,) with another event on either side, within the window's end in s."""
    events, reach = task_data.events, window[1]
    if not chosen.any() or reach <= _SIMULTANEOUS:
        return 0.0
    clock = events.onset + events.run * (np.ptp(events.onset) + 2 * reach)
    others, onsets = np.sort(clock[chosen | modelled_events(task_data)]), clock[chosen]

    def count(seconds: float) -> np.ndarray:
        return np.searchsorted(others, onsets + seconds) - np.searchsorted(others, onsets - seconds)

    return float(np.mean(count(reach) > count(_SIMULTANEOUS)))
