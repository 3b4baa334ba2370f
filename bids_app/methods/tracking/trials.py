"""The trials of `tracking`: where each lies, what was heard in it, and which repeat one stimulus."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_app.dataset.events import Events
from bids_app.dataset.stimuli import has_sound
from bids_app.dataset.tables import MISSING
from bids_app.errors import DataError, Unsupported, UsageError
from bids_app.methods.tracking.features import Features
from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.plan.task_data import TaskData
from bids_app.results import Notes

ALL = "all"
_DURATION_TOLERANCE = 0.1  # s
_LONG_SECONDS = 10.0


@dataclass(frozen=True)
class Trial:
    run: int
    onset: float
    condition: str
    features: Float
    """Holds the standardised (rows, samples). A feature is zero where it is missing."""
    known: Bool
    """Marks the (samples,) at which no feature is missing."""
    competitor: Float | None = None
    """Holds the ignored talker's first row (samples,)."""
    stimulus: int = 0


@dataclass(frozen=True)
class Stimuli:
    trials: list[Trial]
    names: list[str]
    bands: Int
    """Gives the feature that each of the named (rows,) belongs to."""


@dataclass(frozen=True)
class _Span:
    run: int
    onset: float
    duration: float
    condition: str = ALL
    sound: str = ""
    competitor: str = ""


def gather_trials(task_data: TaskData, settings: Tracking, rate: float, notes: Notes) -> Stimuli:
    features = Features(task_data, settings, rate, notes)
    if settings.events is None and not (features.from_sound or settings.condition):
        spans = _whole_runs(task_data, features, notes)
    else:
        spans = _event_spans(task_data.events, settings, features, notes)
    rows = [_rows(span, features, rate, task_data.recordings[span.run].duration) for span in spans]
    shared = min(rows, key=len)  # a sound with a low rate lacks the top bands
    bands, names = map(list, zip(*shared, strict=True))
    values, mistimed = [], []
    for span, trial in zip(spans, rows, strict=True):
        values.append(np.array([trial[key] for key in shared], float))
        seconds = values[-1].shape[1] / rate
        if span.sound and span.duration > 0 and abs(seconds - span.duration) > _DURATION_TOLERANCE:
            mistimed.append(span.sound)
    if mistimed:
        notes.add("tracking.durations-disagree", len(mistimed), sounds=dict.fromkeys(mistimed))
    mean, spread = _mean_and_spread(np.hstack(values), names)

    trials = []
    for span, raw in zip(spans, values, strict=True):
        competitor = None
        if span.competitor:
            heard = features.of_sound(span.competitor)[features.names[0]][names[0]][: raw.shape[1]]
            competitor = (np.pad(heard, (0, raw.shape[1] - len(heard))) - mean[0]) / spread[0]
        standardised, known = np.nan_to_num((raw - mean) / spread), np.isfinite(raw).all(axis=0)
        trials.append(Trial(span.run, span.onset, span.condition, standardised, known, competitor))
    identities = identify([trial.features[0] for trial in trials], rate)
    trials = [replace(trial, stimulus=identity) for trial, identity in zip(trials, identities, strict=True)]
    return Stimuli(trials, names, np.array(bands))


def identify(signatures: Sequence[Float], rate: float) -> list[int]:
    """Number stimuli, each (samples,) at `rate` Hz, by content: a repeat may have another file name."""
    distinct: list[Float] = []
    numbers = []
    for signature in signatures:
        matches = (index for index, other in enumerate(distinct) if _same(signature, other, rate))
        numbers.append(next(matches, len(distinct)))
        if numbers[-1] == len(distinct):
            distinct.append(signature)
    return numbers


def _same(first: Float, second: Float, rate: float) -> bool:
    """Return whether two stimuli (samples,) at `rate` Hz are one, though their lengths may differ."""
    n, least_r = min(len(first), len(second)), 0.8
    if n < _LONG_SECONDS * rate:
        if abs(len(first) - len(second)) > 2:
            return False
        least_r = 0.99  # short sounds resemble each other by chance, so they must agree more closely
    a, b = first[:n] - first[:n].mean(), second[:n] - second[:n].mean()
    return bool(a @ b > least_r * np.sqrt((a @ a) * (b @ b)))


