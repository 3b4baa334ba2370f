"""Reads a comparison against the dataset's tables: its factors, and who belongs to which level."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from pathlib import Path

import pandas as pd

from bids_app.dataset.attributes import MOST_CODES, Attributes, Column, read_participants, read_sessions
from bids_app.dataset.behaviour import Behaviour, read_behaviour
from bids_app.dataset.index import Unit
from bids_app.dataset.quantities import missing_codes, resemble_numbers
from bids_app.dataset.settings import EventSettings
from bids_app.dataset.tables import is_number
from bids_app.dataset.variables import Source, as_source, read_phenotypes, read_scans, session_row
from bids_app.entities import Key
from bids_app.errors import DataError, InputMissing, UnbraidError, UsageError, listing, suggest
from bids_app.group.factorial import Between, Cell, Factorial, Kind, Within
from bids_app.group.settings import Comparison, FactorSettings, Range, factor_setting, factors_of
from bids_app.results import Notes, counted

ENTITIES = {"session": "ses-", "task": "task-", "acquisition": "acq-"}
"""What a participant's recordings may differ in, with its prefix in file names."""
MOST_LEVELS = 12


@dataclass(frozen=True)
class Study:
    """The dataset's tables, each read when it is first needed."""

    root: Path
    labels: Sequence[str]
    """Names all participants, selected or not."""
    keys: Collection[Key]
    """Names the selected units."""
    notes: Notes
    factors: Mapping[str, FactorSettings] = field(default_factory=dict)
    """Holds the configuration's `[factor]` tables."""
    units: Sequence[Unit] = ()
    """Holds the selected units that are in the dataset, for their events."""
    events: EventSettings | None = None

    @cached_property
    def participants(self) -> Attributes:
        return read_participants(self.root, self.labels, self.notes)

    @cached_property
    def sessions(self) -> Attributes:
        sessions = defaultdict(set)
        for key in self.keys:
            sessions[key.subject].add(key.session)
        return read_sessions(self.root, {label: sorted(sessions[label]) for label in sessions}, self.notes)

    @cached_property
    def phenotypes(self) -> list[Attributes]:
        return read_phenotypes(self.root, self.labels, self.notes)

    @cached_property
    def scans(self) -> Source:
        return read_scans(self.root, self.keys)

    @cached_property
    def behaviour(self) -> Behaviour:
        return read_behaviour([unit for unit in self.units if unit.key in self.keys], self.events)

    def is_of_events(self, name: str) -> bool:
        """Return whether a column is one of the events, and of no other table."""
        for sources in self._sources():
            if any(source.table.find(name) for source in sources):
                return False
        return self.behaviour.has(name)

    def participants_table(self) -> pd.DataFrame:
        """Return the columns of participants.tsv that can be read, by label, as numbers where they are."""
        columns = {}
        with suppress(UnbraidError):
            for name in self.participants.names:
                with suppress(UnbraidError):
                    column = self.participants.column(name, Notes())
                    columns[name] = pd.Series(column.numbers or column.labels)
        return pd.DataFrame(columns, index=list(self.labels))

    def source(self, name: str) -> Source:
        """Return the first table that has values in a column, or raise an error that says why none has."""
        names, empty = [], []
        for sources in self._sources():
            having = [source for source in sources if source.table.find(name)]
            filled = [source for source in having if source.table.column(name, Notes()).labels]
            if len(filled) > 1:
                files = [source.table.file for source in filled]
                cause = f"'{name}' is a column of {listing(file.name for file in files)}."
                raise UsageError(cause, f'Say which, as "{files[0].stem}.{name}".', files[0].parent)
            if filled:
                return filled[0]
            empty += having
            for source in sources:
                names += source.table.names
        if empty:
            return empty[0]
        names += self.behaviour.sums
        raise UsageError(f"there is no column '{name}'.", suggest(name, names), self.participants.file)

    def _sources(self) -> Iterator[list[Source]]:
        """Yield the tables of each kind. A kind is read only if those before it lack the column."""
        if os.path.lexists(self.root / "participants.tsv"):
            yield [as_source(self.participants, self.keys, self.notes)]
        yield [Source(self.sessions, session_row)]
        yield [as_source(table, self.keys, self.notes) for table in self.phenotypes]
        yield [self.scans]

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
    of: Kind = "unit"
    """Says what the levels of a within factor are made of. Without levels, it takes all that there are."""
    members: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Gives the conditions or regions of each level. The column gives the level of each unit."""
    pools: str = ""
    """Names the entity, such as `task`, whose labels a `[factor]` table sorts into the levels."""

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def entity(self) -> str:
        """Return the entity in which the levels of a within factor differ, if there is one."""
        return self.pools or (self.name if self.of == "unit" and self.name in ENTITIES else "")

    def level_of(self, key: Key) -> str | None:
        """Return the level that a unit belongs to, if it is among those compared."""
        labels = self.column.labels
        level = labels.get(str(key)) or labels.get(f"{key.subject}/{key.session}")
        return level if level in self.levels else None


@dataclass
class Question:
    between: Factor | None = None
    within: Factor | None = None
    """This and `between` are the first factor of their kind."""
    covariates: list[Column] = field(default_factory=list)
    selecting: list[tuple[Column, list[str]]] = field(default_factory=list)
    """Holds the columns of the key `participants`, each with the levels that it keeps."""
    excluded: dict[str, str] = field(default_factory=dict)
    """Gives the reason for each label that the tables rule out."""
    unwanted: set[str] = field(default_factory=set)
    """Names those of them who have a level that was not asked for, which is no cause for a warning."""
    notes: Notes = field(default_factory=Notes)
    ask_again: "Callable[[Collection[Key]], Question] | None" = None
    """Is set if a variable belongs to sessions or scans, so that its values depend on the units analysed."""
    further_between: list[Factor] = field(default_factory=list)
    further_within: list[Factor] = field(default_factory=list)

    @property
    def all_between(self) -> list[Factor]:
        return [self.between, *self.further_between] if self.between else []

    @property
    def all_within(self) -> list[Factor]:
        return [self.within, *self.further_within] if self.within else []

    def within_of(self, kind: Kind) -> list[Factor]:
        return [factor for factor in self.all_within if factor.of == kind]

    def with_within(self, factors: Sequence[Factor]) -> "Question":
        """Return the question with these within factors in place of its present ones."""
        return replace(self, within=factors[0] if factors else None, further_within=list(factors[1:]))

    def factorial(self, keys: Collection[Key] = ()) -> Factorial:
        """Return the design, with these units sorted into the levels of the within factors."""
        within = []
        for factor in self.all_within:
            levels = dict(factor.members)
            if factor.of == "unit":
                for level in factor.levels:
                    levels[level] = [str(key) for key in keys if factor.level_of(key) == level]
            within.append(Within(factor.name, factor.of, levels))
        between = [self._variable(factor.column, factor.levels) for factor in self.all_between]
        covariates = []
        for column in self.covariates:
            covariates.append(self._variable(column, [] if column.numbers else column.levels))
        return Factorial(between, within, covariates)

    @staticmethod
    def _variable(column: Column, levels: list[str]) -> Between:
        return Between(column.name, levels, column.labels if levels else column.numbers or {})

    def of_units(self, keys: Collection[Key]) -> "Question":
        """Return the question with the values of these units' sessions."""
        return self.ask_again(keys) if self.ask_again else self

    @property
    def values(self) -> list[object]:
        """Return all that the tables contributed, for a fingerprint."""
        columns = [factor.column for factor in self.all_between + self.all_within]
        columns += self.covariates + [column for column, _ in self.selecting]
        cells = [sorted(column.labels.items()) for column in columns]
        return [cells, self.excluded, [note.text for note in self.notes]]

    @property
    def unit_cells(self) -> list[Cell]:
        """Return each combination of the levels that units belong to. Without such factors it is one."""
        return list(product(*(factor.levels for factor in self.within_of("unit"))))

    def cell_of(self, key: Key) -> Cell:
        """Return a unit's level of each factor of units, which is empty where it has none."""
        return tuple(factor.level_of(key) or "" for factor in self.within_of("unit"))

    def takes(self, key: Key) -> bool:
        return key.subject not in self.excluded and all(self.cell_of(key))

    def result_key(self, key: Key, comparison: str) -> Key:
        """Return the key of the comparison's result that a unit contributes to."""
        compared = {factor.entity: "" for factor in self.all_within if factor.entity}
        return replace(key.group, comparison=comparison, **compared)


