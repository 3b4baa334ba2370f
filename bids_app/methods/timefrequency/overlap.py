"""Whether a task's events overlap, so that plain maps mix their responses."""

import numpy as np

from bids_app.numerics.arrays import Bool
from bids_app.plan.task_data import TaskData

NOTABLE_SHARE = 0.25
DECONVOLVED_MAPS = ('method = "deconvolution"', 'signal = "spectrogram"')
"""The keys of the analysis that separates them."""
_SIMULTANEOUS = 0.01  # s; rows as close as this describe one event


def modelled_events(task_data: TaskData) -> Bool:
    """Which (events,) the automatic plan has a term for; all of them if it has none."""
    events = task_data.events
    masks = [events.matching(selector) for selector in task_data.proposal.terms.values()]
    return np.any(masks, axis=0) if masks else np.ones(len(events), bool)


def overlapped_share(task_data: TaskData, chosen: Bool, window: tuple[float, float]) -> float:
    """Of some (events,), the share with another event before or after, within the end of the window in s."""
    events, reach = task_data.events, window[1]
    if not chosen.any() or reach <= _SIMULTANEOUS:
        return 0.0
    clock = events.onset + events.run * (np.ptp(events.onset) + 2 * reach)
    others, own = np.sort(clock[chosen | modelled_events(task_data)]), clock[chosen]

    def count(seconds: float) -> np.ndarray:
        return np.searchsorted(others, own + seconds) - np.searchsorted(others, own - seconds)

    return float(np.mean(count(reach) > count(_SIMULTANEOUS)))
