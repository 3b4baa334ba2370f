"""The design of a group result: who has all that it needs, and the linear model across them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, special

from bids_app.dataset.attributes import Column
from bids_app.dataset.events import in_order
from bids_app.dataset.tables import MISSING
from bids_app.errors import DataError, LeftOut, listing
from bids_app.group.cohort import Cohort
from bids_app.group.question import ENTITIES, Question, too_few
from bids_app.group.settings import factor_setting
from bids_app.group.setups import differing_setups, who_has_which
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.inference.linear_model import LinearModel, Projections
from bids_app.results import ALPHA, Notes, Result, Table
from bids_app.results.comparisons import ComparisonDetails, design_table


@dataclass(frozen=True)
class Design:
    """A question, and the participants who can answer it."""

    question: Question
    cohort: Cohort
    """Holds those who are in."""
    left_out: dict[str, str]
    """Gives the reason for each other label."""

    @property
    def is_comparison(self) -> bool:
        """Return whether it has any factor. The plain group mean is the design without one."""
        return bool(self.question.between or self.question.within)

    @cached_property
    def details(self) -> ComparisonDetails:
        """Describe the design as a comparison's result stores it, so far without any measure."""
        question = self.question
        return ComparisonDetails(
            between=question.between.name if question.between else "",
            groups=list(self.groups),
            is_slope=self.model.is_slope,
            within=question.within.name if question.within else "",
            repeats=self.repeats,
            covariates=[column.name for column in question.covariates],
            kinds={},
            windows={},
            selected=[f"{column.name} = {listing(levels)}" for column, levels in question.selecting],
        )

    @property
    def labels(self) -> list[str]:
        return list(self.cohort.members)

    @property
    def repeats(self) -> list[str]:
        """Return the levels within each participant or, without any, one empty name."""
        return self.question.within.levels if self.question.within else [""]

    @cached_property
    def rows(self) -> list[list[Result]]:
        """Return the results to average for each participant and, running fastest, each repeated level."""
        if self.question.within is None:
            return list(self.cohort.members.values())
        rows = []
        for results in self.cohort.members.values():
            by_level = _by_level(self.question, results)
            rows += [by_level[level] for level in self.repeats]
        return rows

    @cached_property
    def groups(self) -> dict[str, Bool]:
        """Mark the (participants,) of each group. A slope is shown by its lower and upper half."""
        between = self.question.between
        if between is None:
            return {"": np.ones(len(self.labels), bool)}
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
        constant, one_group = np.ones((n, 1)), np.zeros(n, int)
        covariates = [self._coded(column) for column in self.question.covariates]
        if between is None:
            return LinearModel(constant, np.hstack([np.empty((n, 0)), *covariates]), one_group)
        nuisance = np.hstack([constant, *covariates])
        if not between.levels:
            return LinearModel(self._coded(between.column), nuisance, one_group, is_slope=True)
        members = np.column_stack(list(self.groups.values()))
        return LinearModel(members[:, :-1].astype(float), nuisance, members.argmax(axis=1))

    def responses(self, values: Float) -> Float:
        """Turn values (participants, repeats, points) into those modelled, (participants, responses, points).

        That is the values themselves, the first level minus the second, or orthonormal contrasts of more.
        """
        if len(self.repeats) == 1:
            return values
        if len(self.repeats) == 2:
            return values[:, :1] - values[:, 1:]
        return linalg.helmert(len(self.repeats)) @ values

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

        if question.between:
            add(question.between.column, as_numbers=not question.between.levels)
        for column in question.covariates:
            add(column, as_numbers=True)
        for column, _ in question.selecting:
            if column.name not in columns:
                add(column, as_numbers=False)
        if question.within and question.within.name not in ENTITIES:
            for level in self.repeats:
                name = f"{question.within.name}_{level}"
                columns[name] = [self._sessions(label, level) for label in labels]
        return design_table(labels, pd.DataFrame(columns, range(len(labels))), self.left_out)

    def check_covariates(self) -> None:
        """Refuse a covariate that equals the groups, and warn of one that goes with them."""
        between, tested, notes = self.question.between, self.model.tested, self.cohort.notes
        for column in self.question.covariates:
            covariate = linalg.orth(self._coded(column), rcond=1e-9)
            if not covariate.size:
                notes.add("group.constant-covariate", covariate=column.name)
            elif between:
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
            cause = f"with {len(tested)} participants and the covariates ({names}), the effect has no test."
            raise DataError(cause, "Remove a covariate, or leave out whoever alone decides the effect.")

    def check_setups(self) -> None:
        """Warn of a reference, a passband or a gain that goes with a factor, and so passes for its effect."""
        between, within = self.question.between, self.question.within
        factors = {}
        if between:
            factors[between.name] = np.repeat(self.model.tested, len(self.repeats), axis=0)
        if within:
            factors[within.name] = np.tile(np.eye(len(self.repeats)), (len(self.labels), 1))
        for what, kinds in differing_setups(self.cohort).items():
            shares = pd.DataFrame([Counter(kinds.get(result) for result in row) for row in self.rows])
            shares = shares.fillna(0).div(list(map(len, self.rows)), axis=0).to_numpy(float)
            for name, predictors in factors.items():
                if _go_together(shares, predictors):
                    uses = who_has_which(self.cohort, kinds)
                    self.cohort.notes.add("group.setup-confounded", what=what, factor=name, uses=uses)

    def _sessions(self, label: str, level: str) -> str:
        results = _by_level(self.question, self.cohort.members.get(label, []))[level]
        return ", ".join(f"ses-{result.provenance.key.session}" for result in results if result.provenance)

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
    problem = question.between and too_few(question.between, list(members))
    if problem:
        raise LeftOut(f"Among those with a result of this analysis, {problem}")
    if len(members) < 2:
        assert question.within is not None
        counts = Counter[str]()
        for results in cohort.members.values():
            counts.update(_by_level(question, results).keys())
        have = listing(f"{counts[level]} have {level}" for level in question.within.levels)
        remedy = f"Name the levels to compare, as within = {{ {question.within.name} = [...] }}."
        raise LeftOut(f"Fewer than two participants have a result at every level: {have}.", remedy)
    design = Design(question, replace(cohort, members=members), left_out)
    design.check_covariates()
    design.check_setups()
    note_averaged_sessions(design.rows, cohort.notes)
    return design