def ask(comparison: Comparison, study: Study, labels: Sequence[str]) -> Question:
    """Read a comparison of the participants with these labels, or raise an error that says why not."""
    return _ask(comparison, study, labels, study.keys)


def _ask(comparison: Comparison, study: Study, labels: Sequence[str], analysed: Collection[Key]) -> Question:
    question = Question()
    subjects = {key.subject for key in analysed}
    keys = [*analysed, *(key for key in study.keys if key.subject not in subjects)]

    def read(name: str) -> Column:
        if study.is_of_events(name):
            question.ask_again = partial(_ask, comparison, study, labels)
            return study.behaviour.column(name, keys, analysed, question.notes)
        source = study.source(name)
        column = source.column(name, keys, question.notes)
        if source.row_of:
            question.ask_again = partial(_ask, comparison, study, labels)
        if source.table.file.name != "participants.tsv":
            question.notes.add("group.variable-found", column=column.name, file=column.file.name)
        return column

    for name, wanted in comparison.participants.items():
        column = read(name)
        if isinstance(wanted, Range):
            question.selecting.append((column, [wanted.in_words]))
            _keep_range(question, column, wanted, labels)
        else:
            levels = _levels(column, wanted)
            question.selecting.append((column, levels))
            _keep_levels(question, column, levels, labels)
    between = []
    for name, listed in factors_of(comparison.between):
        _refuse_repeated(name, study)
        between.append(_between(question, read(name), listed, labels))
    if between:
        question.between, *question.further_between = between
    for name in dict.fromkeys(comparison.covariates or ()):
        column = _covariate(name, read, question.notes)
        question.covariates.append(column)
        _keep_values(question, column, column.numbers or column.labels, labels)
    within = [_within(name, listed, study, question.notes) for name, listed in factors_of(comparison.within)]
    if within:
        question.within, *question.further_within = within
    _check_crossing(question)
    slopes = [factor.column for factor in between if not factor.levels]
    included = [label for label in labels if label not in question.excluded]
    for column in slopes + question.covariates:
        _note_missing_codes(column, included, question.notes)
    question.notes.extend(study.notes)
    for factor in between:
        problem = too_few(factor, included)
        if problem:
            remedy = "Name the other levels, or merge this one with another."
            raise DataError(problem, remedy if len(factor.levels) > 2 else "", factor.column.file)
    problem = too_few_in_a_cell(between, included)
    if problem:
        raise DataError(problem, "Leave out a factor, or make it a covariate.", between[0].column.file)
    return question


