"""Finds a participant's variable in whichever table holds it, and matches it to the recordings analysed."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from bids_app.dataset.attributes import Attributes, Column, match_ids
from bids_app.dataset.index import name_entities
from bids_app.dataset.tables import read_table
from bids_app.entities import Key
from bids_app.errors import listing
from bids_app.results import Notes


def session_row(key: Key) -> str:
    return f"{key.subject}/{key.session}"


def scan_row(key: Key) -> str:
    return f"{session_row(key)}/{key.datatype}/{key.task}/{key.acquisition}"


@dataclass(frozen=True)
class Source:
    """A table of variables."""

    table: Attributes
    row_of: Callable[[Key], str] | None = None
    """Gives the index of a unit's rows, unless the rows are participants'."""

    def column(self, name: str, keys: Collection[Key], notes: Notes) -> Column:
        """Return a column by participant. Numbers that differ between somebody's units are averaged."""
        column = self.table.column(name, notes)
        if self.row_of is None:
            return column
        rows = defaultdict(set)
        for key in keys:
            rows[key.subject].add(self.row_of(key))
        matched = replace(column, labels={}, numbers=None if column.numbers is None else {}, problems={})
        averaged = []
        for label in sorted(rows):
            known = sorted(rows[label] & (column.numbers or column.labels).keys())
            texts = list(dict.fromkeys(column.labels[row] for row in known))
            if not known:
                matched.problems[label] = column.why_missing(min(rows[label]))
            elif column.numbers is not None and matched.numbers is not None:
                matched.numbers[label] = float(np.mean([column.numbers[row] for row in known]))
                matched.labels[label] = texts[0] if len(texts) == 1 else f"{matched.numbers[label]:.12g}"
                if len(texts) > 1:
                    averaged.append(f"sub-{label}")
            elif len(texts) == 1:
                matched.labels[label] = texts[0]
            else:
                matched.problems[label] = f"their recordings differ in '{column.name}' ({listing(texts)})"
        if averaged:
            notes.add("group.variable-averaged", column=column.name, participants=averaged)
        return matched


def as_source(table: Attributes, keys: Collection[Key], notes: Notes) -> Source:
    """Return a table that is indexed by participant, by session instead if it has a row for each."""
    name = next((name for name in table.cells if name.casefold() == "session_id"), None)
    if name is None or not table.cells.index.has_duplicates:
        return Source(table)
    sessions = defaultdict(set)
    for key in keys:
        sessions[key.subject].add(key.session)
    frames = []
    for label, cells in table.cells.groupby(level=0):
        matches = match_ids(cells[name].tolist(), "ses-", sorted(sessions[str(label)]), table.file, notes)
        frames.append(cells.set_axis([f"{label}/{session}" for session in matches]))
    by_session = pd.concat(frames)
    if not by_session.index.isin(list(map(session_row, keys))).any():
        return Source(table)
    return Source(replace(table, cells=by_session), session_row)


def read_phenotypes(root: Path, labels: Sequence[str], notes: Notes) -> list[Attributes]:
    """Read the tables in `phenotype`. Each column also goes by its file's name, as `bdi.total` does."""
    tables = []
    for file in sorted(root.glob("phenotype/[!.]*.tsv")):
        cells = read_table(file, ["participant_id"], free_names=True).cells
        cells.index = match_ids(cells["participant_id"].tolist(), "sub-", labels, file, notes)
        cells = cells[cells.index.notna()]
        qualified = cells[Attributes(file, cells).names].add_prefix(f"{file.stem}.")
        tables.append(Attributes(file, pd.concat([cells, qualified], axis=1)))
    return tables


def read_scans(root: Path, keys: Collection[Key]) -> Source:
    """Read the scans tables of these units as one."""
    frames = [pd.DataFrame()]
    for subject, session in sorted({(key.subject, key.session) for key in keys}):
        folder = root / f"sub-{subject}" / (f"ses-{session}" if session else "")
        file = folder / f"{Key(subject, session).stem}_scans.tsv"
        if not file.exists():
            continue
        cells = read_table(file, ["filename"], free_names=True).cells
        rows = []
        for text in cells["filename"]:
            path = PurePosixPath(text.replace("\\", "/"))
            entities = name_entities(path.name)
            datatype = path.name.partition(".")[0].rpartition("_")[2]
            rows.append(
                scan_row(Key(subject, session, entities.get("task", ""), entities.get("acq", ""), datatype))
            )
        frames.append(cells.drop(columns="filename").set_axis(rows))
    return Source(Attributes(Path("scans.tsv"), pd.concat(frames)), scan_row)
