"""Offers an `[events] join` where the dataset has a table of trials that fits its events.

It never joins unasked: equal counts make a join likely, but only the user knows that it is right.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.dataset.events import LEAST_REPEATS, Events
from bids_app.dataset.index import Run, Unit
from bids_app.dataset.joined_tables import applies_to_run, find_table
from bids_app.dataset.joins import read_trials, with_joined_table
from bids_app.dataset.listing import Listing
from bids_app.dataset.onsets import listing_of
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.dataset.tables import MISSING
from bids_app.dataset.variable_settings import Join
from bids_app.errors import UnbraidError
from bids_app.plan.proposal import Proposal, Question
from bids_app.results import Notes
from bids_app.settings import toml_value

_TIMES = ("onset", "duration", "sample")
_MOST_KINDS = 40  # a column with more labels does not say what kind an event is
_MOST_TRIED = 12
# These words only choose among kinds of event that fit equally well.
_STIMULUS = re.compile(r"(?i)stim|target|cue|probe")
_NO_STIMULUS = re.compile(r"(?i)fix|resp|press|feedback|blank|offset|\b(isi|iti|end)\b")


def offer_join(
    surveyed: Sequence[tuple[Unit, Events]],
    settings: EventSettings,
    labels: RecordingSettings,
    proposal: Proposal,
) -> None:
    """Offer the join that fits the most of a task's runs with a `_beh.tsv`, if it fits over half of them."""
    runs = [run for unit, _ in surveyed for run in unit.runs]
    if any(applies_to_run(join, run) for join in settings.join for run in runs):
        return
    tables = _tables(runs)
    if not tables:
        return
    listings: dict[Run, Listing | None] = dict(_annotated_runs(surveyed))

    def list_run(run: Run) -> Listing | None:
        if run not in listings:
            listings[run] = listing_of(run, settings, labels)
        return listings[run]

    def fits(keys: dict[str, Any], run: Run) -> bool:
        with suppress(UnbraidError):
            listing = list_run(run)
            if listing is not None:
                return bool(with_joined_table(listing, run, Join(**keys), 1.0, list_run, Notes()).rows.joined)
        return False

    candidates: list[dict[str, Any]] = []
    for run in tables:
        with suppress(UnbraidError):
            sharing = [list_run(other) for other in tables if tables[other] == tables[run]]
            for keys in _candidates(tables[run], list(filter(None, sharing))):
                if keys not in candidates:
                    candidates.append(keys)
        if len(candidates) >= _MOST_TRIED:
            break
    candidates = candidates[:_MOST_TRIED]
    n_fitting = [sum(fits(keys, run) for run in tables) for keys in candidates]
    most = max(n_fitting, default=0)
    file = next(iter(tables.values())).name
    if most > len(tables) / 2:
        best = [keys for keys, count in zip(candidates, n_fitting, strict=True) if count == most]
        _offer(best, runs[0].task, file, most, len(tables), proposal)
    else:
        proposal.remarks.add("plan.join-does-not-fit", file=file)


def _tables(runs: list[Run]) -> dict[Run, Path]:
    """Return the `_beh.tsv` of each run that has one."""
    tables = {}
    for run in runs:
        with suppress(UnbraidError, OSError):
            table = find_table(run, Join())
            if table:
                tables[run] = table.path
    return tables


def _annotated_runs(surveyed: Sequence[tuple[Unit, Events]]) -> dict[Run, Listing]:
    """List the events of the runs that have no events table, which their recordings have given."""
    listings = {}
    for unit, events in surveyed:
        for index, run in enumerate(unit.runs):
            rows = events[events.run == index]
            if run.events is None and len(rows):
                listings[run] = Listing(rows, np.zeros(len(rows), bool))
    return listings


def _candidates(path: Path, listings: list[Listing]) -> list[dict[str, Any]]:
    """Return the joins worth trying for the runs of one table: first by a key, and then row for row."""
    table = read_trials(path, Join())
    if len(table) < LEAST_REPEATS or not listings:
        return []
    candidates: list[dict[str, Any]] = []
    for column in table.cells:
        is_shared = column.casefold() not in _TIMES and listings[0].rows.has(column)
        if is_shared and len(set(table.texts(column))) == len(table):
            candidates.append({"on": (column,)})
    counts: dict[str, Counter[str]] = {}
    for listing in listings:
        events = listing.rows[~listing.is_mark]
        for column in events.cells:
            if column not in _TIMES:
                counts.setdefault(column, Counter()).update(events.labels(column))
    kinds: list[dict[str, Any]] = []
    for column in sorted(counts, key=lambda name: name != "trial_type"):
        if len(counts[column]) > _MOST_KINDS:
            continue
        fitting = [label for label, count in counts[column].items() if count == len(table)]
        for label in sorted(fitting, key=_stimuli_first):
            if label != MISSING:
                kinds.append({"rows": {column: (label,)}})
    if sum(int((~listing.is_mark).sum()) for listing in listings) == len(table):
        kinds = [{}]
    return candidates + kinds


def _stimuli_first(label: str) -> tuple[bool, bool]:
    return bool(_NO_STIMULUS.search(label)), not _STIMULUS.search(label)


def _offer(
    best: list[dict[str, Any]], task: str, file: str, n_fitting: int, n_runs: int, proposal: Proposal
) -> None:
    """Offer the first of some joins that fit equally well."""
    chosen = best[0]
    proposal.join = {"table": "beh", **chosen, "task": (task,)}
    line = f"join = {toml_value(proposal.join)}"
    evidence = "has a row for each event"
    if "on" in chosen:
        evidence = f"shares the key '{chosen['on'][0]}' with the events"
    if "rows" in chosen:
        ((column, (label,)),) = chosen["rows"].items()
        evidence = f"has a row for each '{label}'"
        rivals = [keys["rows"][column][0] for keys in best[1:] if column in keys.get("rows", {})]
        if rivals:
            evidence += f" (or {' or '.join(map(repr, rivals))})"
    proposal.remarks.add(
        "plan.join-fits", file=file, evidence=evidence, fitting=n_fitting, runs=n_runs, line=line
    )
    question = f"Are the conditions in _beh.tsv, which {evidence}?"
    proposal.questions.append(Question(question, f"If so, add to [events]: {line}"))
