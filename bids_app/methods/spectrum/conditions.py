"""The stretches of time that each condition holds."""

import numpy as np

from bids_app.dataset.events import Events, selector_name
from bids_app.dataset.tables import lenient_numbers
from bids_app.errors import Unsupported, UsageError
from bids_app.methods.spectrum.seizures import times_around_seizures
from bids_app.methods.spectrum.settings import Spectrum
from bids_app.numerics.arrays import Bool, Float, true_spans
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.timeline import Timeline
from bids_app.results import Notes

_MOST_CONDITIONS = 50
_SEAM = 0.02  # seconds; rows of one condition that lie this close were meant to touch


def condition_times(
    task_data: TaskData, settings: Spectrum, timeline: Timeline, notes: Notes
) -> dict[str, Bool]:
    """Mark the (samples,) of each condition. A sample that two of them claim goes to neither."""
    if settings.around:
        return times_around_seizures(task_data, settings, timeline, notes)
    events = task_data.events.select(settings.events or {})
    if settings.condition:
        members = events.split({}, settings.condition, notes)
    else:
        members = {selector_name(settings.events or {}) or "selected": np.ones(len(events), bool)}
    if len(members) > _MOST_CONDITIONS:
        cause = f"'{settings.condition}' has over {_MOST_CONDITIONS} values."
        raise UsageError(cause, "Name a column of conditions.")
    if settings.until == "next":
        is_last = np.diff(events.run, append=-1) != 0
        lengths = np.where(is_last, 1e9, np.diff(events.onset, append=0))
    else:
        lengths = np.nan_to_num(lenient_numbers(events.with_columns(["duration"]).texts("duration")))
        if not (lengths > 0).any():
            remedy = 'For marks that hold until the next one, set until = "next".'
            raise Unsupported("No selected event has a duration.", remedy, events.source)
        if (lengths <= 0).any():
            notes.add_loss("spectrum.events-without-duration", np.sum(lengths <= 0), len(events))
    ends = events.onset + np.clip(lengths, 0, settings.longest or 1e9)
    if settings.stop is not None:
        ends = np.minimum(ends, next_onsets(events, task_data.events.select(settings.stop)))
    masks = {}
    for name, chosen in members.items():
        mask = masks[name] = np.zeros(len(timeline), bool)
        for run in np.unique(events.run[chosen]).tolist():
            rows = chosen & (events.run == run) & (ends > events.onset)
            mask |= timeline.during(run, events.onset[rows], ends[rows])
        for start, stop in true_spans(~mask):
            mask[start:stop] |= stop - start <= _SEAM * timeline.rate
    shared = np.sum(list(masks.values()), axis=0) > 1
    if np.sum(shared) > 2 * len(events):  # more than the samples in which one row ends and the next begins
        names = [name for name, mask in masks.items() if (mask & shared).any()]
        notes.add("spectrum.overlapping-rows", seconds=np.sum(shared) / timeline.rate, conditions=names)
    return {name: mask & ~shared for name, mask in masks.items()}


def next_onsets(events: Events, stops: Events) -> Float:
    """Return for each event the onset of the next of the stops in its run, or infinity, (events,)."""
    onsets = np.full(len(events), np.inf)
    for run in np.unique(events.run):
        rows, times = events.run == run, np.append(stops.onset[stops.run == run], np.inf)
        onsets[rows] = times[np.searchsorted(times, events.onset[rows], "right")]
    return onsets


def whole_stretches(times: Bool, valid: Bool) -> Bool:
    """Mark the (samples,) of those stretches of a condition in which nothing is masked."""
    whole = times.copy()
    for start, stop in true_spans(times):
        whole[start:stop] = valid[start:stop].all()
    return whole
