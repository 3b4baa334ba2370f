"""Compares the onsets of an events table with the recording's own markers: its annotations and triggers."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bids_app.dataset.clocks import LEAST_PAIRS, Agreement, Clock, Match, TimeLists
from bids_app.dataset.events import Events
from bids_app.dataset.formats.base import Annotation, unbroken
from bids_app.dataset.recording import Recording
from bids_app.dataset.settings import EventSettings
from bids_app.dataset.triggers import read_triggers
from bids_app.numerics.arrays import Float, Int
from bids_app.results import Notes

_JITTER = 0.012  # s by which a stimulus program's log may scatter around the markers
_CORRECTION = 0.08  # s; authors move their onsets by up to this for the lag of a screen or a loudspeaker
_LONGEST_LAG = 0.25  # s; a `delay` up to this is taken for such a lag
_MOST_VALUES = 2**26  # of a file, which are read only to check a table against its triggers
_LABEL_COLUMNS = ("trial_type", "value", "event_type", "type")


def check_markers(
    listed: Events, annotated: Events, recording: Recording, settings: EventSettings, notes: Notes
) -> Clock | None:
    """Note how a table's events lie to the markers. Return the clock that moves them, if asked for."""
    follows_markers = settings.delay == "markers"
    if not (settings.check_markers or follows_markers) or listed.source is None:
        return None
    files: dict[str, Any] = {"file": listed.source.name, "recording": recording.run.path.name}
    times = np.unique(listed.onset)
    agreement = _best_agreement(listed, times, annotated, recording, settings)
    if agreement is None or not agreement.is_certain:
        if follows_markers:
            notes.add("events.no-markers", **files)
        elif agreement is not None:
            notes.add("events.markers-at-same-rate", offset=-agreement.match.clock.offset, **files)
        return None
    match = agreement.match
    first, last = -match.clock.correction(match.listed[[0, -1]])
    drifts = abs(last - first) > 2 * _tolerance(recording)
    has_jump = agreement.jump is not None and _note_jump(match, agreement.jump, files, notes)
    if has_jump and not follows_markers:
        return None
    if follows_markers:
        if match.clock != Clock():
            notes.add("events.moved-to-markers", len(match), first=-first, last=-last, **files)
    elif drifts:
        notes.add("events.drift-from-markers", events=len(match), first=first, last=last, **files)
    else:
        _note_offset((first + last) / 2, len(match), settings.seconds_of_delay, files, notes)
    is_mended = not follows_markers and max(abs(first), abs(last)) <= _CORRECTION
    if not agreement.is_unique and not is_mended and not settings.seconds_of_delay:
        notes.add("events.offset-ambiguous", **files)
    return match.clock if follows_markers else None


def _note_jump(match: Match, jump: Match, files: dict[str, Any], notes: Notes) -> bool:
    """Warn if two matches lie further apart than a correction explains, and return whether they do."""
    middle = np.median(jump.listed, keepdims=True)
    first, second = 0.0 - match.clock.correction(middle)[0], 0.0 - jump.clock.correction(middle)[0]
    if abs(second - first) <= _CORRECTION:
        return False
    start, end = jump.listed[[0, -1]]
    facts: dict[str, Any] = files | {"events": len(jump), "others": len(match), "start": start, "end": end}
    notes.add("events.jump-from-markers", first=first, second=second, **facts)
    return True


def _note_offset(late: float, n_events: int, delay: float, files: dict[str, Any], notes: Notes) -> None:
    """Note that the listed onsets are so many seconds later than the markers, unless the delay mends it."""
    remaining = late + delay
    is_lag = abs(late) <= _CORRECTION and 0 < delay <= _LONGEST_LAG
    facts: dict[str, Any] = files | {
        "events": n_events,
        "seconds": abs(late),
        "side": "after" if late > 0 else "before",
    }
    if abs(remaining) <= _CORRECTION or is_lag:
        if abs(late) > _JITTER and not delay:
            notes.add("events.near-markers", None, **facts)
    elif delay:
        notes.add("events.delay-misses-markers", delay=delay, remaining=remaining, needed=0.0 - late, **files)
    else:
        notes.add("events.shifted-from-markers", None, needed=-late, **facts)


