"""The design of a group result: who has all that it needs, and the linear model across them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import chain, product

import numpy as np
import pandas as pd
from scipy import linalg, special

from bids_app.dataset.attributes import Column
from bids_app.dataset.events import in_order
from bids_app.dataset.tables import MISSING
from bids_app.errors import DataError, LeftOut, listing
from bids_app.group.cells import ANY_CONDITION, Cells
from bids_app.group.cohort import Cohort
from bids_app.group.factorial import Cell, Effect, level_contrasts
from bids_app.group.measures import ByCondition, Contrast, Measure
from bids_app.group.question import Factor, Question, cell_in_words, too_few, too_few_in_a_cell
from bids_app.group.settings import factor_setting
from bids_app.group.setups import differing_setups, who_has_which
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.inference.linear_model import LinearModel, Projections
from bids_app.results import ALPHA, LabelledArray, Notes, Result, Table
from bids_app.results.comparisons import ComparisonDetails, design_table


@dataclass(frozen=True)
class Design:
    """One effect of a question, and the participants who can answer it."""

    question: Question
    cohort: Cohort
    """Holds those who are in."""
    left_out: dict[str, str]
    """Gives the reason for each other label."""
    effect: Effect | None = None
    """By default it is the only one or the highest interaction, leaving aside any factor of regions."""

    @cached_property
    def between(self) -> list[Factor]:
        """Return the effect's between factors."""
        factors = self.question.all_between
        return [factor for factor in factors if self.effect is None or factor.name in self.effect.between]

    @cached_property
    def within(self) -> list[Factor]:
        """Return the effect's within factors."""
        factors = [factor for factor in self.question.all_within if factor.of != "region" and factor.levels]
        return [factor for factor in factors if self.effect is None or factor.name in self.effect.within]

    @property
    def is_comparison(self) -> bool:
        """Return whether it has any factor. The plain group mean is the design without one."""
        return bool(self.between or self.within)

    @cached_property
    def details(self) -> ComparisonDetails:
        """Describe the design as a comparison's result stores it, so far without any measure."""
        question = self.question
        details = ComparisonDetails(
            between=":".join(factor.name for factor in self.between),
            groups=list(self.groups),
            is_slope=self.model.is_slope,
            within=":".join(factor.name for factor in self.within),
            repeats=self.repeats,
            covariates=[column.name for column in question.covariates],
            kinds={},
            windows={},
            selected=[f"{column.name} = {listing(levels)}" for column, levels in question.selecting],
        )
        crossed = {factor.name: factor.levels for factor in self.between + self.within}
        every = question.all_between + question.all_within
        others = [factor for factor in every if factor.name not in crossed and factor.of != "region"]
        if not others and len(self.between) < 2 and len(self.within) < 2:
            return details
        return replace(
            details,
            crossed=crossed,
            averaged_over=[factor.name for factor in others if factor.levels],
            other_slopes=[factor.name for factor in others if not factor.levels],
            model_between=[factor.name for factor in question.all_between],
        )

    @property
    def labels(self) -> list[str]:
        return list(self.cohort.members)

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.question, self.within)

    @cached_property
    def repeats(self) -> list[str]:
        """Return the effect's levels within each participant or, without any, one empty name."""
        return [", ".join(cell) for cell in self.cells.repeats]

    @cached_property
    def unit_rows(self) -> list[list[Result]]:
        """Return the results to average for each participant and, running fastest, each cell of units."""
        if not self.question.within_of("unit"):
            return list(self.cohort.members.values())
        rows = []
        for results in self.cohort.members.values():
            by_cell = _by_cell(self.question, results)
            rows += [by_cell[cell] for cell in self.question.unit_cells]
        return rows

    @cached_property
    def rows(self) -> list[list[Result]]:
        """Return the results behind each participant's value and, running fastest, each repeated level's."""
        uses = np.any(list(self.cells.weights.values()) or [np.ones((1, 1))], axis=0)
        rows = []
        for first in range(0, len(self.unit_rows), uses.shape[1]):
            for is_used in uses:
                parts = [self.unit_rows[first + index] for index in np.flatnonzero(is_used)]
                rows.append(list(chain.from_iterable(parts)))
        return rows

    def stack(
        self, measure: Measure, read: Callable[[Measure], LabelledArray | None] | None = None
    ) -> LabelledArray | None:
        """Return a measure's values for each of `rows`, or None if nobody has it.

        read: gives a measure's values for each of `unit_rows`, by default at the group's channels.
        """
        read = read or partial(self.cohort.stack, rows=self.unit_rows)
        if not isinstance(measure.source, ByCondition):
            stack = read(measure)
            if stack is None or len(self.repeats) == len(self.question.unit_cells):
                return stack
            return self.cells.averaged({ANY_CONDITION: stack})
        parts = measure.source.parts
        stacks = {condition: read(part) for condition, part in parts.items()}
        known = {condition: stack for condition, stack in stacks.items() if stack is not None}
        obstacle = Contrast([1.0] * len(parts), list(parts.values())).obstacle(list(stacks.values()))
        if obstacle and known:
            self.cohort.notes.add("group.conditions-not-compared", measure=measure.label, reason=obstacle)
        return None if obstacle else self.cells.averaged(known)

    @cached_property
    def groups(self) -> dict[str, Bool]:
        """Mark the (participants,) of each combination of the effect's between levels that anybody has."""
        if not self.between:
            return {"": np.ones(len(self.labels), bool)}
        groups = {}
        for combination in product(*(self._members(factor).items() for factor in self.between)):
            names, members = zip(*combination, strict=True)
            groups[", ".join(names)] = np.all(members, axis=0)
        return {name: members for name, members in groups.items() if members.any()}

    def _members(self, between: Factor) -> dict[str, Bool]:
        """Mark the (participants,) of each level. A slope is shown by its lower and upper half."""
        if between.levels:
            values = np.array([between.column.labels[label] for label in self.labels])
            return {level: values == level for level in between.levels}
        values = self._numbers(between.column)
        cut = min(np.median(values), np.unique(values)[-2])
        return {f"{between.name} ≤ {cut:g}": values <= cut, f"{between.name} > {cut:g}": values > cut}

    @cached_property
    def model(self) -> LinearModel:
        """Return the linear model. Without `between` it tests the mean, at the mean of the covariates."""
        between, n = self.question.between, len(self.labels)
        if self.question.further_between or (between and not self.between):
            effect = Effect(tuple(factor.name for factor in self.between), ())
            return self.question.factorial().model(effect, self.labels)
        constant, one_group = np.ones((n, 1)), np.zeros(n, int)
        covariates = [self._coded(column) for column in self.question.covariates]
        if between is None:
            return LinearModel(constant, np.hstack([np.empty((n, 0)), *covariates]), one_group)
        nuisance = np.hstack([constant, *covariates])
        if not between.levels:
            return LinearModel(self._predictors(between), nuisance, one_group, is_slope=True)
        members = np.column_stack(list(self.groups.values()))
        return LinearModel(self._predictors(between), nuisance, members.argmax(axis=1))

    def _predictors(self, between: Factor) -> Float:
        """Return a slope's centred numbers, or a column for each level but the last; (participants, any)."""
        if not between.levels:
            return self._coded(between.column)
        return np.column_stack(list(self._members(between).values()))[:, :-1].astype(float)

    @cached_property
    def contrasts(self) -> Float:
        """Return the weights (responses, repeats) of what is modelled, which cross the factors' contrasts."""
        by_factor = [level_contrasts(len(factor.levels)) for factor in self.within]
        no_factor: Float = np.ones((1, 1))
        return reduce(np.kron, by_factor, no_factor)

    def responses(self, values: Float) -> Float:
        """Turn values (participants, repeats, points) into the modelled (participants, responses, points)."""
        if len(self.repeats) == 1:
            return values
        if len(self.repeats) == 2:
            return values[:, :1] - values[:, 1:]
        return self.contrasts @ values

    def _numbers(self, column: Column) -> Float:
        assert column.numbers is not None
        return np.array([column.numbers[label] for label in self.labels])

    def table(self) -> Table:
        """Return `_design.tsv`, which has a row for everybody who was asked for."""
        question = self.question
        labels = sorted([*self.labels, *self.left_out])
        columns: dict[str, list[object]] = {}

        def add(column: Column, as_numbers: bool) -> None:
            if as_numbers and column.numbers:
                columns[column.name] = [column.numbers.get(label, np.nan) for label in labels]
            else:
                columns[column.name] = [column.labels.get(label, MISSING) for label in labels]

        for factor in question.all_between:
            add(factor.column, as_numbers=not factor.levels)
        for column in question.covariates:
            add(column, as_numbers=True)
        for column, _ in question.selecting:
            if column.name not in columns:
                add(column, as_numbers=False)
        for factor in question.within_of("unit"):
            for level in () if factor.entity else factor.levels:
                columns[f"{factor.name}_{level}"] = [self._sessions(label, factor, level) for label in labels]
        return design_table(labels, pd.DataFrame(columns, range(len(labels))), self.left_out)

    def check_covariates(self) -> None:
        """Refuse a covariate that equals the groups, and warn of one that goes with them."""
        notes = self.cohort.notes
        for column in self.question.covariates:
            covariate = linalg.orth(self._coded(column), rcond=1e-9)
            if not covariate.size:
                notes.add("group.constant-covariate", covariate=column.name)
                continue
            for between in self.question.all_between:
                tested = self._predictors(between)
                shared = linalg.svdvals(covariate.T @ linalg.orth(tested - tested.mean(axis=0))) ** 2
                if shared.max() > 1 - 1e-9:
                    cause = f"the covariate '{column.name}' tells the same as '{between.name}', so their"
                    raise DataError(
                        f"{cause} effects cannot be told apart.", "Remove the covariate.", column.file
                    )
                df = covariate.shape[1] * tested.shape[1]
                if special.chdtrc(df, (len(tested) - 1) * shared.sum()) < ALPHA:
                    notes.add(
                        "group.confounded", covariate=column.name, factor=between.name, share=shared.max()
                    )
        if not Projections(self.model).is_testable:
            names = listing(self.details.covariates) or "none"
            cause = (
                f"with {len(self.labels)} participants and the covariates ({names}), the effect has no test."
            )
            raise DataError(cause, "Remove a covariate, or leave out whoever alone decides the effect.")

    def check_setups(self) -> None:
        """Warn of a reference, a passband or a gain that goes with a factor, and so passes for its effect."""
        factors = {}
        for between in self.between:
            factors[between.name] = np.repeat(self._predictors(between), len(self.repeats), axis=0)
        for index, within in enumerate(self.within):
            levels = [within.levels.index(cell[index]) for cell in self.cells.repeats]
            factors[within.name] = np.tile(np.eye(len(within.levels))[levels], (len(self.labels), 1))
        for what, kinds in differing_setups(self.cohort).items():
            shares = pd.DataFrame([Counter(kinds.get(result) for result in row) for row in self.rows])
            shares = shares.fillna(0).div(list(map(len, self.rows)), axis=0).to_numpy(float)
            for name, predictors in factors.items():
                if _go_together(shares, predictors):
                    uses = who_has_which(self.cohort, kinds)
                    self.cohort.notes.add("group.setup-confounded", what=what, factor=name, uses=uses)

    def _sessions(self, label: str, factor: Factor, level: str) -> str:
        keys = [result.provenance.key for result in self.cohort.members.get(label, []) if result.provenance]
        return ", ".join(dict.fromkeys(f"ses-{key.session}" for key in keys if factor.level_of(key) == level))

    def _coded(self, column: Column) -> Float:
        """Return centred predictors (participants, columns): numbers, or one for each level but the last."""
        if column.numbers:
            values = self._numbers(column)[:, None]
            return values - values.mean() if np.ptp(values) else values[:, :0]
        codes = pd.factorize(np.array([column.labels[label] for label in self.labels]))[0]
        dummies = codes[:, None] == np.arange(codes.max())
        return dummies - dummies.mean(axis=0)


