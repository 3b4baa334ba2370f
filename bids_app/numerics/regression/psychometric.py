"""Maximum-likelihood logistic curves with fixed guess and lapse rates, many at once."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.checks import finite, flags, require

LAPSE = 0.02
_STEEPEST = 1e3  # per standard deviation of the levels


@dataclass(frozen=True)
class Logistic:
    """p = lapse + (1 - 2 lapse) / (1 + exp(-slope (level - pss))). Each field has a value for each fit."""

    slope: Float
    pss: Float

    @property
    def jnd(self) -> Float:
        with np.errstate(divide="ignore"):
            return np.log(3) / self.slope

    def __call__(self, levels: Float, lapse: float = LAPSE) -> Float:
        return lapse + (1 - 2 * lapse) * expit(self.slope * (levels - self.pss))


def fit_psychometric(levels: Float, positive: Bool, lapse: float = LAPSE) -> Logistic:
    """Fit one curve to the level and the response of each trial."""
    distinct, _, yes, total = tally(*_checked(levels, positive))
    fit = fit_counts(distinct, yes[None], total[None], lapse)
    return Logistic(fit.slope[0], fit.pss[0])


def tally(levels: Float, positive: Bool) -> tuple[Float, Float, Float, Float]:
    """The distinct levels, each trial's index among them, and their positive and total counts."""
    distinct, index = np.unique(levels, return_inverse=True)
    return distinct, index, np.bincount(index, positive, len(distinct)), np.bincount(index).astype(float)


def fit_counts(levels: Float, yes: Float, total: Float, lapse: float = LAPSE) -> Logistic:
    """yes, total: (fits, levels). Newton's method, or Fisher scoring where the Hessian is no guide."""
    centre, scale = levels.mean(), levels.std()
    basis = np.array([np.ones(len(levels)), (levels - centre) / scale])
    squares = np.einsum("il,jl->lij", basis, basis).reshape(len(levels), 4)

    def likelihood(theta: Float, rows: Bool) -> Float:
        p = np.clip(lapse + (1 - 2 * lapse) * expit(theta @ basis), 1e-300, 1 - 1e-16)
        return np.sum(yes[rows] * np.log(p) + (total[rows] - yes[rows]) * np.log1p(-p), axis=1)

    theta, moving = np.zeros((len(yes), 2)), np.ones(len(yes), bool)
    for _ in range(200):
        core = expit(theta[moving] @ basis)
        p = np.clip(lapse + (1 - 2 * lapse) * core, 1e-15, 1 - 1e-15)
        rise = (1 - 2 * lapse) * core * (1 - core)
        hits, misses = yes[moving] / p, (total - yes)[moving] / (1 - p)
        observed = (
            (hits / p + misses / (1 - p)) * rise**2 - (hits - misses) * rise * (1 - 2 * core)
        ) @ squares
        expected = (total[moving] * rise**2 / (p * (1 - p))) @ squares
        concave = (observed[:, 0] > 0) & (observed[:, 0] * observed[:, 3] > observed[:, 1] ** 2)
        information = np.where(concave[:, None], observed, expected).reshape(-1, 2, 2) + 1e-10 * np.eye(2)
        step = np.linalg.solve(information, (((hits - misses) * rise) @ basis.T)[..., None])[..., 0]
        before = likelihood(theta[moving], moving)
        for _ in range(30):
            worse = likelihood(theta[moving] + step, moving) < before - 1e-9
            if not worse.any():
                break
            step[worse] /= 2
        theta[moving] += step
        moving[moving] = (np.abs(step).max(axis=1) > 1e-11) & (np.abs(theta[moving]).max(axis=1) < _STEEPEST)
        if not moving.any():
            break
    with np.errstate(divide="ignore", invalid="ignore"):
        return Logistic(theta[:, 1] / scale, centre - theta[:, 0] / theta[:, 1] * scale)


def is_step(levels: Float, positive: Bool, fit: Logistic, lapse: float = LAPSE) -> bool:
    """Whether no finite slope fits better than a jump, which leaves the JND undetermined."""
    distinct, _, yes, total = tally(levels, positive)

    def likelihood(p: Float | float) -> Float:
        p = np.clip(p, max(lapse, 1e-12), 1 - max(lapse, 1e-12))
        return yes * np.log(p) + (total - yes) * np.log1p(-p)

    low, high = likelihood(0.0), likelihood(1.0)
    jumps = (np.cumsum(low) - low) + likelihood(yes / total) + (high.sum() - np.cumsum(high))
    return bool(jumps.max() >= likelihood(fit(distinct, lapse)).sum() - 1e-6)


def bootstrap_curves(
    levels: Float, positive: Bool, draws: int, rng: np.random.Generator, lapse: float
) -> Logistic:
    """Fits to trials drawn with replacement."""
    distinct, _, yes, total = tally(levels, positive)
    counts = rng.multinomial(len(levels), np.concatenate([yes, total - yes]) / len(levels), draws)
    return fit_counts(distinct, counts[:, : len(yes)], counts[:, : len(yes)] + counts[:, len(yes) :], lapse)


def jnd_without_each(levels: Float, positive: Bool, lapse: float = LAPSE) -> Float:
    """The JND without each trial. Trials of one level and response share a fit, and so tie exactly."""
    levels, positive = _checked(levels, positive)
    distinct, index, yes, total = tally(levels, positive)
    kinds, kind = np.unique(2 * index + positive, return_inverse=True)
    left = kinds[:, None] // 2 == np.arange(len(distinct))
    return fit_counts(distinct, yes - left * (kinds[:, None] % 2), total - left, lapse).jnd[kind]


def _checked(levels: Float, positive: Bool) -> tuple[Float, Bool]:
    levels = finite(levels, "levels", "trials")
    require(len(levels) and np.ptp(levels) > 0, "A curve needs at least two different levels.")
    return levels, flags(positive, "positive", levels.shape)
