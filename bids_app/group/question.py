"""Reads a comparison against the dataset's tables: its factors, and who belongs to which level."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from bids_app.dataset.attributes import Attributes, Column, read_participants, read_sessions
from bids_app.entities import Key
from bids_app.errors import DataError, UsageError, listing, suggest
from bids_app.group.settings import Comparison, factor_setting, name_and_levels
from bids_app.results import Notes, counted

ENTITIES = {"session": "ses-", "task": "task-", "acquisition": "acq-"}
"""What a participant's recordings may differ in, with its prefix in file names."""
MOST_LEVELS = 12
_MOST_CODES = 5


@dataclass(frozen=True)
class Study:
    """The dataset's tables, each read when it is first needed."""

    root: Path
    labels: Sequence[str]
    """Names all participants, selected or not."""
    keys: Collection[Key]
    """Names the selected units."""
    notes: Notes

    @cached_property
    def participants(self) -> Attributes:
        return read_participants(self.root, self.labels, self.notes)

    @cached_property
    def sessions(self) -> Attributes:
        sessions = defaultdict(set)
        for key in self.keys:
            sessions[key.subject].add(key.session)
        return read_sessions(self.root, {label: sorted(sessions[label]) for label in sessions}, self.notes)

    @property
    def selected(self) -> list[str]:
        return sorted({key.subject for key in self.keys})

    def entity(self, name: str) -> Column:
        """Return the session, task or acquisition of each unit as a column, indexed by `str(key)`."""
        labels = {str(key): getattr(key, name) for key in self.keys if getattr(key, name)}
        return Column(name, self.root, labels)


@dataclass(frozen=True)
class Factor:
    column: Column
    levels: list[str]
    """They are in the order of the comparison. A slope has none."""
    is_listed: bool = False
    """Says whether the configuration named the levels."""

    @property
    def name(self) -> str:
        return self.column.name


@dataclass
class Question:
    between: Factor | None = None
    within: Factor | None = None
    covariates: list[Column] = field(default_factory=list)
    selecting: list[tuple[Column, list[str]]] = field(default_factory=list)
    """Holds the columns of the key `participants`, each with the levels that it keeps."""
    excluded: dict[str, str] = field(default_factory=dict)
    """Gives the reason for each label that the tables rule out."""
    unwanted: set[str] = field(default_factory=set)
    """Names those of them who have a level that was not asked for, which is no cause for a warning."""
    notes: Notes = field(default_factory=Notes)

    @property
    def values(self) -> list[object]:
        """Return all that the tables contributed, for a fingerprint."""
        columns = [factor.column for factor in (self.between, self.within) if factor]
        columns += self.covariates + [column for column, _ in self.selecting]
        cells = [sorted(column.labels.items()) for column in columns]
        return [cells, self.excluded, [note.text for note in self.notes]]

    def level_of(self, key: Key) -> str | None:
        """Return the level of `within` that a unit belongs to, if it is among those compared."""
        assert self.within is not None
        labels = self.within.column.labels
        level = labels.get(str(key)) or labels.get(f"{key.subject}/{key.session}")
        return level if level in self.within.levels else None

    def takes(self, key: Key) -> bool:
        return key.subject not in self.excluded and (self.within is None or self.level_of(key) is not None)

    def result_key(self, key: Key, comparison: str) -> Key:
        """Return the key of the comparison's result that a unit contributes to."""
        compared = {self.within.name: ""} if self.within and self.within.name in ENTITIES else {}
        return replace(key.group, comparison=comparison, **compared)


def ask(comparison: Comparison, study: Study, labels: Sequence[str]) -> Question:
    """Read a comparison of the participants with these labels, or raise an error that says why not."""
    question = Question()
    for name, wanted in comparison.participants.items():
        column = study.participants.column(name, question.notes)
        levels = _levels(column, wanted)
        question.selecting.append((column, levels))
        _keep_levels(question, column, levels, labels)
    if comparison.between is not None:
        question.between = _between(question, *name_and_levels(comparison.between), study, labels)
    for name in dict.fromkeys(comparison.covariates or ()):
        column = _covariate(name, study, question.notes)
        question.covariates.append(column)
        _keep_values(question, column, column.numbers or column.labels, labels)
    if comparison.within is not None:
        question.within = _within(*name_and_levels(comparison.within), study, question.notes)
    between = question.between
    if between:
        problem = too_few(between, [label for label in labels if label not in question.excluded])
        if problem:
            remedy = "Name the other levels, or merge this one with another."
            raise DataError(problem, remedy if len(between.levels) > 2 else "", between.column.file)
    return question


