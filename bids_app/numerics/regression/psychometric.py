"""Maximum-likelihood logistic curves with fixed guess and lapse rates, many at once."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.checks import finite, flags, require

LAPSE = 0.02
"""The share of wrong answers that remains at either end of a curve, however easy the level."""
_STEEPEST = 1e3  # a fit stops at this slope, per standard deviation of the levels


@dataclass(frozen=True)
class Logistic:
    """p = lapse + (1 - 2 lapse) / (1 + exp(-slope (level - pss))). Each field has a value for each fit."""

    slope: Float
    """(fits,), or a number for one fit: log odds per unit of the levels."""
    pss: Float
    """The point of subjective simultaneity, shaped as `slope`, in the unit of the levels."""

    @property
    def jnd(self) -> Float:
        """Return the just noticeable difference, shaped as `slope`, in the unit of the levels."""
        with np.errstate(divide="ignore"):
            return np.log(3) / self.slope

    def __call__(self, levels: Float, lapse: float = LAPSE) -> Float:
        """Return the probability of a positive response at levels that broadcast against `slope`."""
        return lapse + (1 - 2 * lapse) * expit(self.slope * (levels - self.pss))


def fit_psychometric(levels: Float, positive: Bool, lapse: float = LAPSE) -> Logistic:
    """Fit a logistic psychometric curve to single trials, by maximum likelihood.

    Parameters
    ----------
    levels, positive : array (trials,)
        Each trial's stimulus level in any unit, and whether its response was positive.
    lapse : float
        The share of wrong answers that remains at either end of the curve.

    Returns
    -------
    Logistic
        It has a `slope`, and a `jnd` and a `pss` in the unit of the levels.

    Examples
    --------
    >>> curve = fit_psychometric([10] * 4 + [30] * 4, [0, 0, 0, 1, 0, 1, 1, 1], lapse=0)
    >>> print(f"{curve.pss:.1f} {curve.jnd:.1f}")
    20.0 10.0
    """
    distinct, _, yes, total = tally(*_checked(levels, positive))
    fit = fit_counts(distinct, yes[None], total[None], lapse)
    return Logistic(fit.slope[0], fit.pss[0])


def tally(levels: Float, positive: Bool) -> tuple[Float, Int, Float, Float]:
    """Count the responses at each distinct level. levels, positive: (trials,).

    Returns the distinct levels (levels,), each trial's index among them (trials,), and the positive and the
    total counts, each (levels,).
    """
    distinct, index = np.unique(levels, return_inverse=True)
    return distinct, index, np.bincount(index, positive).astype(float), np.bincount(index).astype(float)


def fit_counts(levels: Float, yes: Float | Int, total: Float | Int, lapse: float = LAPSE) -> Logistic:
    """Fit many curves by Newton's method, or by Fisher scoring where the Hessian is no guide.

    levels: (levels,). yes, total: (fits, levels), the counts of positive responses and of trials.
    """
    centre, scale = levels.mean(), levels.std()
    basis = np.array([np.ones(len(levels)), (levels - centre) / scale])
    basis_products = np.einsum("il,jl->lij", basis, basis).reshape(len(levels), 4)

    def log_likelihood(theta: Float, rows: Bool) -> Float:
        """Score the fits that rows (fits,) chooses. theta: (chosen fits, 2), intercept and slope."""
        p = np.clip(lapse + (1 - 2 * lapse) * expit(theta @ basis), 1e-300, 1 - 1e-16)
        return np.sum(yes[rows] * np.log(p) + (total[rows] - yes[rows]) * np.log1p(-p), axis=1)

    theta, active = np.zeros((len(yes), 2)), np.ones(len(yes), bool)
    for _ in range(200):
        sigmoid = expit(theta[active] @ basis)
        p = np.clip(lapse + (1 - 2 * lapse) * sigmoid, 1e-15, 1 - 1e-15)
        derivative = (1 - 2 * lapse) * sigmoid * (1 - sigmoid)
        hits, misses = yes[active] / p, (total - yes)[active] / (1 - p)
        curvature = (hits / p + misses / (1 - p)) * derivative**2
        curvature -= (hits - misses) * derivative * (1 - 2 * sigmoid)
        observed = curvature @ basis_products
        expected = (total[active] * derivative**2 / (p * (1 - p))) @ basis_products
        concave = (observed[:, 0] > 0) & (observed[:, 0] * observed[:, 3] > observed[:, 1] ** 2)
        information = np.where(concave[:, None], observed, expected).reshape(-1, 2, 2) + 1e-10 * np.eye(2)
        gradient = ((hits - misses) * derivative) @ basis.T
        step = np.linalg.solve(information, gradient[..., None])[..., 0]
        before = log_likelihood(theta[active], active)
        for _ in range(30):
            worse = log_likelihood(theta[active] + step, active) < before - 1e-9
            if not worse.any():
                break
            step[worse] /= 2
        theta[active] += step
        active[active] = (np.abs(step).max(axis=1) > 1e-11) & (np.abs(theta[active]).max(axis=1) < _STEEPEST)
        if not active.any():
            break
    with np.errstate(divide="ignore", invalid="ignore"):
        return Logistic(theta[:, 1] / scale, centre - theta[:, 0] / theta[:, 1] * scale)


def is_step(levels: Float, positive: Bool, fit: Logistic, lapse: float = LAPSE) -> bool:
    """Return whether no finite slope fits better than a jump, which leaves the JND undetermined.

    levels, positive: (trials,). fit: the one curve that was fitted to them.
    """
    distinct, _, yes, total = tally(levels, positive)

    def log_likelihood(p: Float | float) -> Float:
        """Return the log likelihood (levels,) of each level's counts, given one probability or (levels,)."""
        p = np.clip(p, max(lapse, 1e-12), 1 - max(lapse, 1e-12))
        return yes * np.log(p) + (total - yes) * np.log1p(-p)

    low, high = log_likelihood(0.0), log_likelihood(1.0)
    jumps = (np.cumsum(low) - low) + log_likelihood(yes / total) + (high.sum() - np.cumsum(high))
    return bool(jumps.max() >= log_likelihood(fit(distinct, lapse)).sum() - 1e-6)