def _check_crossing(question: Question) -> None:
    """Refuse a factor that is there twice, and factors of conditions or regions that leave a cell empty."""
    names = Counter(factor.name for factor in question.all_between + question.all_within)
    for name, count in names.items():
        if count > 1:
            raise UsageError(f"the factor '{name}' is named twice.")
    kinds: tuple[Kind, ...] = ("condition", "region")
    for kind in kinds:
        factors = question.within_of(kind)
        if len(factors) < 2:
            continue
        if not all(factor.levels for factor in factors):
            cause = f"'{kind}' stands for every {kind}, so no other factor of {kind}s can be crossed with it."
            raise UsageError(cause, "Leave one of them out.")
        crossed = question.with_within(factors).factorial()
        for cell in crossed.cells:
            if not crossed.members(cell, kind):
                cause = f"no {kind} has {cell_in_words(factors, cell)}, so that cell is empty."
                raise UsageError(cause, f"Each combination of the factors' levels needs a {kind}.")


def cell_in_words(factors: Sequence[Factor], cell: Cell) -> str:
    return " and ".join(f"{factor.name} = '{level}'" for factor, level in zip(factors, cell, strict=True))


def _refuse_repeated(name: str, study: Study) -> None:
    """Refuse as `between` what differs within participants, and not between them."""
    if name in ENTITIES or name in study.factors:
        is_repeated = study.participants.find(name) is None
    elif not study.is_of_events(name) and study.source(name).table is study.sessions:
        by_session = study.sessions.column(name, Notes())
        column = study.source(name).column(name, study.keys, Notes())
        n_people = len({row.partition("/")[0] for row in by_session.labels})
        is_repeated = len(by_session.levels) > 1 and (
            len(column.levels) < 2 or len(column.labels) < n_people / 2
        )
    else:
        is_repeated = False
    if is_repeated:
        raise UsageError(
            f"'{name}' differs within participants, and not between them.", f'Write within = "{name}".'
        )


