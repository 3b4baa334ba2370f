"""What `participants.tsv` and the sessions tables say of each participant and session."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.dataset.events import in_order, plain_number
from bids_app.dataset.quantities import split_quantity, unit_factors
from bids_app.dataset.tables import MISSING, NotANumber, read_table, to_numbers
from bids_app.errors import DataError, InputMissing, UsageError, listing, suggest
from bids_app.results import Notes

_IDS = ["participant_id", "session_id"]
_BLANK = frozenset({MISSING, "na", "nan", "#n/a", "null", "-", "?", "."})
_NUMBER = re.compile(r"[+\-−]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_CAPPED_AGE = "89+"
"""How BIDS has the ages above 88 written, so that they identify nobody."""
MOST_CODES = 5
"""So few distinct numbers may be the codes of groups."""
_SEXES = {"m": "male", "f": "female", "o": "other"}
_SYNONYMS = {"sex": _SEXES, "gender": _SEXES, "handedness": {"l": "left", "r": "right", "a": "ambidextrous"}}


@dataclass
class Column:
    """One column. Its keys are participants' labels or, in a sessions table, `label/session`."""

    name: str
    file: Path
    labels: dict[str, str] = field(default_factory=dict)
    """Each value as text, with one spelling for all that mean the same."""
    numbers: dict[str, float] | None = None
    """None unless the column is numeric."""
    problems: dict[str, str] = field(default_factory=dict)
    """Why somebody who has a row has no value."""

    @property
    def levels(self) -> list[str]:
        return in_order(self.labels.values())

    def level(self, wanted: str) -> str | None:
        """Return the level that a configuration means, however it spells it."""
        meaning = _meaning(self.name, wanted)
        return next((level for level in self.levels if _meaning(self.name, level) == meaning), None)

    def why_missing(self, owner: str) -> str:
        return self.problems.get(owner, f"{self.file.name} has no row for them")


@dataclass(frozen=True)
class Attributes:
    file: Path
    cells: pd.DataFrame
    """Text, indexed as a `Column` is. Somebody may have several rows."""

    @property
    def names(self) -> list[str]:
        return [name for name in self.cells if name not in _IDS]

    def find(self, name: str) -> str | None:
        """Return a column's name as the table spells it."""
        alike = [known for known in self.names if known.casefold() == name.casefold()]
        return name if name in alike else next(iter(alike), None)

    def column(self, name: str, notes: Notes) -> Column:
        known = self.find(name)
        if known is None:
            raise UsageError(f"there is no column '{name}'.", suggest(name, self.names), self.file)
        column = Column(known, self.file)
        written = defaultdict(list)
        texts = self.cells[known].fillna(MISSING)
        blank = _BLANK - {"-"} if (texts == "+").any() else _BLANK
        for owner, cell in texts.items():
            column.problems[owner] = f"they have no value of '{known}'"
            if cell.casefold() not in blank:
                written[owner].append(cell)
        spellings = _spellings(known, written, notes)
        for owner, cells in written.items():
            values = list(dict.fromkeys(spellings[cell] for cell in cells))
            if len(values) == 1:
                column.labels[owner] = values[0]
            else:
                column.problems[owner] = f"their rows disagree on '{known}' ({listing(values)})"
        _read_numbers(column, notes)
        return column


def read_participants(root: Path, labels: Sequence[str], notes: Notes) -> Attributes:
    """Read the rows of `participants.tsv` for these labels, which are of everybody with data or results."""
    file = root / "participants.tsv"
    if not file.exists() and not file.is_symlink():
        remedy = "Write one, with the column participant_id and a column for each thing to compare."
        raise InputMissing("the file does not exist.", remedy, file)
    cells = read_table(file, ["participant_id"], free_names=True).cells
    cells.index = match_ids(cells["participant_id"].tolist(), "sub-", labels, file, notes)
    strangers = cells["participant_id"][cells.index.isna()]
    if len(strangers) and len(strangers) == len(cells):
        cause = f"none of its ids ({listing(strangers, 3)}) names a participant's folder."
        raise DataError(cause, f"Write them as the folders are named, such as sub-{labels[0]}.", file)
    if len(strangers) and not set(labels) <= set(cells.index):
        notes.add("dataset.unknown-ids", file=file.name, ids=strangers)
    return Attributes(file, cells[cells.index.notna()])


