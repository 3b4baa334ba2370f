"""Reads what an events sidecar says that the labels of each column mean."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bids_app.dataset.documents import merged
from bids_app.errors import UnbraidError

Glossary = dict[str, dict[str, str]]
"""The meaning of each label, by column."""


def read_glossary(sidecars: Sequence[Path]) -> Glossary:
    """Return each label's HED tags, or else the first sentence of its entry in `Levels`."""
    sidecar = {}
    with suppress(UnbraidError):  # a broken sidecar is reported where its units are read
        sidecar = merged(sidecars)
    glossary: Glossary = {}
    for column, about in sidecar.items():
        for key in ("Levels", "HED"):
            entries = about.get(key) if isinstance(about, dict) else None
            for label, text in entries.items() if isinstance(entries, dict) else ():
                if isinstance(text, dict):
                    text = text.get("Description")
                if isinstance(text, str) and text:
                    glossary.setdefault(column, {})[label] = text.partition(". ")[0][:300]
    return glossary
