"""Calls a term that is a code by the name that its result stores, as in `FACES (131)`."""

import re
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from bids_app.errors import listing
from bids_app.report.plotting.style import NamedCode
from bids_app.results import Note, Result
from bids_app.results.notes import codes_of, make_note

_AFTER_A_TERM = ("@", ":", " (", " [", ", ")
"""What follows the term in the name of one of its arrays or coefficients."""
_TERM_COLUMNS = ("term", "condition", "contrast", "measure")
_TERM_FACTS = {*_TERM_COLUMNS, "terms", "conditions", "contrasts", "measures"}
_QUOTES_A_KEY = re.compile(r'(\.|= \[?|")\{(term|label|condition|contrast|measure)|\}\S* =')


def names_of(result: Result) -> dict[str, str]:
    return result.provenance.names if result.provenance else {}


def called(result: Result, stored: object) -> str:
    """Return what a reader sees of a term, a label or a stored name. One without a name stays as it is."""
    text, names = str(stored), names_of(result)
    if text in names:
        return NamedCode(names[text], text)
    for code in sorted(names, key=len, reverse=True):
        if text.startswith(code) and text[len(code) :].startswith(_AFTER_A_TERM):
            return NamedCode(names[code], code, text[len(code) :])
    return text


def all_called(result: Result, stored: Iterable[object]) -> str:
    """List some terms, labels or stored names as a reader sees them."""
    return listing(called(result, name) for name in stored)


def level_called(result: Result, factor: str, level: str) -> str:
    """Return what a reader sees of a factor's level. Session 1 is not the condition that has this code."""
    return called(result, level) if factor == "condition" and level in names_of(result) else level


def with_names(result: Result, rows: pd.DataFrame) -> pd.DataFrame:
    """Return a table whose columns of terms call the codes by their names."""
    if not names_of(result):
        return rows
    named = rows.copy()
    for column in rows.columns.intersection(_TERM_COLUMNS):
        cells = rows[column].astype(object)
        shown = {cell: str(called(result, cell)) for cell in cells.dropna().unique()}
        named[column] = cells.map(shown)
    return named


def reworded(result: Result, note: Note) -> Note:
    """Return a note whose terms are called by their names, unless it says what to put in a configuration."""
    topic = note.code.partition(".")[0]
    facts = dict(note.facts)
    for key in facts.keys() & (_TERM_FACTS | {"labels"} if topic == "plan" else _TERM_FACTS):
        if isinstance(facts[key], list):
            facts[key] = [called(result, term) for term in facts[key]]
        elif isinstance(facts[key], str):
            facts[key] = called(result, facts[key])
    if not names_of(result) or facts == note.facts:
        return note
    try:
        if _QUOTES_A_KEY.search(codes_of(topic)[note.code].wording):
            return note
        return replace(note, text=make_note(note.code, note.count, **facts).text)
    except (
        OSError,
        LookupError,
        TypeError,
        ValueError,
    ):  # the code is another package's, or another release's
        return note
