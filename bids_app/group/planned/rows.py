"""A row of `_effects.tsv`, and the test that fills it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bids_app.dataset.tables import MISSING
from bids_app.group.planned.readings import Place
from bids_app.group.planned.tables import EFFECT_COLUMNS, INDIVIDUAL_COLUMNS, MEAN
from bids_app.inference.schemes import PointTests, choose_scheme, point_tests
from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.classical import holm
from bids_app.numerics.inference.linear_model import Effects, LinearModel, fit_effects
from bids_app.results.comparisons import Scheme

LEAST_PARTICIPANTS = 3
TOO_FEW = f"a test needs {LEAST_PARTICIPANTS} participants"
_TOO_UNEQUAL = "no test is valid for two patients against four or five"


@dataclass(frozen=True)
class Draws:
    """Says how a test resamples, if it must."""

    count: int
    stream: Callable[..., np.random.Generator]
    """Gives the random numbers of the test with some names."""
    least_group: float = 0
    """Nothing is resampled unless a group has so many participants."""


@dataclass(frozen=True)
class Individual:
    """One participant's part in a row, with their separate test if they have one."""

    label: str
    estimate: float
    ci_low: float = np.nan
    ci_high: float = np.nan
    p: float = np.nan
    channels: float = np.nan
    excess: float = np.nan
    """Is the estimate less its null."""


@dataclass(frozen=True)
class EffectRow:
    """Has the columns of `_effects.tsv`."""

    place: Place
    quantity: str
    effect: str
    family: str
    """Is shared by the rows of a quantity that are corrected together."""
    n: int
    unit: str = MISSING
    contrast: str = MISSING
    estimate: float = np.nan
    ci_low: float = np.nan
    ci_high: float = np.nan
    statistic: float = np.nan
    df: float = np.nan
    df_numerator: float = np.nan
    p: float = np.nan
    effect_size: float = np.nan
    scheme: str = MISSING
    n_contacts: float = np.nan
    n_tested: float = np.nan
    n_significant: float = np.nan
    n_opposite: float = np.nan
    prevalence: float = np.nan
    prevalence_low: float = np.nan
    prevalence_high: float = np.nan
    individuals: tuple[Individual, ...] = ()
    remarks: tuple[str, ...] = ()
    problem: str = ""
    """Says why it lacks a test that it should have."""

    def noting(self, *remarks: str) -> Self:
        return replace(self, remarks=self.remarks + remarks)

    def without_p(self, problem: str) -> Self:
        return replace(self, p=np.nan, problem=self.problem or problem)

    def fitted(self, effects: Effects, tests: PointTests) -> Self:
        """Return the row with the numbers of a test of one point."""
        return replace(
            self,
            estimate=effects.estimate[0],
            ci_low=tests.low[0],
            ci_high=tests.high[0],
            statistic=effects.statistic[0],
            df=effects.df[0],
            df_numerator=effects.df_numerator[0],
            p=tests.p[0],
            effect_size=effects.effect_size[0],
        )

    def tested(self, model: LinearModel, responses: Float, draws: Draws) -> Self:
        """Return the row with the test of responses (participants, responses).

        A mean takes the scheme that suits it. A jackknife's test is conservative already, and keeps t or F.
        """
        at_one_point = responses[:, :, None]
        effects = fit_effects(model, at_one_point)
        if np.isnan(effects.statistic[0]):
            problem = "the values do not vary, or the design cannot tell the effect from its other terms"
            return replace(self, estimate=effects.estimate[0], problem=problem)
        if self.quantity != MEAN:
            return self.fitted(effects, PointTests.of(effects))
        scheme, sizes = Scheme.FLIPS, np.bincount(model.groups)
        if sizes.max() >= draws.least_group:
            scheme = choose_scheme(model, at_one_point)
        elif sizes.max() >= 2 * sizes.min():  # t rejects too often here, and a bootstrap next to never
            return replace(self, estimate=effects.estimate[0], problem=_TOO_UNEQUAL)
        rng = draws.stream(*self.place, self.quantity, self.effect)
        tests = point_tests(model, at_one_point, scheme, draws.count, rng)
        return replace(self.fitted(effects, tests), scheme=str(scheme))

    def confirmed_by(self, second: Effects, what: str) -> Self:
        """Return the row with the larger p of two tests, or with 1 if their effects have opposite signs."""
        statistic, p = second.statistic[0], second.p[0]
        if np.isnan(self.p):
            return self
        if np.isnan(p):
            return self.without_p(f"the test {what} cannot be run")
        name = f"t({second.df[0]:.3g})"
        if np.isfinite(second.df_numerator[0]):
            name = f"F({second.df_numerator[0]:.3g}, {second.df[0]:.3g})"
        larger = 1.0 if statistic * self.statistic < 0 else max(p, self.p)
        return replace(self, p=larger).noting(f"{what}, {name} = {statistic:.2f}, p = {p:.2g}")


def effects_table(rows: Sequence[EffectRow]) -> pd.DataFrame:
    """Return the rows as a table, with each family's p-values corrected by Holm's method."""
    records = []
    for row in rows:
        note = "; ".join(filter(None, [row.problem, *row.remarks]))
        records.append(vars(row) | row.place._asdict() | {"note": note, "p_corrected": np.nan})
    table = pd.DataFrame(records)
    for _, family in table.groupby(["quantity", "family"]):
        table.loc[family.index, "p_corrected"] = holm(family["p"].to_numpy())
    return table[list(EFFECT_COLUMNS)]


def individuals_table(rows: Sequence[EffectRow]) -> pd.DataFrame:
    """Return a row for each participant's part in each of these rows."""
    records = []
    for row in rows:
        which = row.place._asdict() | {"effect": row.effect, "unit": row.unit}
        for individual in row.individuals:
            records.append(which | vars(individual) | {"participant_id": f"sub-{individual.label}"})
    return pd.DataFrame(records, columns=INDIVIDUAL_COLUMNS)
