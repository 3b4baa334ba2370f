"""Leaves out the contacts that `[contacts] exclude` names, and says how many marked ones stay."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.dataset.contact_marks import CLINICAL
from bids_app.dataset.events import Events
from bids_app.dataset.settings import ContactSettings
from bids_app.dataset.tables import MISSING, read_table
from bids_app.errors import UnbraidError, UsageError, suggest
from bids_app.numerics.arrays import Bool
from bids_app.preprocess.contact_columns import LABELS
from bids_app.results import Note, Notes
from bids_app.settings import Selector, toml_value

_UNAPPLIED = (
    "contacts.nothing-stated",
    "contacts.no-such-column",
    "contacts.none-selected",
    "contacts.excluded-in-nobody",
)
_PLACES = {
    "soz": "in the seizure onset zone",
    "resected": "in tissue that was resected",
    "white": "in white matter",
    "outside": "outside the brain's tissue",
}


def excluded_channels(cells: pd.DataFrame, settings: ContactSettings) -> dict[str, str]:
    """Return the reason for each recorded channel that is left out, given its `contact_cells`."""
    reasons: dict[str, str] = {}
    for rule in settings.exclude:
        for name in cells.index[_matching(cells, rule)]:
            reasons.setdefault(name, f"{rule_words(rule)}, which [contacts] exclude leaves out")
    return reasons


def rule_words(rule: str | Selector) -> str:
    """Say which contacts a rule takes, in words that follow "Contacts"."""
    return _PLACES[rule] if isinstance(rule, str) else f"selected by {toml_value(rule)}"


def check_rules(cells: pd.DataFrame, settings: ContactSettings, dataset: Path, notes: Notes) -> None:
    """Warn of a rule that this patient's tables cannot answer, and refuse a column that nobody has."""
    for rule in settings.exclude:
        if isinstance(rule, str):
            if rule in CLINICAL:
                is_stated = CLINICAL[rule].is_stated(cells)
            else:
                is_stated = any(cells["tissue"] != MISSING)
            if not is_stated:
                notes.add("contacts.nothing-stated", rule=rule, place=_PLACES[rule])
            continue
        for column in _absent_columns(cells, rule):
            known = {*cells.columns, *LABELS, *_columns_of_dataset(dataset)}
            if column.casefold() not in map(str.casefold, known):
                cause = f"contacts.exclude: no electrodes.tsv or channels.tsv has the column '{column}'."
                raise UsageError(cause, suggest(column, known))
            notes.add("contacts.no-such-column", column=column, place=rule_words(rule))
        if not _absent_columns(cells, rule) and not _matching(cells, rule).any():
            is_read = cells.columns.str.casefold().isin([column.casefold() for column in rule])
            values = list(dict.fromkeys(cells.loc[:, is_read].to_numpy().ravel(order="F")))
            notes.add("contacts.none-selected", place=rule_words(rule), values=values)


def unapplied_rules(notes: Iterable[Note]) -> set[str]:
    """Return the `rule_words` of the rules that could exclude nothing, in a patient or in a whole group."""
    return {note.facts["place"] for note in notes if note.code in _UNAPPLIED}


def note_unapplied_rules(by_patient: Mapping[str, Iterable[Note]], notes: Notes) -> None:
    """Tell a group in which patients a rule excluded nothing, given the notes of each one's result."""
    patients = defaultdict(list)
    for patient, patient_notes in by_patient.items():
        for place in sorted(unapplied_rules(patient_notes)):
            patients[place].append(patient)
    for place, names in patients.items():
        if len(names) == len(by_patient):
            notes.add("contacts.excluded-in-nobody", place=place)
        else:
            notes.add("contacts.excluded-in-some", place=place, names=names)


def note_marked_contacts(sensors: pd.DataFrame, notes: Notes) -> None:
    """Say how many analysed channels have each mark, in a patient's `sensors` or in everybody's together."""
    if "tissue" not in sensors:
        return
    for rule, place in _PLACES.items():
        n_marked = int(_matching(sensors, rule).sum())
        if n_marked:
            facts: dict[str, Any] = {"marked": n_marked, "among": len(sensors), "place": place, "rule": rule}
            notes.add("contacts.marked-contacts-count", is_routine=rule not in CLINICAL, **facts)


def _matching(cells: pd.DataFrame, rule: str | Selector) -> Bool:
    """Mark the contacts (rows,) that a rule takes. A selector reads them as it would a table of events."""
    if isinstance(rule, str):
        return CLINICAL[rule].rows(cells) if rule in CLINICAL else np.asarray(cells["tissue"] == rule)
    if _absent_columns(cells, rule):
        return np.zeros(len(cells), bool)
    return Events(cells, np.zeros(len(cells)), np.zeros(len(cells), int)).matching(rule)


def _absent_columns(cells: pd.DataFrame, selector: Selector) -> list[str]:
    return [column for column in selector if column.casefold() not in cells.columns.str.casefold()]


def _columns_of_dataset(root: Path) -> set[str]:
    columns: set[str] = set()
    for suffix in ("electrodes", "channels"):
        for path in root.glob(f"sub-*/**/*_{suffix}.tsv"):
            with suppress(UnbraidError):
                columns.update(read_table(path, ["name"]).cells)
    return columns
