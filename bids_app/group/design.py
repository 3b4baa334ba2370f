"""The design of a group result: who has all that it needs, and the linear model across them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, special

from bids_app.dataset.attributes import Column
from bids_app.dataset.tables import MISSING
from bids_app.errors import DataError, LeftOut, listing
from bids_app.group.cohort import Cohort
from bids_app.group.question import ENTITIES, Question, too_few
from bids_app.group.sessions import note_averaged_sessions
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.inference.linear_model import LinearModel, Projections
from bids_app.results.comparisons import ComparisonDetails, design_table
from bids_app.results.notes import Notes
from bids_app.results.result import Result, Table
from bids_app.results.statistics import ALPHA


@dataclass(frozen=True)
class Design:
    question: Question
    cohort: Cohort
    """Those who are in."""
    left_out: dict[str, str]
    """For each other label, the reason."""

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
        """The levels within each participant; without any, one empty name."""
        return self.question.within.levels if self.question.within else [""]

    @cached_property
    def rows(self) -> list[list[Result]]:
        """The results to average for each participant and, running fastest, each repeated level."""
        if self.question.within is None:
            return list(self.cohort.members.values())
        rows = []
        for results in self.cohort.members.values():
            by_level = _by_level(self.question, results)
            rows += [by_level[level] for level in self.repeats]
        return rows

    @cached_property
    def groups(self) -> dict[str, Bool]:
        """The (participants,) of each group. A slope has none, and is shown by its lower and upper half."""
        between = self.question.between
        if between is None:
            return {"": np.ones(len(self.labels), bool)}
        if between.levels:
            values = np.array([between.column.labels[label] for label in self.labels])
            return {level: values == level for level in between.levels}
        values = self.numbers(between.column)
        cut = min(np.median(values), np.unique(values)[-2])
        return {f"{between.name} ≤ {cut:g}": values <= cut, f"{between.name} > {cut:g}": values > cut}

    @cached_property
    def model(self) -> LinearModel:
        """Without `between`, the mean change is what is tested, at the mean of the covariates."""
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
        """From (participants, repeats, points) to what is modelled, (participants, responses, points).

        That is the values themselves, the first level minus the second, or orthonormal contrasts of more.
        """
        if len(self.repeats) <= 2:
            return values if len(self.repeats) == 1 else values[:, :1] - values[:, 1:]
        return linalg.helmert(len(self.repeats)) @ values

    def numbers(self, column: Column) -> Float:
        """(participants,), of a numeric column."""
        assert column.numbers is not None
        return np.array([column.numbers[label] for label in self.labels])

    def table(self) -> Table:
        question = self.question
        labels = sorted([*self.labels, *self.left_out])
        slope = question.between.column if question.between and not question.between.levels else None
        columns: dict[str, list[object]] = {}
        for column in [*([question.between.column] if question.between else []), *question.covariates]:
            if column.numbers and (column is slope or column in question.covariates):
                columns[column.name] = [column.numbers.get(label, np.nan) for label in labels]
            else:
                columns[column.name] = [column.labels.get(label, MISSING) for label in labels]
        for column, _ in question.selecting:
            columns.setdefault(column.name, [column.labels.get(label, MISSING) for label in labels])
        if question.within and question.within.name not in ENTITIES:
            for level in question.within.levels:
                columns[f"{question.within.name}_{level}"] = [
                    self._sessions(label, level) for label in labels
                ]
        return design_table(labels, pd.DataFrame(columns, range(len(labels))), self.left_out)

    def check_covariates(self) -> None:
        """A covariate that equals the groups leaves nothing to test, and one that goes with them little."""
        between, tested = self.question.between, self.model.tested
        for column in self.question.covariates:
            covariate = linalg.orth(self._coded(column), rcond=1e-9)
            if not covariate.size:
                self.cohort.notes.info(f"Everybody has the same '{column.name}', so it adjusts nothing.")
            elif between:
                shared = linalg.svdvals(covariate.T @ linalg.orth(tested - tested.mean(axis=0))) ** 2
                if shared.max() > 1 - 1e-9:
                    cause = (
                        f"the covariate '{column.name}' tells the same as '{between.name}', so their effects"
                    )
                    raise DataError(f"{cause} cannot be told apart.", "Remove the covariate.", column.file)
                df = covariate.shape[1] * tested.shape[1]
                if special.chdtrc(df, (len(tested) - 1) * shared.sum()) < ALPHA:
                    self.cohort.notes.warn(
                        f"The covariate '{column.name}' is confounded with '{between.name}': they share "
                        f"{shared.max():.0%} of their variance. Adjusting for it costs power, and "
                        "is right only if its own effect is linear and alike for all."
                    )
        if not Projections(self.model).is_testable:
            names = listing(column.name for column in self.question.covariates) or "none"
            cause = f"with {len(tested)} participants and the covariates ({names}), the effect has no test."
            raise DataError(cause, "Remove a covariate, or leave out whoever alone decides the effect.")

    def _sessions(self, label: str, level: str) -> str:
        results = _by_level(self.question, self.cohort.members.get(label, []))[level]
        return ", ".join(f"ses-{result.provenance.key.session}" for result in results if result.provenance)

    def _coded(self, column: Column) -> Float:
        """As centred predictors (participants, columns): its numbers, or one for each level but the last."""
        if column.numbers:
            values = self.numbers(column)[:, None]
            return values - values.mean() if np.ptp(values) else values[:, :0]
        codes = pd.factorize(np.array([column.labels[label] for label in self.labels]))[0]
        dummies = codes[:, None] == np.arange(codes.max())
        return dummies - dummies.mean(axis=0)


def mean_model(n: int) -> LinearModel:
    """Return the model `~ 1` of n observations."""
    return LinearModel(np.ones((n, 1)), np.empty((n, 0)), np.zeros(n, int))


def plain_design(cohort: Cohort) -> Design:
    """Return the design `~ 1`, whose effect is the mean of everybody."""
    return Design(Question(), cohort, {})


def make_design(question: Question, cohort: Cohort, labels: Sequence[str]) -> Design:
    """labels: all who were asked for. Raises `LeftOut` if too few of them have results of this analysis."""
    left_out = dict(question.excluded)
    members = {}
    for label in labels:
        if label in left_out:
            continue
        if label not in cohort.members:
            left_out[label] = "they have no usable result of this analysis"
        elif question.within and (lacking := _lacking(question, cohort.members[label])):
            left_out[label] = f"they have no usable result for {question.within.name} = {listing(lacking)}"
        else:
            members[label] = cohort.members[label]
    _note_left_out(left_out, question.unwanted, cohort.notes)
    if question.between and (problem := too_few(question.between, list(members))):
        raise LeftOut(f"Among those with a result of this analysis, {problem}")
    if len(members) < 2:
        assert question.within is not None
        counts = Counter(level for own in cohort.members.values() for level in _by_level(question, own))
        have = listing(f"{counts[level]} have {level}" for level in question.within.levels)
        remedy = f"Name the levels to compare, as within = {{ {question.within.name} = [...] }}."
        raise LeftOut(f"Fewer than two participants have a result at every level: {have}.", remedy)
    design = Design(question, replace(cohort, members=members), left_out)
    design.check_covariates()
    note_averaged_sessions(design.rows, cohort.notes)
    return design


def _by_level(question: Question, results: list[Result]) -> dict[str, list[Result]]:
    by_level = defaultdict(list)
    for result in results:
        assert result.provenance is not None
        by_level[question.level_of(result.provenance.key) or ""].append(result)
    return by_level


def _lacking(question: Question, results: list[Result]) -> list[str]:
    present = _by_level(question, results)
    return [level for level in (question.within.levels if question.within else ()) if level not in present]


def _note_left_out(left_out: dict[str, str], unwanted: set[str], notes: Notes) -> None:
    by_reason = defaultdict(list)
    for label, reason in left_out.items():
        by_reason[reason].append(label)
    for reason, labels in by_reason.items():
        names = listing((f"sub-{label}" for label in labels), 200)
        note = notes.info if labels[0] in unwanted else notes.warn
        note(f"The comparison leaves out {names}: {reason}.", len(labels))
