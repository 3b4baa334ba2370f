"""Pairs auditory and visual onsets into trials."""

import numpy as np
import pandas as pd

from bids_app.analyses.multisensory.settings import Multisensory
from bids_app.dataset.events import Events, plain_number
from bids_app.dataset.tables import MISSING
from bids_app.errors import DataError, UsageError
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool, Float, Int, expand_ranges


def pair_trials(events: Events, settings: Multisensory, notes: Notes) -> pd.DataFrame:
    """A row for each trial, in order. `asynchrony` is 0 without sound, and NaN without a picture."""
    heard = events.matching(settings.auditory)
    seen = heard if settings.visual is None else events.matching(settings.visual)
    if settings.asynchrony:
        first = second = np.flatnonzero(heard | seen)
        asynchrony = np.where(seen, np.where(heard, events.numbers(settings.asynchrony), 0), np.nan)[first]
        unknown = (heard & seen)[first] & np.isnan(asynchrony)
    else:
        if (heard & seen).any():
            raise UsageError(
                "'auditory' and 'visual' match the same rows.",
                "With one row per trial, set 'asynchrony'.",
                events.source,
            )
        pairs = (
            _by_column(events, heard, seen, settings.trial)
            if settings.trial
            else _nearest(events, heard, seen, settings)
        )
        first = np.flatnonzero(heard | (seen & ~np.isin(np.arange(len(events)), list(pairs.values()))))
        second = np.array([pairs.get(row, row) for row in first.tolist()], int)
        asynchrony = np.where(seen[second], events.onset[second] - events.onset[first], np.nan)
        unknown = np.zeros(len(first), bool)
    _check_range(asynchrony, events, settings)

    trials = pd.DataFrame({"run": events.run[first], "onset": events.onset[first], "asynchrony": asynchrony})
    trials["heard"] = heard[first]
    for key in ("condition", "exemplar", "outcome"):
        column = getattr(settings, key)
        labels = events.labels(column) if column else np.full(len(events), MISSING, object)
        trials[key] = np.where(labels[first] != MISSING, labels[first], labels[second])
        if column and key == "outcome":
            trials[key] = np.where(
                trials[key] != MISSING, trials[key], _following(events, labels, first, heard | seen)
            )
    trials["natural"] = trials["condition"].isin([plain_number(value) for value in settings.natural or ()])
    unanswered = (trials["outcome"] == MISSING) & bool(settings.outcome)
    trials["reason"] = np.where(unknown, "no asynchrony", np.where(unanswered, "no response", ""))
    for reason, count in trials["reason"][trials["reason"] != ""].value_counts().items():
        notes.drop(f"Left out {counted(count, 'trial')} with {reason}.", count, len(trials))
    return trials


def audiovisual(trials: pd.DataFrame) -> Bool:
    return (trials["heard"] & trials["asynchrony"].notna()).to_numpy()


def _by_column(events: Events, heard: Bool, seen: Bool, column: str) -> dict[int, int]:
    labels, sides = events.labels(column), []
    for chosen in (heard, seen):
        rows: dict[tuple[int, str], int] = {}
        for row in np.flatnonzero(chosen).tolist():
            if labels[row] == MISSING or rows.setdefault((events.run[row], labels[row]), row) != row:
                cause = f"at {events.onset[row]:g} s, {column} = '{labels[row]}' does not identify one trial."
                raise DataError(
                    cause, "Give each trial of a run its own value, or remove the key 'trial'.", events.source
                )
        sides.append(rows)
    return {row: sides[1][trial] for trial, row in sides[0].items() if trial in sides[1]}


def _nearest(events: Events, heard: Bool, seen: Bool, settings: Multisensory) -> dict[int, int]:
    """The closest pairs first, and each onset once."""
    reach = settings.max_asynchrony + 1e-9
    clock = events.onset + events.run * (np.ptp(events.onset) + 2 * reach)
    sounds, pictures = np.flatnonzero(heard), np.flatnonzero(seen)
    i, j = expand_ranges(
        *(np.searchsorted(clock[pictures], clock[sounds] + side * reach) for side in (-1, 1))
    )
    pairs, taken = dict[int, int](), set()
    for candidate in np.argsort(np.abs(clock[pictures[j]] - clock[sounds[i]]), kind="stable"):
        sound, picture = sounds[i[candidate]], pictures[j[candidate]]
        if sound not in pairs and picture not in taken:
            pairs[sound] = picture
            taken.add(picture)
    return pairs


def _following(events: Events, labels: np.ndarray, first: Int, stimuli: Bool) -> np.ndarray:
    """A report may have a row of its own, between its trial and the next."""
    rows = np.append(np.flatnonzero((labels != MISSING) & ~stimuli), len(events))
    row = rows[np.searchsorted(rows, first)]
    own = (row < np.append(first[1:], len(events))) & (np.append(events.run, -1)[row] == events.run[first])
    return np.where(own, np.append(labels, MISSING)[row], MISSING)


def _check_range(asynchrony: Float, events: Events, settings: Multisensory) -> None:
    if (largest := np.abs(np.nan_to_num(asynchrony)).max(initial=0)) > settings.max_asynchrony + 1e-6:
        cause = f"an asynchrony of {largest:g} s exceeds max_asynchrony, {settings.max_asynchrony:g} s."
        raise DataError(cause, "Give asynchronies in seconds, or raise max_asynchrony.", events.source)
