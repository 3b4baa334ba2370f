"""Finds the stretches of time that each condition holds, in an analysis of states such as rest and task."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from bids_app.dataset.events import Events, columns_of, selector_name
from bids_app.dataset.tables import lenient_numbers
from bids_app.errors import Unsupported, UsageError
from bids_app.methods.settings import Analysis
from bids_app.numerics.arrays import Bool, Float, Int, true_spans
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Timeline
from bids_app.results import Notes
from bids_app.settings import Contrasts, Positive, Selector

WHOLE = ""
"""Stands for the condition of a recording that is analysed as a whole."""
CONFOUNDED = (
    "its conditions come in too few stretches, so they are confounded with time. Each needs six of similar "
    "length, in turns with the other"
)
"""Says why a contrast of states has no test in one participant."""
_MOST_CONDITIONS = 50
_MIN_SECONDS = 0.25
_SEAM = 0.02  # seconds; rows of one condition that lie this close were meant to touch


class StateAnalysis(Analysis):
    """An analysis of the whole recording, or of the states that rows of the events table mark."""

    events: Selector | None = None
    """The rows that mark the time to analyse; by default the whole recording is."""
    condition: str | None = None
    """The column whose values are the conditions, each with a result of its own."""
    until: Literal["duration", "next"] = "duration"
    """How long a row holds: for its duration, or until the next selected row or the end of the run."""
    longest: Positive | None = None
    """The most seconds that a row holds."""
    stop: Selector | None = None
    """Further rows at which a row ceases to hold."""
    contrasts: Contrasts = {}
    """Named sums of conditions; by default every difference among up to six."""

    @model_validator(mode="after")
    def _keys_have_their_rows(self) -> Self:
        if self.contrasts and not self.has_conditions:
            raise ValueError("contrasts need a condition.")
        if self.stop is not None and not self.needs_events:
            raise ValueError("stop needs events or a condition.")
        return self

    @property
    def has_conditions(self) -> bool:
        return self.condition is not None

    @property
    def needs_events(self) -> bool:
        return self.events is not None or self.has_conditions

    def columns(self) -> list[str]:
        stop_columns = columns_of(self.stop or {})
        return [self.condition, *stop_columns] if self.condition else stop_columns


def condition_members(
    task_data: TaskData, settings: StateAnalysis, notes: Notes
) -> tuple[Events, dict[str, Bool]]:
    """Return the selected events, and mark those (events,) of each condition."""
    events = task_data.events.select(settings.events or {})
    if settings.condition:
        members = events.split({}, settings.condition, notes)
    else:
        members = {selector_name(settings.events or {}) or "selected": np.ones(len(events), bool)}
    if len(members) > _MOST_CONDITIONS:
        cause = f"'{settings.condition}' has over {_MOST_CONDITIONS} values."
        raise UsageError(cause, "Name a column of conditions.")
    return events, members


def condition_times(
    task_data: TaskData, settings: StateAnalysis, timeline: Timeline, notes: Notes
) -> dict[str, Bool]:
    """Mark the (samples,) of each condition. A sample that two of them claim goes to neither."""
    events, members = condition_members(task_data, settings, notes)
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


def condition_seconds(task_data: TaskData, settings: StateAnalysis, notes: Notes) -> dict[str, float]:
    """Return how long each condition lasts by the events alone, before anything is masked."""
    timeline = Timeline.of(task_data, min(task_data.rate, 100.0))
    times = condition_times(task_data, settings, timeline, notes)
    return {name: mask.sum() / timeline.rate for name, mask in times.items()}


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


def spans_and_window(
    masks: dict[str, Bool], signal: Signal, n_fft: int, notes: Notes
) -> tuple[dict[str, Int], int]:
    """Return the spans (spans, 2) of each condition that has enough, and a window length that suits all.

    Most of the data must fit a window, which in a recording made of short epochs calls for a shorter one.
    """
    spans = {name: signal.timeline.spans(mask) for name, mask in masks.items()}
    typical = dict.fromkeys(spans, 0.0)
    for name, stretches in spans.items():
        lengths = np.diff(stretches)[:, 0]
        if len(lengths):
            typical[name] = float(np.percentile(lengths, 50, weights=lengths, method="inverted_cdf"))
    # One condition of brief rows must not blur the spectra of all the others.
    least = max(_MIN_SECONDS * signal.rate, min(n_fft, max(typical.values(), default=0)) / 4)
    usable = {name: spans[name] for name in spans if typical[name] >= least}
    if not usable:
        raise Unsupported(f"The usable stretches are shorter than {_MIN_SECONDS} s.", "Check the recording.")
    if len(usable) < len(spans):
        notes.add("spectrum.too-little-time", conditions=[name for name in spans if name not in usable])
    length = int(min(n_fft, *(typical[name] for name in usable)))
    if length < n_fft:
        notes.add("spectrum.short-windows", seconds=length / signal.rate)
    return usable, length
