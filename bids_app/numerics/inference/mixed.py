"""Linear mixed models, through mixedlm. A fit that fails is reported, not raised."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.classical import TestResult, t_probability


@dataclass(frozen=True)
class MixedFit:
    """The fixed effects, the intercept first."""

    estimates: Float
    """(effects,)."""
    covariance: Float
    """(effects, effects)."""
    df: Float
    """(effects,): Satterthwaite's degrees of freedom."""
    note: str

    def slope(self, n: int, max_df: float = np.inf) -> TestResult:
        """Run the t test of the second fixed effect."""
        t = self.estimates[1] / np.sqrt(self.covariance[1, 1])
        df = min(self.df[1], max_df)
        return TestResult(self.estimates[1], t, df, float(t_probability(t, df)), n, self.note)

    def wald(self, n: int) -> TestResult:
        """Run Wald's χ² test of all fixed effects but the intercept."""
        effects = self.estimates[1:]
        statistic = float(effects @ np.linalg.solve(self.covariance[1:, 1:], effects))
        estimate = effects[0] if len(effects) == 1 else np.nan
        p = scipy.stats.chi2.sf(statistic, len(effects))
        return TestResult(estimate, statistic, len(effects), p, n, self.note)


def fit_mixed(formula: str, table: pd.DataFrame) -> MixedFit | None:
    """Fit by REML, with a formula as lme4 writes it. Return None if the model cannot be fitted."""
    from mixedlm import lmer
    from mixedlm.inference.ddf import satterthwaite_df

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            model = lmer(formula, table)
            covariance = model.vcov()
            df = np.asarray(satterthwaite_df(model).df)
        except (ValueError, RuntimeError, ArithmeticError):
            return None
    scale = np.std(table[formula.partition("~")[0].strip()].to_numpy(float))
    if len(model.beta) < 2 or not np.isfinite(covariance).all() or not model.sigma > 1e-6 * scale > 0:
        return None
    note = "" if model.converged else "the fit did not converge"
    if model.isSingular():
        note = "singular fit"
    return MixedFit(np.asarray(model.beta), covariance, df, note)