def bootstrap_curves(
    levels: Float, positive: Bool, draws: int, rng: np.random.Generator, lapse: float
) -> Logistic:
    """Fit curves to trials drawn with replacement. levels, positive: (trials,). The fields are (draws,)."""
    distinct, _, yes, total = tally(levels, positive)
    counts = rng.multinomial(len(levels), np.concatenate([yes, total - yes]) / len(levels), draws)
    drawn_yes, drawn_no = counts[:, : len(yes)], counts[:, len(yes) :]
    return fit_counts(distinct, drawn_yes, drawn_yes + drawn_no, lapse)


def jnd_without_each(levels: Float, positive: Bool, lapse: float = LAPSE) -> Float:
    """Return the JND (trials,) without each trial. Trials of one level and response tie exactly.

    Parameters
    ----------
    levels, positive, lapse
        As in `fit_psychometric`. The result is in the unit of the levels.

    Examples
    --------
    >>> jnd_without_each([10] * 4 + [30] * 4, [0, 0, 0, 1, 0, 1, 1, 1], lapse=0)[:2].round(1)
    array([12.3, 12.3])
    """
    levels, positive = _checked(levels, positive)
    distinct, index, yes, total = tally(levels, positive)
    kinds, kind = np.unique(2 * index + positive, return_inverse=True)
    removed = kinds[:, None] // 2 == np.arange(len(distinct))
    removed_yes = removed * (kinds[:, None] % 2)
    return fit_counts(distinct, yes - removed_yes, total - removed, lapse).jnd[kind]


def _checked(levels: Float, positive: Bool) -> tuple[Float, Bool]:
    """Return the levels as floats and the responses as booleans, each (trials,), or raise a ValueError."""
    levels = finite(levels, "levels", "trials")
    require(len(levels) and np.ptp(levels) > 0, "A curve needs at least two different levels.")
    return levels, flags(positive, "positive", levels.shape)
