"""Classical tests. One that the data cannot support gives NaN, never an invented p."""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations

import numpy as np
import scipy  # scipy.stats is slow to import, and loads on first use
from scipy import linalg, special

from bids_app.numerics.arrays import Float, Int


@dataclass(frozen=True)
class TestResult:
    """What a test found."""

    estimate: float = np.nan
    statistic: float = np.nan
    df: float = np.nan
    p: float = np.nan
    n: int = 0
    note: str = ""


def t_probability(t: Float | float, df: Float | float, tail: int = 0) -> Float:
    """tail: 1 if large values count as evidence, -1 if small ones, 0 if both."""
    return special.stdtr(df, -tail * np.asarray(t)) if tail else 2 * special.stdtr(df, -np.abs(t))


def one_sample(values: Float, tail: int = 0) -> TestResult:
    values = _finite(values)[0]
    n = len(values)
    if n < 2:
        return TestResult(values.mean() if n else np.nan, n=n, note="too few for a test")
    if np.ptp(values) <= 1e-12 * np.abs(values).max():  # without any spread, only the signs speak
        agree = values[0] != 0 and tail * values[0] >= 0
        return TestResult(values.mean(), p=0.5 ** (n - (tail == 0)) if agree else 1.0, n=n, note="sign test")
    t = values.mean() / values.std(ddof=1) * np.sqrt(n)
    return TestResult(values.mean(), t, n - 1, float(t_probability(t, n - 1, tail)), n)


def two_sample(first: Float, second: Float) -> TestResult:
    first, second = _finite(first)[0], _finite(second)[0]
    n = len(first) + len(second)
    if min(len(first), len(second)) < 2 or np.ptp(first) + np.ptp(second) == 0:
        return TestResult(n=n, note="too few for a test")
    test = scipy.stats.ttest_ind(first, second)
    return TestResult(first.mean() - second.mean(), test.statistic, n - 2, test.pvalue, n)


def signed_rank(values: Float) -> TestResult:
    values = _finite(values)[0]
    if np.count_nonzero(values) < 2:
        return TestResult(values.mean() if len(values) else np.nan, n=len(values), note="too few for a test")
    test = scipy.stats.wilcoxon(values)
    return TestResult(values.mean(), test.statistic, p=test.pvalue, n=len(values))


def spearman(x: Float, y: Float, control: Float | None = None, tail: int = 0) -> TestResult:
    """Rank correlation, partial if there is a variable to control for."""
    x, y, *controls = _finite(x, y, *([] if control is None else [control]))
    df = len(x) - 2 - len(controls)
    if df < 1:
        return TestResult(n=len(x), note="too few for a test")
    return correlation_test(
        _cosine(*_rank_residuals(x, y, controls, np.zeros(len(x), int))), df, len(x), tail
    )


def correlation_test(rho: float, df: int, n: int, tail: int = 0) -> TestResult:
    if np.isnan(rho):
        return TestResult(n=n, note="a variable is constant")
    t = rho * np.sqrt(df / max(1 - rho**2, 1e-12))
    # A perfect order is no rarer than one in n factorial, whatever the t approximation says.
    least = (1 if tail else 2) * np.exp(-special.gammaln(n + 1))
    return TestResult(rho, t, df, max(float(t_probability(t, df, tail)), least), n)


def spearman_within(x: Float, y: Float, groups: Int, control: Float | None = None) -> tuple[Float, Float]:
    """For each group 0, 1, ... the correlation of pooled ranks within it, or NaN; and its size."""
    n_groups = groups.max(initial=-1) + 1
    x, y, groups, *controls = _finite(x, y, groups, *([] if control is None else [control]))
    groups = groups.astype(int)
    first, second = _rank_residuals(x, y, controls, groups) if len(x) else (x, y)
    rhos = [_cosine(first[groups == group], second[groups == group]) for group in range(n_groups)]
    return np.array(rhos), np.bincount(groups, minlength=n_groups)


def pooled_within(rhos: Float, sizes: Int, controls: int = 0) -> TestResult:
    """Test the groups' own correlations against zero, each scaled to unit variance under the null.

    A control's slope is shared by the groups, which ties them together and costs a degree of freedom.
    """
    rhos, sizes = _finite(rhos, sizes)
    if (df := len(rhos) - 1 - controls) < 1:
        return TestResult(n=len(rhos), note="too few for a test")
    test = one_sample(rhos * np.sqrt(sizes - 1))
    if np.isfinite(test.statistic):
        t = test.statistic * np.sqrt(df / test.df)
        test = replace(test, statistic=t, df=df, p=float(t_probability(t, df)))
    least = 2 * np.exp(-np.sum(special.gammaln(sizes + 1)))  # of a perfect order in every group
    return replace(test, estimate=np.average(rhos, weights=sizes - 1), p=max(test.p, least))


def repeated_anova(cells: Float) -> dict[tuple[int, ...], TestResult]:
    """Every effect of a within-participant design (participants, levels, levels, ...), by its factors.

    The degrees of freedom are corrected after Greenhouse and Geisser. `df` is the denominator's,
    the estimate is partial eta squared, and the note gives the numerator's.
    """
    n, levels, effects = len(cells), cells.shape[1:], {}
    for factors in (c for k in range(1, len(levels) + 1) for c in combinations(range(len(levels)), k)):
        axes = [linalg.helmert(k) if f in factors else np.full((1, k), k**-0.5) for f, k in enumerate(levels)]
        scores = cells.reshape(n, -1) @ reduce(np.kron, axes).T if n else np.empty((0, 0))
        spread = np.atleast_2d(np.cov(scores.T)) if n > 1 and scores.size else np.zeros((1, 1))
        if not np.trace(spread) > 1e-20:
            effects[factors] = TestResult(n=n, note="too few for a test")
            continue
        statistic = n * np.sum(scores.mean(axis=0) ** 2) / np.trace(spread)
        numerator = np.trace(spread) ** 2 / np.sum(spread**2)
        p = scipy.stats.f.sf(statistic, numerator, numerator * (n - 1))
        share = statistic / (statistic + n - 1)
        effects[factors] = TestResult(
            share, statistic, numerator * (n - 1), p, n, f"F, numerator df {numerator:.3g}"
        )
    return effects


def _finite(*columns: Float) -> list[Float]:
    arrays = [np.asarray(column, float) for column in columns]
    complete = np.isfinite(arrays).all(axis=0)
    return [array[complete] for array in arrays]


def _rank_residuals(x: Float, y: Float, controls: list[Float], groups: Int) -> Float:
    basis = np.column_stack(
        [groups[:, None] == np.unique(groups), *map(scipy.stats.rankdata, controls)]
    ).astype(float)
    ranks = scipy.stats.rankdata([x, y], axis=1).T
    return (ranks - basis @ np.linalg.lstsq(basis, ranks)[0]).T


def _cosine(first: Float, second: Float) -> float:
    sizes = np.linalg.norm(first), np.linalg.norm(second)
    return float(first @ second / sizes[0] / sizes[1]) if min(sizes) > 1e-8 else np.nan
