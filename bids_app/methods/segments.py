"""Cuts each condition's time, or its trials, into segments of one length, and groups those into blocks.

Neighbouring segments are not independent, so the tests work on two larger units. A *block* is a run of
successive segments, and is the unit of a test against chance. A *turn* is one visit to a condition, such as
one rest period between two tasks, and holds one or more blocks. It is the unit of a contrast, since slow
drifts make the blocks of one visit alike.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from bids_app.errors import Unsupported
from bids_app.methods.job import Job
from bids_app.methods.single_trials import SingleTrials
from bids_app.methods.states import (
    StateAnalysis,
    condition_members,
    condition_seconds,
    condition_times,
    spans_and_window,
    whole_stretches,
)
from bids_app.numerics.arrays import Bool, Int, true_spans
from bids_app.numerics.inference.block_flips import LEAST_BLOCKS, effective_blocks
from bids_app.numerics.inference.sequence import comes_in_streaks, stretch_numbers
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.spans import without_silence
from bids_app.preprocess.timeline import whole_trials
from bids_app.results import Notes, counted
from bids_app.results.labels import WHOLE_RECORDING
from bids_app.settings import Window

BLOCKS = 20
_MOST_EVENTS = 200


class SegmentAnalysis(StateAnalysis):
    """An analysis of states, or of a window around events."""

    window: Window | None = None
    """The span of time around each event. Without it, a row marks a state that lasts as `until` says."""

    @model_validator(mode="after")
    def _window_has_events(self) -> Self:
        if self.window and not self.needs_events:
            raise ValueError("window needs events or a condition.")
        if self.window and (self.until == "next" or self.longest or self.stop is not None):
            raise ValueError("window says how long each row holds. Remove until, longest and stop.")
        return self


@dataclass(frozen=True)
class Segments:
    """The segments of one condition, in order of time. All its arrays are (segments,)."""

    starts: Int
    """Holds the first sample of each."""
    length: int
    """Counts the samples of a segment, which are as many in every condition."""
    blocks: Int
    """Numbers up to 20 blocks of time from zero, which count as independent in a test against chance."""
    turns: Int
    """Numbers up to 20 turns from zero. None ends within a state, or a streak of one condition's trials."""
    places: Int | None = None
    """Gives each segment's position within its trial, or is None for states."""

    @property
    def takes_turns(self) -> bool:
        """Return whether the condition comes often enough for a contrast to be told from passing time."""
        return effective_blocks(np.bincount(self.turns)) >= LEAST_BLOCKS

    @property
    def replicates(self) -> Int:
        """Return the groups that a jackknife leaves out: the turns or, if those are too few, the blocks."""
        return self.turns if self.takes_turns else self.blocks


def preview_conditions(task_data: TaskData, settings: SegmentAnalysis, notes: Notes) -> list[str]:
    """Return a line for each condition in a dry run, with its number of trials or its length."""
    if settings.window:
        _, members = condition_members(task_data, settings, notes)
        return [f"{name}: {counted(rows.sum(), 'trial')}" for name, rows in members.items()]
    if settings.needs_events:
        lengths = condition_seconds(task_data, settings, notes)
        return [f"{name}: {seconds:.0f} s" for name, seconds in lengths.items()]
    return []


def cut_segments(
    job: Job, signal: Signal, settings: SegmentAnalysis, seconds: float, overlap: bool
) -> dict[str, Segments]:
    """Return the usable segments of each condition. They last so many seconds, if the stretches allow it.

    overlap: whether the segments of a block overlap by half, as tapered ones should.
    """
    length = max(round(seconds * signal.rate), 4)
    if settings.window:
        spans = _trial_spans(job, signal, settings, settings.window)
        onsets = {name: trials[:, 0] for name, trials in spans.items()}
        length = min(length, len(signal.timeline.lags(settings.window)) - 1)
    else:
        spans, onsets, length = _state_spans(job, signal, settings, length)
    step = length - length // 2 if overlap else length
    turn_starts = _turn_starts(onsets, settings.contrasts.values())
    cut = _cut_trials if settings.window else _cut_states
    return {name: cut(spans[name], turn_starts[name], length, step) for name in spans}


