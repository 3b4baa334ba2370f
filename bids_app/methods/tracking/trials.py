"""The trials of `tracking`: where each lies, what was heard in it, and which repeat one stimulus."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_app.dataset.events import Events
from bids_app.dataset.stimuli import has_sound
from bids_app.dataset.tables import MISSING
from bids_app.errors import DataError, Unsupported, UsageError, listing
from bids_app.methods.tracking.features import Features
from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.plan.task_data import TaskData
from bids_app.results.notes import Notes, counted

ALL = "all"
_DURATION_TOLERANCE = 0.1  # s
_LONG_SECONDS = 10.0
_Rows = list[dict[str, Float]]
"""For each feature of a trial its named rows, each (samples,)."""


@dataclass(frozen=True)
class Trial:
    run: int
    onset: float
    condition: str
    features: Float
    """(rows, samples), standardised; a feature is zero where it is missing."""
    known: Bool
    """(samples,)."""
    competitor: Float | None = None
    """(samples,): the ignored talker's first row."""
    stimulus: int = 0


@dataclass(frozen=True)
class Stimuli:
    trials: list[Trial]
    names: list[str]
    """Of the rows."""
    bands: Int
    """(rows,): the feature that each belongs to."""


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
    _check_durations(spans, rows, rate, notes)
    shared = []  # a sound with a low sampling rate lacks the top bands
    for band, feature in enumerate(rows[0]):
        shared += [(band, name) for name in feature if all(name in trial[band] for trial in rows)]
    names = [name for _, name in shared]
    values = [np.array([trial[band][name] for band, name in shared], float) for trial in rows]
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
    return Stimuli(trials, names, np.array([band for band, _ in shared]))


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
    """first, second: (samples,) at `rate` Hz, perhaps of different lengths."""
    n = min(len(first), len(second))
    if n < _LONG_SECONDS * rate and abs(len(first) - len(second)) > 2:
        return False
    a, b = first[:n] - first[:n].mean(), second[:n] - second[:n].mean()
    # Short sounds resemble each other by chance, so they must agree more closely.
    return bool(a @ b > (0.8 if n >= _LONG_SECONDS * rate else 0.99) * np.sqrt((a @ a) * (b @ b)))


def _whole_runs(task_data: TaskData, features: Features, notes: Notes) -> list[_Span]:
    spans, lacking = [], 0
    for run, recording in enumerate(task_data.recordings):
        if features.recorded and not features.has_tracks(run):
            lacking += 1
            continue
        for stretch in recording.samples.stretches:
            spans.append(_Span(run, stretch.onset, (stretch.stop - stretch.start) / recording.rate))
    if lacking:
        notes.warn(f"Left out {counted(lacking, 'run')} without a _stim file.", lacking)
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
    lacking = {"a sound in stim_file": sounds == ""} if features.from_sound else {"a duration": duration <= 0}
    lacking[f"a value of '{settings.condition}'"] = conditions == MISSING
    reasons = {reason: mask.sum() for reason, mask in lacking.items() if mask.any()}
    for reason, n in reasons.items():
        notes.warn(f"Left out {counted(n, 'event')} without {reason}.", n)
    kept = np.flatnonzero(~np.any(list(lacking.values()), axis=0))
    if not len(kept):
        cause = f"no event has {' and '.join(reasons) or 'a stimulus'}."
        raise DataError(cause, "Check 'events'.", events.source)
    if settings.competitor and (n := np.sum(competitors[kept] == "")):
        notes.warn(f"Attention is not decoded in {counted(n, 'trial')} without a competitor's sound.", n)
    runs, onsets = events.run, events.onset
    return [_Span(runs[i], onsets[i], duration[i], conditions[i], sounds[i], competitors[i]) for i in kept]


def _sound_names(events: Events, column: str | None) -> np.ndarray:
    """(events,): the sound file that a column names, or an empty text."""
    if not column:
        return np.full(len(events), "", object)
    return np.where(has_sound(events, column), events.texts(column), "")


def _rows(span: _Span, features: Features, rate: float, run_seconds: float) -> _Rows:
    heard = features.of_sound(span.sound) if span.sound else {}
    n = len(heard["envelope"]["envelope"]) if heard else max(round(min(span.duration, run_seconds) * rate), 1)
    times = (np.round(span.onset * rate) + np.arange(n)) / rate
    rows = []
    for name in features.names:
        rows.append(heard[name] if name in features.from_sound else features.of_run(name, span.run, times))
    return rows


def _check_durations(spans: list[_Span], rows: list[_Rows], rate: float, notes: Notes) -> None:
    odd = []
    for span, features in zip(spans, rows, strict=True):
        seconds = len(next(iter(features[0].values()))) / rate
        if span.sound and span.duration > 0 and abs(seconds - span.duration) > _DURATION_TOLERANCE:
            odd.append(span.sound)
    if odd:
        text = f"The audio and the event's duration disagree in {counted(len(odd), 'trial')}"
        notes.warn(f"{text}; the audio's was used: {listing(dict.fromkeys(odd), 4)}.", len(odd))


def _mean_and_spread(pooled: Float, names: list[str]) -> tuple[Float, Float]:
    """pooled: (rows, samples of all trials). Returns the mean and SD where all are known, (rows, 1)."""
    pooled = pooled[:, np.isfinite(pooled).all(axis=0)]
    for name, row in zip(names, pooled, strict=True):
        if not len(row) or np.ptp(row) <= 1e-6 * np.abs(row).max():
            cause = f"The feature '{name}' is constant or absent during the trials, so nothing can track it."
            raise Unsupported(cause, "Check the stimuli.")
    return pooled.mean(axis=1, keepdims=True), pooled.std(axis=1, keepdims=True)