def _between(question: Question, column: Column, wanted: Sequence[str], labels: Sequence[str]) -> Factor:
    if column.numbers and not wanted:
        _keep_values(question, column, column.numbers, labels)
        if _may_be_codes(column, 2):
            setting = factor_setting("between", column.name, column.levels)
            question.notes.add("group.factor-may-be-codes", column=column.name, setting=setting)
        return Factor(column, [])
    if not wanted:
        _check_text(column, f"list them, as between = {{ {column.name} = [...] }}", question.notes)
    remaining = {column.labels.get(label) for label in labels if label not in question.excluded}
    levels = _levels(column, wanted) or [level for level in column.levels if level in remaining]
    _keep_levels(question, column, levels, labels)
    _check_number_of_levels(column, levels)
    return Factor(column, levels, bool(wanted))


def _covariate(name: str, read: Callable[[str], Column], notes: Notes) -> Column:
    """Read a covariate. As in a formula, `C(site)` makes categories of numbers."""
    if name.startswith("C(") and name.endswith(")"):
        with suppress(UsageError, InputMissing):  # a column may have this very name
            return read(name)
        return replace(read(name[2:-1]), numbers=None)
    column = read(name)
    _check_text(column, f'write "C({column.name})"', notes)
    if _may_be_codes(column, 3):
        notes.add("group.covariate-may-be-codes", column=column.name)
    return column


def _check_text(column: Column, as_levels: str, notes: Notes) -> None:
    """Refuse text that looks like measurements, and warn of text that may be, since it gets no slope."""
    if column.numbers or not resemble_numbers(column.levels):
        return
    counts = Counter(column.labels.values())
    if len(counts) > MOST_CODES or min(counts.values()) < 2:
        words = [level for level in column.levels if not is_number(level)] or column.levels
        cause = f"the column '{column.name}' is text, and not numbers: it holds {listing(words, 6)}."
        remedy = (
            f"Write plain numbers in one unit, and n/a for a missing one. If these are levels, {as_levels}."
        )
        raise DataError(cause, remedy, column.file)
    notes.add("group.numbers-as-text", column=column.name, levels=column.levels, remedy=as_levels)


def _note_missing_codes(column: Column, labels: Sequence[str], notes: Notes) -> None:
    if not column.numbers:
        return
    numbers = {label: column.numbers[label] for label in labels}
    codes = missing_codes(column.name, numbers)
    rest = [number for number in numbers.values() if number not in codes]
    for code in codes:
        people = [f"sub-{label}" for label, number in numbers.items() if number == code]
        notes.add(
            "group.missing-code",
            file=column.file.name,
            column=column.name,
            value=code,
            participants=people,
            low=min(rest),
            high=max(rest),
        )