def read_sessions(root: Path, sessions: dict[str, list[str]], notes: Notes) -> Attributes:
    """Read all sessions tables as one. `sessions` holds the labels of each participant's sessions."""
    shared = root / "sessions.tsv"
    everybody = pd.DataFrame(columns=_IDS)
    if shared.exists():
        everybody = read_table(shared, _IDS, free_names=True).cells
    owners = match_ids(everybody["participant_id"].tolist(), "sub-", list(sessions), shared, notes)
    frames = [pd.DataFrame()]
    for label, known in sessions.items():
        tables = {shared: everybody[np.array(owners, object) == label]}
        file = root / f"sub-{label}" / f"sub-{label}_sessions.tsv"
        if file.exists():
            tables[file] = read_table(file, ["session_id"], free_names=True).cells
        for file, cells in tables.items():
            matches = match_ids(cells["session_id"].tolist(), "ses-", known, file, notes)
            rows = [row for row, session in enumerate(matches) if session is not None]
            frames.append(cells.iloc[rows].set_axis([f"{label}/{matches[row]}" for row in rows]))
    return Attributes(Path("sessions.tsv"), pd.concat(frames))


def match_ids(
    ids: list[str], prefix: str, labels: Sequence[str], file: Path, notes: Notes
) -> list[str | None]:
    """Return the label that each id means. A spreadsheet turns `01` into `1`, and people leave out `sub-`."""

    def simplify(label: str) -> str:
        return plain_number(label).casefold().lstrip("0")

    bare = [text[len(prefix) :] if text.casefold().startswith(prefix) else text for text in ids]
    exact = set(labels)
    unclaimed = defaultdict(list)
    for label in exact.difference(bare):
        unclaimed[simplify(label)].append(label)
    matches: list[str | None] = []
    guesses = []
    for text, label in zip(ids, bare, strict=True):
        near = unclaimed[simplify(label)]
        if label in exact:
            matches.append(label)
        elif len(near) == 1:
            matches.append(near[0])
            guesses.append(f"{text} as {prefix}{near[0]}")
        else:
            matches.append(None)
    if guesses:
        notes.add("dataset.ids-matched", file=file.name, matches=guesses)
    return matches


def _meaning(column: str, text: str) -> str:
    if _NUMBER.fullmatch(text):
        return plain_number(text.replace(",", "."))
    folded = " ".join(text.casefold().split())
    return _SYNONYMS.get(column.casefold(), {}).get(folded, folded)


def _spellings(column: str, written: dict[str, list[str]], notes: Notes) -> dict[str, str]:
    """Map each text in a column to the commonest of those that mean the same."""
    counts = Counter(chain.from_iterable(written.values()))
    usual: dict[str, str] = {}
    spellings, changed = {}, []
    for text, _ in counts.most_common():
        spellings[text] = usual.setdefault(_meaning(column, text), text)
        if spellings[text] != text and not _NUMBER.fullmatch(text):
            changed.append(f"'{text}' as '{spellings[text]}'")
    if changed:
        notes.add("dataset.spellings-merged", column=column, merges=changed)
    return spellings


def _read_numbers(column: Column, notes: Notes) -> None:
    """Give a column numbers if most of its values are numeric. Whoever has a word there has no value.

    The exceptions are a word that recurs among a few numbers, such as `placebo` beside two doses, and a few
    recurring values with a unit, such as `10 mg` and `20 mg`.
    """
    texts = {owner: "89" if text == _CAPPED_AGE else text for owner, text in column.labels.items()}
    split = {owner: split_quantity(text) for owner, text in texts.items()}
    quantities = {owner: quantity for owner, quantity in split.items() if quantity}
    if not quantities:
        return
    unit, factors = unit_factors(quantity.unit for quantity in quantities.values())
    numeric = {owner: quantity for owner, quantity in quantities.items() if quantity.unit in factors}
    counts = Counter(numeric.values())
    is_level_among_doses = len(texts) - len(numeric) > 1 and len(counts) <= 3
    are_labels = bool(unit) and len(counts) <= MOST_CODES and min(counts.values()) > 1
    has_other_units = bool(unit) and len(numeric) < len(quantities)
    if len(numeric) <= len(texts) / 2 or is_level_among_doses or are_labels or has_other_units:
        return
    try:
        numbers = to_numbers(quantity.number for quantity in numeric.values())
    except NotANumber as error:
        cause = f"in the column '{column.name}', {error}"
        raise DataError(cause, "Write it as digits with a decimal point.", column.file) from None
    numbers *= [factors[quantity.unit] for quantity in numeric.values()]
    column.numbers = dict(zip(numeric, numbers.tolist(), strict=True))
    for owner in texts.keys() - numeric.keys():
        column.problems[owner] = f"their '{column.name}' is '{texts[owner][:40]}', which is not a number"
    examples: dict[str, str] = {}
    for owner, quantity in numeric.items():
        if quantity.unit:
            examples.setdefault(quantity.unit, f"'{texts[owner]}' as {column.numbers[owner]:g}")
    if examples:
        notes.add("group.units-read", column=column.name, examples=examples.values())
    if _CAPPED_AGE in column.labels.values():
        notes.add("dataset.capped-age", column=column.name)
