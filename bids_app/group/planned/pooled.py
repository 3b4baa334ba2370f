"""Everybody's planned measures in one table, which a program for statistics reads as it is."""

from collections.abc import Collection

import pandas as pd

from bids_app.dataset.tables import MISSING, NotANumber, to_numbers
from bids_app.entities import Key
from bids_app.group.cohort import Cohort
from bids_app.group.planned.tables import ABOUT
from bids_app.planned.tables import COLUMNS, MEASURES
from bids_app.results import Table

_WHOSE = {
    "participant_id": "Whose row it is.",
    "session": "The session, with its prefix so that no program takes it for a number.",
    "task": "The task.",
    "acquisition": "The acquisition.",
}
_SIDECAR_KEYS = ("Description", "Sources", "Parameters", "FormatVersion", "Fingerprint")


def pooled_measures(cohort: Cohort, participants: pd.DataFrame) -> Table | None:
    """Return everybody's rows of `_measures.tsv`, followed by their columns of participants.tsv."""
    frames, whose = [], []
    for label, result in cohort.results():
        rows = result.table(MEASURES)
        key = result.provenance.key if result.provenance else Key()
        session = f"ses-{key.session}" if key.session else MISSING
        if len(rows):
            frames.append(rows)
            whose += [
                (label, f"sub-{label}", session, key.task or MISSING, key.acquisition or MISSING)
            ] * len(rows)
    if not frames:
        return None
    table = pd.DataFrame(whose, columns=["label", *_WHOSE])
    labels = table.pop("label")
    table = table.drop(columns=[name for name in ("task", "acquisition") if table[name].nunique() == 1])
    table = table.join(pd.concat(frames, ignore_index=True))
    table["note"] = _plain_texts(table["note"])

    descriptions = COLUMNS | _WHOSE
    participants = participants[~participants.index.duplicated()]
    for name, cells in participants.drop(columns="participant_id", errors="ignore").items():
        column = _free_name(str(name), [*descriptions, *_SIDECAR_KEYS])
        table[column] = _typed(cells.reindex(labels.unique())).loc[labels].to_numpy()
        descriptions[column] = f"The column '{name}' of participants.tsv."
    return Table(table, ABOUT[MEASURES], descriptions)


def _free_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _typed(cells: pd.Series) -> pd.Series:
    """Return a column as numbers if all its cells are, and else as text."""
    if cells.dtype.kind in "fiu":
        return cells
    texts = cells.astype(object).where(cells.notna(), MISSING).map(str)
    try:
        return pd.Series(to_numbers(texts), cells.index)
    except NotANumber:
        return _plain_texts(texts)


def _plain_texts(cells: pd.Series) -> pd.Series:
    """Replace straight quotes, at which R's `read.table` would run on into the following rows."""
    texts = cells.astype(object).where(cells.notna(), MISSING)
    return texts.map(lambda text: text.replace("'", "\u2019").replace('"', "\u201d"))