def _whole_runs(task_data: TaskData, features: Features, notes: Notes) -> list[_Span]:
    spans, lacking = [], 0
    for run, recording in enumerate(task_data.recordings):
        if features.recorded and not features.tracks[run]:
            lacking += 1
            continue
        for stretch in recording.samples.stretches:
            spans.append(_Span(run, stretch.onset, (stretch.stop - stretch.start) / recording.rate))
    if lacking:
        notes.add("tracking.runs-without-stim", lacking)
    return spans


def _event_spans(events: Events, settings: Tracking, features: Features, notes: Notes) -> list[_Span]:
    events = events.select(settings.events or {})
    if settings.events is None and features.from_sound:
        events = events[has_sound(events)]
    if settings.competitor and features.names[0] not in features.from_sound:
        cause = "With a 'competitor', the first feature must come from the audio."
        raise UsageError(cause, "Reorder 'features'.")
    duration = np.nan_to_num(events.numbers("duration"))
    conditions = np.full(len(events), ALL, object)
    if settings.condition:
        conditions = events.labels(settings.condition)
    sounds = _sound_names(events, "stim_file" if features.from_sound else None)
    competitors = _sound_names(events, settings.competitor)
    has_stimulus = sounds != "" if features.from_sound else duration > 0
    has_condition, lacking = conditions != MISSING, []
    if features.from_sound and not has_stimulus.all():
        notes.add("tracking.events-without-sound", np.sum(~has_stimulus))
        lacking.append("a sound in stim_file")
    elif not has_stimulus.all():
        notes.add("tracking.events-without-duration", np.sum(~has_stimulus))
        lacking.append("a duration")
    if not has_condition.all():
        notes.add("tracking.events-without-condition", np.sum(~has_condition), column=settings.condition)
        lacking.append(f"a value of '{settings.condition}'")
    kept = np.flatnonzero(has_stimulus & has_condition)
    if not len(kept):
        cause = f"no event has {' and '.join(lacking) or 'a stimulus'}."
        raise DataError(cause, "Check 'events'.", events.source)
    if settings.competitor and np.any(competitors[kept] == ""):
        notes.add("tracking.no-competitor", np.sum(competitors[kept] == ""))
    runs, onsets = events.run, events.onset
    return [_Span(runs[i], onsets[i], duration[i], conditions[i], sounds[i], competitors[i]) for i in kept]


def _sound_names(events: Events, column: str | None) -> np.ndarray:
    """Return the sound file that a column names for each of the (events,), or an empty text."""
    if not column:
        return np.full(len(events), "", object)
    return np.where(has_sound(events, column), events.texts(column), "")


def _rows(span: _Span, features: Features, rate: float, run_seconds: float) -> dict[tuple[int, str], Float]:
    """Return a trial's rows (samples,), by the index of their feature and their name."""
    heard, n = {}, max(round(min(span.duration, run_seconds) * rate), 1)
    if span.sound:
        heard = features.of_sound(span.sound)
        n = len(heard["envelope"]["envelope"])
    times = (np.round(span.onset * rate) + np.arange(n)) / rate
    rows = {}
    for index, name in enumerate(features.names):
        named = heard[name] if name in features.from_sound else features.of_run(name, span.run, times)
        for row_name, row in named.items():
            rows[index, row_name] = row
    return rows


def _mean_and_spread(pooled: Float, names: list[str]) -> tuple[Float, Float]:
    """Return the mean and SD (rows, 1) of all trials' features (rows, samples), where all are known."""
    pooled = pooled[:, np.isfinite(pooled).all(axis=0)]
    for name, row in zip(names, pooled, strict=True):
        if not len(row) or np.ptp(row) <= 1e-6 * np.abs(row).max():
            cause = f"The feature '{name}' is constant or absent during the trials, so nothing can track it."
            raise Unsupported(cause, "Check the stimuli.")
    return pooled.mean(axis=1, keepdims=True), pooled.std(axis=1, keepdims=True)
