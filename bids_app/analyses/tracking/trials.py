"""The trials of `tracking`: where each lies, what was heard in it, and which repeat one stimulus."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_app.analyses.tracking.features import Features
from bids_app.analyses.tracking.settings import Tracking
from bids_app.dataset.stimuli import has_sound
from bids_app.dataset.tables import MISSING
from bids_app.dataset.task_data import TaskData
from bids_app.errors import DataError, Unsupported, UsageError, listing
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool, Float, Int

ALL = "all"
_DISAGREEMENT = 0.1
_LONG = 10.0


@dataclass(frozen=True)
class Trial:
    run: int
    onset: float
    condition: str
    features: Float
    """(rows, samples), standardised; zero where not known."""
    known: Bool
    rival: Float | None = None
    """The ignored talker's first row."""
    stimulus: int = 0


@dataclass(frozen=True)
class Stimuli:
    trials: list[Trial]
    names: list[str]
    """Of the rows."""
    bands: Int
    """The feature that each row belongs to."""


@dataclass(frozen=True)
class _Span:
    run: int
    onset: float
    duration: float
    condition: str = ALL
    sound: str = ""
    rival: str = ""


def gather_trials(task_data: TaskData, settings: Tracking, rate: float, notes: Notes) -> Stimuli:
    features = Features(task_data, settings, rate, notes)
    spans = _spans(task_data, settings, features, notes)
    rows = [_rows(span, features, rate, task_data.recordings[span.run].duration) for span in spans]
    odd = [
        s.sound
        for s, own in zip(spans, rows, strict=True)
        if s.sound and s.duration > 0 and abs(_length(own) / rate - s.duration) > _DISAGREEMENT
    ]
    if odd:
        notes.warn(
            f"The audio and the event's duration disagree in {counted(len(odd), 'trial')}; the audio's was "
            f"used: {listing(dict.fromkeys(odd), 4)}.",
            len(odd),
        )
    labels = [
        (band, name)
        for band, own in enumerate(rows[0])
        for name in own
        if all(name in other[band] for other in rows)
    ]
    values = [np.array([own[band][name] for band, name in labels], float) for own in rows]
    pooled = np.hstack(values)
    pooled = pooled[:, np.isfinite(pooled).all(axis=0)]
    for (_, name), row in zip(labels, pooled, strict=True):
        if not len(row) or np.ptp(row) <= 1e-6 * np.abs(row).max():
            raise Unsupported(
                f"The feature '{name}' is constant or absent during the trials, so nothing can track it.",
                "Check the stimuli.",
            )
    mean = pooled.mean(axis=1, keepdims=True)
    spread = pooled.std(axis=1, keepdims=True)

    trials = []
    for span, own in zip(spans, values, strict=True):
        rival = None
        if span.rival:
            heard = features.of_sound(span.rival)[features.names[0]][labels[0][1]][: own.shape[1]]
            rival = (np.pad(heard, (0, own.shape[1] - len(heard))) - mean[0]) / spread[0]
        trials.append(
            Trial(
                span.run,
                span.onset,
                span.condition,
                np.nan_to_num((own - mean) / spread),
                np.isfinite(own).all(axis=0),
                rival,
            )
        )
    identities = identify([trial.features[0] for trial in trials], rate)
    trials = [replace(trial, stimulus=identity) for trial, identity in zip(trials, identities, strict=True)]
    return Stimuli(trials, [name for _, name in labels], np.array([band for band, _ in labels]))


def identify(signatures: Sequence[Float], rate: float) -> list[int]:
    """Number the distinct stimuli by their content, since a repeat may hide behind another file name."""
    distinct: list[Float] = []
    numbers = []
    for own in signatures:
        numbers.append(
            next((i for i, other in enumerate(distinct) if _same(own, other, rate)), len(distinct))
        )
        if numbers[-1] == len(distinct):
            distinct.append(own)
    return numbers


def _same(first: Float, second: Float, rate: float) -> bool:
    n = min(len(first), len(second))
    if n < _LONG * rate and abs(len(first) - len(second)) > 2:
        return False
    a, b = first[:n] - first[:n].mean(), second[:n] - second[:n].mean()
    # Short sounds resemble each other by chance, so they must agree more closely.
    return bool(a @ b > (0.8 if n >= _LONG * rate else 0.99) * np.sqrt((a @ a) * (b @ b)))


def _spans(task_data: TaskData, settings: Tracking, features: Features, notes: Notes) -> list[_Span]:
    if settings.events is None and not (features.sounded or settings.condition):
        runs = [
            run
            for run in range(len(task_data.recordings))
            if features.has_tracks(run) or not features.recorded
        ]
        if lacking := len(task_data.recordings) - len(runs):
            notes.warn(f"Left out {counted(lacking, 'run')} without a _stim file.", lacking)
        stretches = [(run, s) for run in runs for s in task_data.recordings[run].samples.stretches]
        return [
            _Span(run, s.onset, (s.stop - s.start) / task_data.recordings[run].rate) for run, s in stretches
        ]
    events = task_data.events.select(settings.events or {})
    if settings.events is None and features.sounded:
        events = events[has_sound(events)]
    if settings.competitor and features.names[0] not in features.sounded:
        raise UsageError(
            "With a 'competitor', the first feature must come from the audio.", "Reorder 'features'."
        )
    duration = np.nan_to_num(events.numbers("duration"))
    conditions = (
        events.labels(settings.condition) if settings.condition else np.full(len(events), ALL, object)
    )
    sounds, rivals = (
        np.where(has_sound(events, column), events.texts(column), "") if column else [""] * len(events)
        for column in ("stim_file" if features.sounded else None, settings.competitor)
    )
    reasons = (
        {"a sound in stim_file": np.array(sounds) == ""}
        if features.sounded
        else {"a duration": duration <= 0}
    )
    reasons[f"a value of '{settings.condition}'"] = conditions == MISSING
    for reason, lacking_mask in reasons.items():
        if lacking_mask.any():
            notes.warn(
                f"Left out {counted(lacking_mask.sum(), 'event')} without {reason}.", lacking_mask.sum()
            )
    kept = np.flatnonzero(~np.any(list(reasons.values()), axis=0))
    if not len(kept):
        raise DataError(
            f"no event has {' and '.join(r for r, mask in reasons.items() if mask.any()) or 'a stimulus'}.",
            "Check 'events'.",
            events.source,
        )
    if settings.competitor and (alone := sum(not rivals[i] for i in kept)):
        notes.warn(
            f"Attention is not decoded in {counted(alone, 'trial')} without a competitor's sound.", alone
        )
    return [
        _Span(events.run[i], events.onset[i], duration[i], conditions[i], sounds[i], rivals[i]) for i in kept
    ]


def _rows(span: _Span, features: Features, rate: float, run_seconds: float) -> list[dict[str, Float]]:
    heard = features.of_sound(span.sound) if span.sound else {}
    n = len(heard["envelope"]["envelope"]) if heard else max(round(min(span.duration, run_seconds) * rate), 1)
    times = (np.round(span.onset * rate) + np.arange(n)) / rate
    return [
        heard[name] if name in features.sounded else features.of_run(name, span.run, times)
        for name in features.names
    ]


def _length(rows: list[dict[str, Float]]) -> int:
    return len(next(iter(rows[0].values())))