def _between(
    question: Question, name: str, wanted: Sequence[str], study: Study, labels: Sequence[str]
) -> Factor:
    if study.participants.find(name) is None and (name in ENTITIES or study.sessions.find(name)):
        raise UsageError(f"'{name}' is no column of participants.tsv.", f'Write within = "{name}".')
    column = study.participants.column(name, question.notes)
    if column.numbers and not wanted:
        _keep_values(question, column, column.numbers, labels)
        if _may_be_codes(column, 2):
            setting = factor_setting("between", column.name, column.levels)
            question.notes.add("group.factor-may-be-codes", column=column.name, setting=setting)
        return Factor(column, [])
    remaining = {column.labels.get(label) for label in labels if label not in question.excluded}
    levels = _levels(column, wanted) or [level for level in column.levels if level in remaining]
    _keep_levels(question, column, levels, labels)
    _check_number_of_levels(column, levels)
    return Factor(column, levels, bool(wanted))


def _covariate(name: str, study: Study, notes: Notes) -> Column:
    """Read a covariate. As in a formula, `C(site)` makes categories of numbers."""
    if name.startswith("C(") and name.endswith(")") and study.participants.find(name) is None:
        return replace(study.participants.column(name[2:-1], notes), numbers=None)
    column = study.participants.column(name, notes)
    if _may_be_codes(column, 3):
        notes.add("group.covariate-may-be-codes", column=column.name)
    return column


def _may_be_codes(column: Column, least: int) -> bool:
    values = set((column.numbers or {}).values())
    return least <= len(values) <= _MOST_CODES and all(value.is_integer() for value in values)


def _within(name: str, wanted: Sequence[str], study: Study, notes: Notes) -> Factor:
    if name in ENTITIES:
        column = study.entity(name)
        wanted = [label.removeprefix(ENTITIES[name]) for label in wanted]
    elif study.sessions.find(name):
        column = study.sessions.column(name, notes)
    else:
        cause = f"'{name}' is neither session, task, acquisition nor a column of a sessions.tsv."
        raise UsageError(cause, suggest(name, [*ENTITIES, *study.sessions.names]))
    levels = _levels(column, wanted) or column.levels
    _check_number_of_levels(column, levels)
    return Factor(column, levels, bool(wanted))


def _levels(column: Column, wanted: Sequence[str]) -> list[str]:
    """Return the levels that a configuration names, as the data spell them."""
    levels = []
    for text in wanted:
        level = text if text in column.levels else column.level(text)
        if level is None:
            cause = f"nobody has {column.name} = '{text}'."
            raise UsageError(cause, suggest(text, column.levels), column.file)
        levels.append(level)
    return list(dict.fromkeys(levels))


def _keep_values(question: Question, column: Column, have: Collection[str], labels: Sequence[str]) -> None:
    for label in labels:
        if label not in have and label not in question.excluded:
            question.excluded[label] = column.why_missing(label)


def _keep_levels(question: Question, column: Column, levels: list[str], labels: Sequence[str]) -> None:
    for label in labels:
        if label in column.labels and column.labels[label] not in levels and label not in question.excluded:
            question.excluded[label] = f"their '{column.name}' is '{column.labels[label]}'"
            question.unwanted.add(label)
    _keep_values(question, column, column.labels, labels)


def _check_number_of_levels(column: Column, levels: list[str]) -> None:
    if len(levels) < 2:
        found = f"only '{levels[0]}'" if levels else "no value"
        cause = f"'{column.name}' has {found} here, so there is nothing to compare."
        raise DataError(cause, file=column.file)
    if len(levels) > MOST_LEVELS:
        values = f"{len(levels)} values ({listing(levels, 4)})"
        cause = f"'{column.name}' has {values}, and the limit is {MOST_LEVELS}."
        raise DataError(cause, f"List the ones to compare, as {{ {column.name} = [...] }}.", column.file)


def too_few(between: Factor, labels: Sequence[str]) -> str:
    """Say why these participants cannot be compared, or nothing if they can."""
    counts = Counter(between.column.labels[label] for label in labels)
    if not between.levels and (len(counts) < 2 or len(labels) < 3):
        have = f"{counted(len(labels), 'participant')} with {counted(len(counts), 'value')}"
        return f"a slope needs three participants who differ in '{between.name}', but there are {have}."
    for level in between.levels:
        if counts[level] < 2:
            names = [f"sub-{label}" for label in labels if between.column.labels[label] == level]
            who = f"only {names[0]}" if names else "nobody"
            return f"{who} is left with {between.name} = '{level}', and each level needs two people."
    return ""