def _best_agreement(
    listed: Events, times: Float, annotated: Events, recording: Recording, settings: EventSettings
) -> Agreement | None:
    """Compare the distinct onsets (times,) with each source of markers, until one confirms them."""
    if len(times) < LEAST_PAIRS:
        return None
    listed_codes = defaultdict(set)
    for column in filter(listed.has, _LABEL_COLUMNS):
        labels = listed.labels(column)
        codes = {label: _code(label) for label in set(labels)}
        for onset, label in zip(listed.onset.tolist(), labels, strict=True):
            listed_codes[onset].add(codes[label])
    found = []
    for covered, markers in _sources(times, annotated, recording, settings):
        lists = _time_lists(covered, listed_codes, markers, _tolerance(recording))
        agreement = lists.agreement()
        if agreement is not None:
            agreement = replace(agreement, jump=lists.jump(agreement.match))
            if agreement.match.clock == Clock():
                return agreement
            found.append(agreement)
    return max(found, key=lambda agreement: (agreement.is_certain, len(agreement.match)), default=None)


def _sources(
    times: Float, annotated: Events, recording: Recording, settings: EventSettings
) -> Iterator[tuple[Float, list[Annotation]]]:
    """Yield the annotations and then the triggers, each after those of the onsets (times,) that it covers."""
    rows = zip(annotated.onset.tolist(), annotated.texts("trial_type"), strict=True)
    yield times, [Annotation(onset, 0.0, text) for onset, text in rows]
    samples = recording.samples
    length = _MOST_VALUES // (2 * len(samples.traces))
    if settings.delay == "markers" or samples.n_samples <= 2 * length:
        yield times, read_triggers(recording, settings.trigger_lines, Notes())
        return
    # To read one channel is to read the whole file. Its first and last events show an offset and a drift.
    first, last = samples.sample_from(times[[0, -1]]).tolist()
    first = min(first, samples.n_samples - 2 * length)
    triggers, is_covered = [], np.zeros(len(times), bool)
    for start in (first, max(last - length, first + length)):
        triggers += _triggers_within(recording, start, length, settings)
        begin, end = samples.time_of(np.array([start, start + length]))
        is_covered |= (times >= begin) & (times <= end)
    yield times[is_covered], triggers


def _triggers_within(
    recording: Recording, start: int, length: int, settings: EventSettings
) -> list[Annotation]:
    """Read the triggers in so many samples of a file, from a sample on."""
    samples = recording.samples

    def stored(channels: Sequence[int], first: int, stop: int) -> Float:
        return samples.stored(channels, start + first, start + stop)

    excerpt = replace(samples, n_samples=length, stored=stored, stretches=unbroken(length))
    triggers = read_triggers(replace(recording, samples=excerpt), settings.trigger_lines, Notes())
    onsets = samples.time_of(start + np.round([trigger.onset * samples.rate for trigger in triggers]))
    return [replace(trigger, onset=onset) for trigger, onset in zip(triggers, onsets.tolist(), strict=True)]


def _time_lists(
    times: Float, listed_codes: dict[float, set[str]], markers: list[Annotation], tolerance: float
) -> TimeLists:
    marker_codes = defaultdict(set)
    codes = {text: _code(text) for text in {marker.text for marker in markers}}
    for marker in markers:
        marker_codes[marker.onset].add(codes[marker.text])
    marker_times = np.array(sorted(filter(np.isfinite, marker_codes)))

    def count_alike(listed: Int, marked: Int) -> int:
        pairs = zip(times[listed].tolist(), marker_times[marked].tolist(), strict=True)
        return sum(not listed_codes[time].isdisjoint(marker_codes[marker]) for time, marker in pairs)

    return TimeLists(times, marker_times, tolerance, count_alike)


def _code(label: str) -> str:
    """Return what a label has in common with its other spellings: `1` for `Stimulus/S  1`."""
    name = label.rpartition("/")[2].strip().casefold()
    numbered = re.fullmatch(r"[^0-9]*?0*([0-9]+)", name[-40:])
    return numbered[1] if numbered else name


def _tolerance(recording: Recording) -> float:
    return max(_JITTER, 1.6 / recording.rate)