def _may_be_codes(column: Column, least: int) -> bool:
    values = set((column.numbers or {}).values())
    return least <= len(values) <= MOST_CODES and all(value.is_integer() for value in values)


def _within(name: str, wanted: Sequence[str], study: Study, notes: Notes) -> Factor:
    if name in study.factors:
        return _configured_factor(name, wanted, study)
    if name in ENTITIES:
        column = study.entity(name)
        wanted = [label.removeprefix(ENTITIES[name]) for label in wanted]
    elif study.sessions.find(name):
        column = study.sessions.column(name, notes)
    elif name in ("condition", "region"):
        members = {member: [member] for member in wanted}
        return _factor_of_members(Column(name, study.root), name, members)
    else:
        cause = (
            f"'{name}' is neither session, task, acquisition nor a column of a sessions.tsv, "
            f"and there is no [factor.{name}]."
        )
        known = [*study.factors, *ENTITIES, "condition", "region", *study.sessions.names]
        raise UsageError(cause, suggest(name, known))
    levels = _levels(column, wanted) or column.levels
    _check_number_of_levels(column, levels)
    return Factor(column, levels, bool(wanted))


def _configured_factor(name: str, wanted: Sequence[str], study: Study) -> Factor:
    """Read a `[factor]` table, with all its levels or with the wanted ones."""
    table = study.factors[name]
    for level in wanted:
        if level not in table.levels:
            raise UsageError(f"[factor.{name}] has no level '{level}'.", suggest(level, table.levels))
    members = {level: list(dict.fromkeys(table.levels[level])) for level in wanted or table.levels}
    if table.of not in ENTITIES:
        return _factor_of_members(Column(name, study.root), table.of, members)
    entity, level_of = study.entity(table.of), dict[str, str]()
    for level, texts in members.items():
        for label in _levels(entity, [text.removeprefix(ENTITIES[table.of]) for text in texts]):
            if level_of.setdefault(label, level) != level:
                raise UsageError(f"[factor.{name}] has '{label}' in two levels.")
    by_unit = {unit: level_of[label] for unit, label in entity.labels.items() if label in level_of}
    column = Column(name, study.root, by_unit)
    _check_number_of_levels(column, list(members))
    return Factor(column, list(members), is_listed=True, pools=table.of)


def _factor_of_members(column: Column, of: str, members: Mapping[str, Sequence[str]]) -> Factor:
    if members:
        _check_number_of_levels(column, list(members))
    return Factor(column, list(members), bool(members), "region" if of == "region" else "condition", members)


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


def _keep_range(question: Question, column: Column, wanted: Range, labels: Sequence[str]) -> None:
    if not column.numbers:
        cause = f"the column '{column.name}' holds no numbers, so it cannot be limited to a range."
        raise UsageError(cause, f"List the values to keep, as {column.name} = [...].", column.file)
    for label in labels:
        is_outside = label in column.numbers and not wanted.holds(column.numbers[label])
        if is_outside and label not in question.excluded:
            question.excluded[label] = f"their '{column.name}' is not {wanted.in_words}"
            question.unwanted.add(label)
    _keep_values(question, column, column.numbers, labels)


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


def too_few_in_a_cell(between: Sequence[Factor], labels: Sequence[str]) -> str:
    """Say which combination of several factors' levels has under two people, or nothing if none has."""
    factors = [factor for factor in between if factor.levels]
    if len(factors) < 2:
        return ""
    people = defaultdict(list)
    for label in labels:
        people[tuple(factor.column.labels[label] for factor in factors)].append(f"sub-{label}")
    for cell in product(*(factor.levels for factor in factors)):
        if len(people[cell]) < 2:
            who = f"only {people[cell][0]}" if people[cell] else "nobody"
            return f"{who} has {cell_in_words(factors, cell)}, and each combination needs two people."
    return ""