def event_onsets(job: Job, signal: Signal, segments: Segments) -> Int:
    """Return the samples (events,) of up to 200 of the task's events that lie within a state's segments."""
    onsets = np.unique(signal.timeline.locate(job.events.run, job.events.onset).samples)
    latest = np.searchsorted(segments.starts, onsets, "right") - 1
    onsets = onsets[(latest >= 0) & (onsets < segments.starts[latest] + segments.length)]
    return onsets[:: len(onsets) // _MOST_EVENTS + 1]


def overlaps_earlier(starts: Int, length: int) -> Bool:
    """Mark the (segments,) to leave out, so that the others share no more than a rounded sample or two."""
    overlaps, end = np.zeros(len(starts), bool), -np.inf
    for index in np.argsort(starts, kind="stable").tolist():
        overlaps[index] = starts[index] < end - 2
        if not overlaps[index]:
            end = starts[index] + length
    return overlaps


def _trial_spans(
    job: Job, signal: Signal, settings: SegmentAnalysis, window: tuple[float, float]
) -> dict[str, Int]:
    """Return the samples [start, stop) of each condition's usable trials, (trials, 2)."""
    events, members = condition_members(job.task_data, settings, job.notes)
    wanted = np.any(list(members.values()), axis=0)
    kept = wanted.copy()
    onsets = signal.timeline.locate(events.run[wanted], events.onset[wanted])
    valid = without_silence(signal, job.preprocess.reject)
    kept[wanted] = whole_trials(signal.timeline, valid, onsets, window, job.notes)
    if not kept.any():
        raise Unsupported("No trial lies wholly in usable data.", "Shorten the window.", events.source)
    samples = np.zeros(len(kept), int)
    samples[wanted] = onsets.samples
    for name, rows in members.items():
        usable = np.flatnonzero(rows & kept)
        overlaps = overlaps_earlier(samples[usable], len(signal.timeline.lags(window)) - 1)
        kept[usable[overlaps]] = False
        if overlaps.any():
            job.notes.add_loss("methods.overlapping-trials", overlaps.sum(), len(usable), condition=name)
    job.trials = trials = SingleTrials.whole(signal, events, members, kept, window)
    spans = trials.onsets.samples[:, None] + np.array([trials.lags.start, trials.lags.stop - 1])
    lost = [name for name in members if name not in trials.conditions]
    if lost:
        job.notes.add("spectrum.too-little-time", conditions=lost)
    return {name: spans[trials.conditions == name] for name in members if name not in lost}


def _state_spans(
    job: Job, signal: Signal, settings: SegmentAnalysis, length: int
) -> tuple[dict[str, Int], dict[str, Int], int]:
    """Return each condition's usable spans, where its states begin, and a length that fits the spans."""
    times = {WHOLE_RECORDING: np.ones(len(signal.valid), bool)}
    if settings.needs_events:
        times = condition_times(job.task_data, settings, signal.timeline, job.notes)
    valid = without_silence(signal, job.preprocess.reject)
    masks = {name: mask & valid for name, mask in times.items()}
    if settings.needs_events and settings.reject_trials:
        masks = {name: whole_stretches(mask, valid) for name, mask in times.items()}
    spans, length = spans_and_window(masks, signal, length, job.notes)
    return spans, {name: true_spans(times[name])[:, 0] for name in spans}, length


def _turn_starts(onsets: dict[str, Int], contrasts: Iterable[dict[str, float]]) -> dict[str, Int]:
    """Return the samples at which each condition's turns begin, given those of its states or trials.

    Where the two sides of any contrast come in streaks, a whole streak is one turn.
    """
    weightings = list(contrasts)
    if not weightings:
        weightings = [{first: 1.0, second: -1.0} for first in onsets for second in onsets if first < second]
    turn_starts = dict(onsets)
    for weights in weightings:
        if not weights.keys() <= onsets.keys():
            continue
        starts = np.concatenate([onsets[name] for name in weights])
        sides = np.concatenate([np.full(len(onsets[name]), weight > 0) for name, weight in weights.items()])
        sides, starts = sides[np.argsort(starts)], np.sort(starts)
        if not comes_in_streaks(sides):
            continue
        for name in weights:
            streaks = stretch_numbers(sides)[np.searchsorted(starts, turn_starts[name])]
            turn_starts[name] = turn_starts[name][np.diff(streaks, prepend=-1) > 0]
    return turn_starts


def _cut_trials(spans: Int, turn_starts: Int, length: int, step: int) -> Segments:
    """Spread as many segments evenly over each trial as cover it. A trial lies in one block."""
    slack = int(spans[0, 1] - spans[0, 0]) - length
    offsets = np.linspace(0, slack, round(slack / step) + 1).round().astype(int)
    blocks, turns = _blocks_and_turns(spans[:, 0], turn_starts, 1)
    starts, places = spans[:, :1] + offsets, np.tile(np.arange(len(offsets)), len(spans))
    return Segments(starts.ravel(), length, blocks.repeat(len(offsets)), turns.repeat(len(offsets)), places)


def _cut_states(spans: Int, turn_starts: Int, length: int, step: int) -> Segments:
    """Fill the spans with segments, less each one that would share samples with the next block."""
    starts = np.concatenate([np.arange(start, stop - length + 1, step) for start, stop in spans])
    blocks, turns = _blocks_and_turns(starts, turn_starts, 1 if step == length else 2)
    kept = np.append((np.diff(blocks) == 0) | (np.diff(starts) >= length), True)
    return Segments(starts[kept], length, _renumbered(blocks[kept]), _renumbered(turns[kept]))


def _blocks_and_turns(starts: Int, turn_starts: Int, least: int) -> tuple[Int, Int]:
    """Number the block and the turn of each of some (starts,). A block holds at least `least` of them.

    Many short turns are joined into 20, and a few long ones are each cut into several blocks.
    """
    turns = _renumbered(np.searchsorted(turn_starts, starts, "right"))
    if turns[-1] >= BLOCKS:
        turns = turns * BLOCKS // (turns[-1] + 1)
    sizes = np.bincount(turns)
    pieces = np.clip(np.minimum(sizes * BLOCKS // len(starts), sizes // least), 1, None)
    while pieces.sum() > BLOCKS:
        pieces[pieces.argmax()] -= 1
    places = np.arange(len(starts)) - (np.cumsum(sizes) - sizes)[turns]
    blocks = (np.cumsum(pieces) - pieces)[turns] + places * pieces[turns] // sizes[turns]
    return blocks, turns


def _renumbered(numbers: Int) -> Int:
    return np.unique(numbers, return_inverse=True)[1]