def note_averaged_sessions(rows: Iterable[list[Result]], notes: Notes) -> None:
    """Warn of sessions that are averaged into one row, since one may be the drug and another its placebo."""
    averaged = []
    for results in rows:
        if len(results) > 1:
            averaged += [result.provenance.key.session for result in results if result.provenance]
    sessions = in_order(averaged)
    if sessions:
        setting = factor_setting("within", "session", sessions)
        notes.add("group.sessions-averaged", sessions=sessions, setting=setting)


def _by_level(question: Question, results: list[Result]) -> dict[str, list[Result]]:
    by_level = defaultdict(list)
    for result in results:
        assert result.provenance is not None
        by_level[question.level_of(result.provenance.key) or ""].append(result)
    return by_level


def _why_lacking(question: Question, results: list[Result]) -> str:
    """Say which of a participant's results are missing, or nothing if none is."""
    if not results:
        return "they have no usable result of this analysis"
    if question.within is None:
        return ""
    present = _by_level(question, results)
    lacking = listing(level for level in question.within.levels if level not in present)
    return lacking and f"they have no usable result for {question.within.name} = {lacking}"


def _note_left_out(left_out: dict[str, str], unwanted: set[str], notes: Notes) -> None:
    by_reason = defaultdict(list)
    for label, reason in left_out.items():
        by_reason[reason].append(label)
    for reason, labels in by_reason.items():
        names = [f"sub-{label}" for label in labels]
        notes.add(
            "group.not-in-design", len(names), is_routine=labels[0] in unwanted, names=names, reason=reason
        )
