"""Gives each session its level of a `[factor]` from columns of participants.tsv, as in a crossover study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from bids_app.dataset.attributes import Attributes, Column
from bids_app.dataset.events import in_order
from bids_app.dataset.session_columns import by_session, session_named
from bids_app.errors import DataError, UsageError, listing, suggest
from bids_app.group.settings import FactorSettings
from bids_app.group.study import Study
from bids_app.results import Notes


def uses_columns(table: FactorSettings, study: Study) -> bool:
    """Return whether a factor's levels come from participants.tsv, and not from the sessions' labels."""
    if table.columns or table.of != "session":
        return bool(table.columns)
    members = [member for members in table.levels.values() for member in members]
    if any(session_named(member, study.session_labels) for member in members):
        return False
    return all(study.optional_participants.find(member) for member in members)


def levels_by_session(name: str, table: FactorSettings, study: Study, notes: Notes) -> Column:
    """Return the level of each `label/session`."""
    if not table.columns:
        return _from_named_sessions(name, table.levels, study, notes)
    columns = _column_of_each_session(name, table.columns, study)
    cells = by_session(study.participants, columns, study.sessions_of)
    column = Attributes(study.participants.file, cells.to_frame(name)).column(name, notes)
    if not table.levels:
        if all(session_named(level, study.session_labels) for level in column.levels):
            notes.add("group.levels-are-sessions", factor=name, levels=column.levels)
        return column
    level_of = {}
    for level, texts in table.levels.items():
        for text in texts:
            value = column.level(text)
            if value is None:
                cause = f"[factor.{name}]: no session has '{text}' in {listing(columns.values())}."
                raise UsageError(cause, suggest(text, column.levels), column.file)
            level_of[value] = level
    labels = {row: level_of[value] for row, value in column.labels.items() if value in level_of}
    return replace(column, labels=labels, numbers=None)


def _column_of_each_session(
    name: str, given: Mapping[str, str] | Sequence[str], study: Study
) -> dict[str, str]:
    sessions = in_order(study.session_labels)
    if not isinstance(given, Mapping):
        if len(given) != len(sessions):
            cause = f"[factor.{name}] lists {len(given)} columns, but the sessions are {listing(sessions)}."
            raise UsageError(cause, 'Say which is whose, as columns = { "01" = "first_drug" }.')
        given = dict(zip(sessions, given, strict=True))
    columns = {}
    for text, column in given.items():
        session = session_named(text, sessions)
        if session is None:
            raise UsageError(f"[factor.{name}]: nobody has the session '{text}'.", suggest(text, sessions))
        columns[session] = study.participants.column(column, Notes()).name
    if len(set(columns.values())) < max(len(columns), 2):
        cause = f"[factor.{name}] needs a different column for each of two sessions or more."
        raise UsageError(cause, f"The sessions are {listing(sessions)}.")
    return columns


def _from_named_sessions(
    name: str, levels: Mapping[str, Sequence[str]], study: Study, notes: Notes
) -> Column:
    """Read columns whose cells name the session in which each participant had a level."""
    found = Column(name, study.participants.file)
    for level, columns in levels.items():
        for column in columns:
            for label, text in study.participants.column(column, notes).labels.items():
                session = session_named(text, study.sessions_of.get(label, ()))
                if session and found.labels.setdefault(f"{label}/{session}", level) != level:
                    cause = f"sub-{label} has the session '{session}' in two levels of [factor.{name}]."
                    raise DataError(cause, f"Correct the column '{column}'.", found.file)
    if not found.labels:
        cause = f"the columns under 'levels' of [factor.{name}] name no session."
        raise UsageError(
            cause, "If their cells are each session's level, list them as 'columns'.", found.file
        )
    return found
