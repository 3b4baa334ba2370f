"""Reads a comparison against the dataset's tables, or says why it cannot be asked."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from bids_app.dataset.attributes import MOST_CODES, Column
from bids_app.dataset.quantities import missing_codes, resemble_numbers
from bids_app.dataset.tables import is_number
from bids_app.entities import Key
from bids_app.errors import DataError, InputMissing, UsageError, listing, suggest
from bids_app.group.factorial import Kind
from bids_app.group.question import Factor, Question, cell_in_words, too_few, too_few_in_a_cell
from bids_app.group.session_factors import levels_by_session, uses_columns
from bids_app.group.settings import Comparison, Range, factor_setting, factors_of
from bids_app.group.study import ENTITIES, Study
from bids_app.results import Notes

MOST_LEVELS = 12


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
        return _configured_factor(name, wanted, study, notes)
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


def _configured_factor(name: str, wanted: Sequence[str], study: Study, notes: Notes) -> Factor:
    """Read a `[factor]` table, with all its levels or with the wanted ones."""
    table = study.factors[name]
    if uses_columns(table, study):
        column = levels_by_session(name, table, study, notes)
        levels = _levels(column, wanted or list(table.levels)) or column.levels
        _check_number_of_levels(column, levels)
        return Factor(column, levels, bool(wanted or table.levels))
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
