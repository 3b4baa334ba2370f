"""Tells whether the participants' values have a long tail on one side, which sign flips do not allow for.

It goes by the L-skewness (Hosking, 1990), which is 0 for symmetric values and 1/3 for exponential ones. The
usual third moment rests on the few largest values, and would take one noisy participant for skew.
"""

import numpy as np
from scipy.special import ndtri

from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.linear_model import LinearModel

_LEAST_VALUES = 4
_FALSE_ALARMS = 0.06
"""Is the share of normal samples that pass for skewed. Those only lose some power."""
_LEAST_SHARED = 0.06
"""Is the mean L-skewness below which flips hold their rate. It is a usual skewness of about 0.4."""
_LEAST_MIXED = 0.2
"""Is the same for points that are skewed either way. It is higher, since heavy tails add to their scatter."""


def is_skewed(model: LinearModel, responses: Float) -> bool:
    """Return whether the residuals are clearly skewed, in any one group or in all of them together.

    responses: (participants, responses, points), with NaN for gaps. Every pair of points is correlated, so
    pass a few hundred at most.
    """
    for response in range(responses.shape[1]):
        residuals = _residuals(model, responses[:, response].astype(float))
        by_group = [l_skewness(residuals[model.groups == group]) for group in np.unique(model.groups)]
        skewness, precision = np.swapaxes(by_group, 0, 1)
        total = precision.sum(axis=0)
        pooled = np.sum(skewness * precision, axis=0) / np.maximum(total, 1e-9), total
        correlations = _correlations(residuals)
        estimates = [pooled, *by_group] if len(by_group) > 1 else [pooled]
        clear_z = -ndtri(_FALSE_ALARMS / 2 / len(estimates))
        if any(_is_clear(*estimate, correlations, clear_z) for estimate in estimates):
            return True
    return False


def l_skewness(values: Float) -> tuple[Float, Float]:
    """Return the L-skewness of values (participants, points), and 1 / its variance for normal values.

    NaN marks gaps. Both are (points,), and 0 where there are too few values or they do not vary.
    """
    counts = np.isfinite(values).sum(axis=0)
    n, rank = np.maximum(counts, _LEAST_VALUES), np.arange(len(values))[:, None]
    ordered = np.nan_to_num(np.sort(values, axis=0))
    below = rank / (n - 1)
    scale = np.sum((2 * below - 1) * ordered, axis=0)
    third = np.sum((6 * below * (rank - 1) / (n - 2) - 6 * below + 1) * ordered, axis=0)
    is_usable = (counts >= _LEAST_VALUES) & (scale > 1e-9 * np.abs(ordered).sum(axis=0))
    return third / np.where(is_usable, scale, np.inf), is_usable * (n - 2.7) / 0.1866


def _residuals(model: LinearModel, values: Float) -> Float:
    """Return what the model leaves of values (participants, points). A gap counts as its group's mean."""
    filled = values.copy()
    for group in np.unique(model.groups):
        members = values[model.groups == group]
        filled[model.groups == group] = np.where(np.isfinite(members), members, mean_of_known(members))
    predictors = np.hstack([model.tested, model.nuisance])
    return values - predictors @ (np.linalg.pinv(predictors) @ np.nan_to_num(filled))


def _correlations(residuals: Float) -> Float:
    """Return how the points' skewnesses correlate by chance, which is as the cube of their values do."""
    known = np.nan_to_num(residuals)
    known /= np.maximum(np.linalg.norm(known, axis=0), np.finfo(float).tiny)
    products = known.T @ known
    return products * products * products


def _is_clear(skewness: Float, precision: Float, correlations: Float, clear_z: float) -> bool:
    """Return whether the points' skewnesses (points,) are too large to ignore, and too large for chance."""
    if not precision.any():
        return False
    weights, errors = precision / precision.sum(), np.sqrt(precision) / precision.sum()
    shared_error = np.sqrt(errors @ correlations @ errors)
    if abs(weights @ skewness) > max(_LEAST_SHARED, clear_z * shared_error):
        return True
    is_usable = precision > 0
    excess = weights @ skewness**2 - is_usable.sum() / precision.sum()
    excess_error = np.sqrt(2 * (is_usable @ correlations**2 @ is_usable)) / precision.sum()
    return bool(excess > max(_LEAST_MIXED**2, 2 * clear_z * excess_error))