def _go_together(first: Float, second: Float) -> bool:
    """Return whether two arrays (rows, columns) share half their variance, or more than by chance."""
    bases = [linalg.orth(columns - columns.mean(axis=0), rcond=1e-9) for columns in (first, second)]
    if not all(basis.size for basis in bases):
        return False
    shared = linalg.svdvals(bases[0].T @ bases[1]) ** 2
    df = bases[0].shape[1] * bases[1].shape[1]
    return bool(shared.max() >= 0.5 or special.chdtrc(df, (len(first) - 1) * shared.sum()) < ALPHA)


def mean_model(n: int) -> LinearModel:
    """Return the model `~ 1` of n observations."""
    return LinearModel(np.ones((n, 1)), np.empty((n, 0)), np.zeros(n, int))


def plain_design(cohort: Cohort) -> Design:
    """Return the design `~ 1`, whose effect is the mean of everybody."""
    return Design(Question(), cohort, {})


def make_design(question: Question, cohort: Cohort, labels: Sequence[str]) -> Design:
    """Return the design of those labels who have the results it needs. Raises `LeftOut` if too few do."""
    left_out = dict(question.excluded)
    members = {}
    for label in labels:
        reason = left_out.get(label) or _why_lacking(question, cohort.members.get(label, []))
        if reason:
            left_out[label] = reason
        else:
            members[label] = cohort.members[label]
    _note_left_out(left_out, question.unwanted, cohort.notes)
    problems = [too_few(between, list(members)) for between in question.all_between]
    for problem in filter(None, [*problems, too_few_in_a_cell(question.all_between, list(members))]):
        if members or not question.within_of("unit"):
            raise LeftOut(f"Among those with a result of this analysis, {problem}")
    if len(members) < 2:
        raise _too_few_with_every_cell(question, cohort)
    design = Design(question, replace(cohort, members=members), left_out)
    design.check_covariates()
    design.check_setups()
    if not any(factor.pools == "session" for factor in question.all_within):
        note_averaged_sessions(design.unit_rows, cohort.notes)
    return design


