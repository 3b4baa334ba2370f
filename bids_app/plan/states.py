"""Recognises rows that mark a lasting state: long rows, steady ticks, or marks that hold until the next."""

import re
from dataclasses import dataclass

import numpy as np

from bids_app.dataset.events import LEAST_REPEATS
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Bool, Float
from bids_app.plan import words
from bids_app.plan.survey import Survey

_LONG_TRIAL, _BLOCK = 2.0, 10.0  # seconds from which a row has a spectrum, and from which it may be a block
_MOST_STATES = 12


@dataclass(frozen=True)
class States:
    column: str
    labels: list[str]
    evidence: str
    """In words, such as "steady ticks"."""
    no_events: list[str]
    """The labels whose rows evoke nothing. Trials that last seconds are states and events too."""
    until: str = "next"
    longest: float | None = None


def find_states(survey: Survey, column: str, rows: Bool) -> States | None:
    labels = list(survey.counts(column, rows))[:100]
    for find in (_long_rows, _ticks, _holding_marks):
        states = find(survey, column, rows, labels)
        if states and len(states.labels) <= _MOST_STATES:
            return states
    return None


def find_stages(survey: Survey, rows: Bool) -> States | None:
    """Find a column that scores the recording, as for sleep, and does not merely describe trials."""
    for column in filter(words.STAGE_COLUMNS.fullmatch, survey.columns):
        scored = rows & ~survey.having(column, [MISSING])
        labels, gap = list(survey.counts(column, scored)), _typical(survey.gaps(scored))
        if 1 < len(labels) <= _MOST_STATES and gap >= _BLOCK:
            if np.median(survey.duration[scored]) >= _BLOCK:
                return States(column, labels, "a scoring", labels, "duration")
            if _share_near(survey.gaps(scored), gap, 0.02 * gap) > 0.8:
                return States(column, labels, "a scoring", labels, longest=round(gap, 3))
    return None


def _long_rows(survey: Survey, column: str, rows: Bool, labels: list[str]) -> States | None:
    masks = {label: rows & survey.having(column, [label]) for label in labels}
    lasts = {label: np.median(survey.duration[masks[label]]) for label in labels}
    long = [label for label in labels if lasts[label] >= _LONG_TRIAL]
    chosen = rows & survey.having(column, long)
    gaps, durations = survey.gaps(chosen), survey.duration[chosen]
    followed = np.isfinite(gaps)
    # Durations that run over the next row are in another unit, or are placeholders.
    if len(long) < 2 or (followed.any() and np.mean(durations[followed] > 1.1 * gaps[followed]) > 0.2):
        return None
    tile = not followed.any() or np.mean(durations[followed] > 0.8 * gaps[followed]) > 0.7
    no_events = [label for label in long if lasts[label] >= _BLOCK]
    if not tile or no_events != long:
        no_events = [label for label in no_events if survey.most(masks[label]) < LEAST_REPEATS]
    return States(column, long, "rows that last", no_events, "duration")


def _ticks(survey: Survey, column: str, rows: Bool, labels: list[str]) -> States | None:
    """Find ticks. Stimuli come steadily too, so ticks are named like states, or are exact and in blocks."""
    named, exact = {}, {}
    for label in labels:
        mask = rows & survey.having(column, [label])
        gaps = survey.gaps(mask)
        gap = _typical(gaps)
        if survey.most(mask) < LEAST_REPEATS or not gap > 0:
            continue
        text = words.plain(survey.meaning(column, label))
        if words.STATE.search(text) and _share_near(gaps, gap, gap / 2) > 0.8:
            named[label] = gap
        elif not words.STIMULUS.search(text) and _share_near(gaps, max(round(2 * gap) / 2, 0.5), 0.01) > 0.9:
            exact[label] = gap
    is_rest = bool(words.STATE.search(words.plain(survey.task)))
    ticks = named | (exact if named or is_rest or len(exact) > 1 else {})
    is_tick = survey.having(column, list(ticks))[rows]
    if not is_tick.any() or np.mean(is_tick[1:][is_tick[:-1]]) < 0.8:
        return None  # other events come between them, as in the trials of a task
    densest = {}  # `closed 2 s` adds nothing to `closed 1 s`
    for label in sorted(ticks, key=ticks.__getitem__, reverse=True):
        densest[re.sub(r"(?i)[0-9.]+ ?m?s\b", "", label)] = label
    chosen = [label for label in ticks if label in densest.values()]
    sequence = survey.labels(column)[rows & survey.having(column, chosen)]
    if np.mean(sequence[1:] != sequence[:-1]) > (0.2 if named else 0.07):
        return None
    longest = round(1.5 * max(ticks[label] for label in chosen), 2)
    return States(column, chosen, "steady ticks", list(ticks), longest=longest)


def _holding_marks(survey: Survey, column: str, rows: Bool, labels: list[str]) -> States | None:
    named = [label for label in labels if words.STATE.search(words.plain(survey.meaning(column, label)))]
    are_few_words = len(labels) <= 6 and all(map(words.is_wordy, labels))
    is_whole_table = are_few_words and not survey.frequent(column, rows)
    for chosen, least in ((labels if is_whole_table else [], 3 * _BLOCK), (named, _BLOCK)):
        gaps = survey.gaps(rows & survey.having(column, chosen))
        # With one mark in each run there is no gap to measure.
        if len(chosen) > 1 and (_typical(gaps) >= least or (chosen == named and np.isnan(gaps).all())):
            return States(column, chosen, "marks that hold until the next", chosen)
    return None


def _typical(gaps: Float) -> float:
    return float(np.nanmedian(gaps)) if np.isfinite(gaps).any() else np.nan


def _share_near(gaps: Float, gap: float, tolerance: float) -> float:
    return float(np.mean(np.abs(gaps[np.isfinite(gaps)] - gap) <= tolerance))
