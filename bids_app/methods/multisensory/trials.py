"""Pairs auditory and visual onsets into trials."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.dataset.events import Events, plain_number
from bids_app.dataset.tables import MISSING
from bids_app.errors import DataError, UsageError
from bids_app.methods.multisensory.settings import Multisensory
from bids_app.numerics.arrays import Bool, Float, Int, expand_ranges
from bids_app.results import Notes


def pair_trials(events: Events, settings: Multisensory, notes: Notes) -> pd.DataFrame:
    """Return a row for each trial, in order, indexed by the event that times it.

    `asynchrony` is 0 without sound, and NaN without a picture.
    """
    heard = events.matching(settings.auditory)
    seen = heard if settings.visual is None else events.matching(settings.visual)
    first, second = _paired_rows(events, heard, seen, settings)
    if settings.asynchrony:
        asynchrony = np.select([~seen, heard], [np.nan, events.seconds(settings.asynchrony)], 0)[first]
    else:
        asynchrony = np.where(seen[second], events.onset[second] - events.onset[first], np.nan)
    unknown = (heard & seen)[first] & np.isnan(asynchrony)
    _check_range(asynchrony, events, settings)

    trials = pd.DataFrame({"run": events.run[first], "onset": events.onset[first]}, first)
    trials = trials.assign(asynchrony=asynchrony, heard=heard[first])
    trials["modality"] = np.select([audiovisual(trials), heard[first]], ["audiovisual", "auditory"], "visual")
    for key in ("condition", "exemplar", "outcome"):
        trials[key], column = MISSING, getattr(settings, key)
        if column:
            labels = events.labels(column)
            trials[key] = np.where(labels[first] != MISSING, labels[first], labels[second])
    if settings.outcome:
        later = _following(events, events.labels(settings.outcome), first, heard | seen)
        trials["outcome"] = np.where(trials["outcome"] != MISSING, trials["outcome"], later)
    trials["natural"] = trials["condition"].isin([plain_number(value) for value in settings.natural or ()])
    unanswered = (trials["outcome"] == MISSING) & bool(settings.outcome)
    trials["reason"] = np.select([unknown, unanswered], ["no asynchrony", "no response"], "")
    for reason, count in trials["reason"][trials["reason"] != ""].value_counts().items():
        notes.add_loss("multisensory.incomplete-trials", count, len(trials), reason=reason)
    return trials


def first_events(events: Events, trials: pd.DataFrame) -> tuple[Events, dict[str, Bool]]:
    """Return the event that times each trial, with its asynchrony, and each condition's (trials,)."""
    chosen = events[trials.index.to_numpy()]
    cells = chosen.cells.assign(asynchrony=list(map(repr, trials["asynchrony"].tolist())))
    labels = np.where(trials["condition"] != MISSING, trials["condition"], trials["modality"])
    return replace(chosen, cells=cells), {label: labels == label for label in dict.fromkeys(labels)}


def audiovisual(trials: pd.DataFrame) -> Bool:
    """Mark the (trials,) that have both a sound and a picture."""
    return (trials["heard"] & trials["asynchrony"].notna()).to_numpy()


def asynchrony_bins(trials: pd.DataFrame) -> Int:
    """Bin the (trials,): 0 is visual only, 1 auditory only, and 2 to 4 equal ranges of asynchrony."""
    asynchrony, both = trials["asynchrony"].to_numpy(), audiovisual(trials)
    edges = np.linspace(asynchrony[both].min(), asynchrony[both].max(), 4)[1:3]
    return np.where(both, 2 + np.searchsorted(edges, asynchrony), trials["heard"])


def _paired_rows(events: Events, heard: Bool, seen: Bool, settings: Multisensory) -> tuple[Int, Int]:
    """Return the rows (trials,) of the heard and of the seen (events,). A lone onset is in both."""
    if settings.asynchrony:
        return np.flatnonzero(heard | seen), np.flatnonzero(heard | seen)
    if (heard & seen).any():
        cause = "'auditory' and 'visual' match the same rows."
        raise UsageError(cause, "With one row per trial, set 'asynchrony'.", events.source)
    if settings.trial:
        sounds = _rows_by_trial(events, heard, settings.trial)
        pictures = _rows_by_trial(events, seen, settings.trial)
        pairs = {row: pictures[trial] for trial, row in sounds.items() if trial in pictures}
    else:
        pairs = _nearest(events, heard, seen, settings)
    lone_pictures = seen & ~np.isin(np.arange(len(events)), list(pairs.values()))
    first = np.flatnonzero(heard | lone_pictures)
    return first, np.array([pairs.get(row, row) for row in first.tolist()], int)


def _rows_by_trial(events: Events, chosen: Bool, column: str) -> dict[tuple[int, str], int]:
    """Return the row of each of the chosen (events,), by its run and its label in the column."""
    labels, rows = events.labels(column), {}
    for row in np.flatnonzero(chosen).tolist():
        trial = events.run[row], labels[row]
        if labels[row] == MISSING or trial in rows:
            cause = f"at {events.onset[row]:g} s, {column} = '{labels[row]}' does not identify one trial."
            remedy = "Give each trial of a run its own value, or remove the key 'trial'."
            raise DataError(cause, remedy, events.source)
        rows[trial] = row
    return rows


def _nearest(events: Events, heard: Bool, seen: Bool, settings: Multisensory) -> dict[int, int]:
    """Return the picture's row for each sound's row. The closest onsets pair first, and each only once."""
    reach = settings.max_asynchrony + 1e-9
    clock = events.onset + events.run * (np.ptp(events.onset) + 2 * reach)
    sounds, pictures = np.flatnonzero(heard), np.flatnonzero(seen)
    earliest = np.searchsorted(clock[pictures], clock[sounds] - reach)
    i, j = expand_ranges(earliest, np.searchsorted(clock[pictures], clock[sounds] + reach))
    pairs, taken = dict[int, int](), set()
    for candidate in np.argsort(np.abs(clock[pictures[j]] - clock[sounds[i]]), kind="stable"):
        sound, picture = sounds[i[candidate]], pictures[j[candidate]]
        if sound not in pairs and picture not in taken:
            pairs[sound] = picture
            taken.add(picture)
    return pairs


def _following(events: Events, labels: np.ndarray, first: Int, stimuli: Bool) -> np.ndarray:
    """Return the report (trials,) in a row of its own, between each trial and the next.

    labels, stimuli: (events,). first: (trials,), the row at which each starts.
    """
    reports = np.append(np.flatnonzero((labels != MISSING) & ~stimuli), len(events))
    row = reports[np.searchsorted(reports, first)]
    before_next_trial = row < np.append(first[1:], len(events))
    same_run = np.append(events.run, -1)[row] == events.run[first]
    return np.where(before_next_trial & same_run, np.append(labels, MISSING)[row], MISSING)


def _check_range(asynchrony: Float, events: Events, settings: Multisensory) -> None:
    largest = np.abs(np.nan_to_num(asynchrony)).max(initial=0)
    if largest > settings.max_asynchrony + 1e-6:
        cause = f"an asynchrony of {largest:g} s exceeds max_asynchrony, {settings.max_asynchrony:g} s."
        raise DataError(cause, "Give asynchronies in seconds, or raise max_asynchrony.", events.source)
