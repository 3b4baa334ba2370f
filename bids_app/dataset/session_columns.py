"""Reads the columns of participants.tsv that are about one session each, such as `sess1_Med`."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from bids_app.dataset.attributes import Attributes

_SESSION = "(?:sess?(?:ion)?|visit|day)"
_NUMBERED = re.compile(rf"(?i)(?<![a-z]){_SESSION}[-_ .]?([0-9]+)|([0-9]+)(?:st|nd|rd|th)[-_ .]?{_SESSION}")
_SEPARATORS = "-_ ."


def session_variables(columns: Sequence[str], sessions: Collection[str]) -> dict[str, dict[str, str]]:
    """Return each variable that has a column for several of these sessions, with each session's column.

    Examples
    --------
    >>> session_variables(["age", "sess1_Med", "sess2_Med"], ["01", "02"])
    {'Med': {'01': 'sess1_Med', '02': 'sess2_Med'}}
    """
    variables: dict[str, dict[str, str]] = defaultdict(dict)
    for column in columns:
        session, variable = _split(column, sessions)
        if session and variable:
            variables[variable].setdefault(session, column)
    return {variable: by_session for variable, by_session in variables.items() if len(by_session) > 1}


def by_session(
    participants: Attributes, columns: Mapping[str, str], sessions: Mapping[str, Sequence[str]]
) -> pd.Series:
    """Return the cells of each session's column, indexed by `label/session`.

    `sessions` holds the sessions that each participant has.
    """
    index, cells = [], []
    for session, column in columns.items():
        for label, cell in participants.cells[column].items():
            if session in sessions.get(str(label), ()):
                index.append(f"{label}/{session}")
                cells.append(cell)
    return pd.Series(cells, index, dtype=object)


def session_named(text: str, sessions: Collection[str]) -> str | None:
    """Return the session that a text names by its label or its number, as `2` names `02` or `visit2`."""
    text = text.casefold().removeprefix("ses-")
    named = [session for session in sessions if session.casefold() == text]
    if not named and _number(text) is not None:
        named = [session for session in sessions if _number(session) == _number(text)]
    return named[0] if len(named) == 1 else None


def names_a_session(column: str, sessions: Collection[str]) -> bool:
    return bool(_NUMBERED.search(column) or _split(column, sessions)[0])


def _split(column: str, sessions: Collection[str]) -> tuple[str | None, str]:
    """Return the session that a column's name holds, and the rest of that name."""
    numbered = _NUMBERED.search(column)
    if numbered:
        session = session_named(numbered[1] or numbered[2], sessions)
        return session, _without(column, numbered)
    for session in sorted(sessions):
        if session[:1].isalpha():  # a bare number in a name is more often that of an item
            named = re.search(rf"(?i)(?<![a-z0-9])(ses-)?{re.escape(session)}(?![a-z0-9])", column)
            if named:
                return session, _without(column, named)
    return None, column


def _without(column: str, part: re.Match[str]) -> str:
    sides = column[: part.start()], column[part.end() :]
    return "_".join(filter(None, (side.strip(_SEPARATORS) for side in sides)))


def _number(label: str) -> int | None:
    found = re.fullmatch(rf"(?i)(?:{_SESSION}|[stv])?([0-9]{{1,6}})(?:\.0)?", label)
    return int(found[1]) if found else None