def _too_few_with_every_cell(question: Question, cohort: Cohort) -> LeftOut:
    factors = question.within_of("unit")
    if not factors:
        return LeftOut("Fewer than two participants have a result of this analysis.")
    counts = Counter[Cell]()
    for results in cohort.members.values():
        counts.update(_by_cell(question, results).keys())
    remedy = f"Name the levels to compare, as within = {{ {factors[0].name} = [...] }}."
    for cell in question.unit_cells:
        if len(factors) > 1 and not counts[cell]:
            return LeftOut(f"Nobody has a result for {cell_in_words(factors, cell)}.", remedy)
    have = listing(f"{counts[cell]} have {' with '.join(cell)}" for cell in question.unit_cells)
    return LeftOut(f"Fewer than two participants have a result at every level: {have}.", remedy)


def note_averaged_sessions(rows: Iterable[list[Result]], notes: Notes) -> None:
    """Warn of sessions that are averaged into one row, since one may be the drug and another its placebo."""
    averaged: list[str] = []
    for results in rows:
        if len(results) > 1:
            labels = {result.provenance.key.session for result in results if result.provenance}
            averaged += labels if len(labels) > 1 else ()  # a level may pool the tasks of one session
    sessions = in_order(averaged)
    if sessions:
        setting = factor_setting("within", "session", sessions)
        notes.add("group.sessions-averaged", sessions=sessions, setting=setting)


def _by_cell(question: Question, results: list[Result]) -> dict[Cell, list[Result]]:
    by_cell = defaultdict(list)
    for result in results:
        assert result.provenance is not None
        by_cell[question.cell_of(result.provenance.key)].append(result)
    return by_cell


def _why_lacking(question: Question, results: list[Result]) -> str:
    """Say which of a participant's results are missing, or nothing if none is."""
    if not results:
        return "they have no usable result of this analysis"
    names = " with ".join(factor.name for factor in question.within_of("unit"))
    if not names:
        return ""
    present = _by_cell(question, results)
    lacking = listing(" with ".join(cell) for cell in question.unit_cells if cell not in present)
    return lacking and f"they have no usable result for {names} = {lacking}"


def _note_left_out(left_out: dict[str, str], unwanted: set[str], notes: Notes) -> None:
    by_reason = defaultdict(list)
    for label, reason in left_out.items():
        by_reason[reason].append(label)
    for reason, labels in by_reason.items():
        names = [f"sub-{label}" for label in labels]
        notes.add(
            "group.not-in-design", len(names), is_routine=labels[0] in unwanted, names=names, reason=reason
        )
