"""Chooses how a comparison's null is made, and gives the uncorrected test that goes with the choice.

Sign flips have the most power, and fail in two cases: a small group beside a larger one, and skewed values.
"""

from dataclasses import dataclass, replace

import numpy as np

from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.bootstrap import Bootstrap, draws_within
from bids_app.numerics.inference.linear_model import Effects, LinearModel, fit_effects, sandwich_ratio
from bids_app.numerics.inference.skewness import is_skewed
from bids_app.results import ALPHA
from bids_app.results.comparisons import Scheme

_SMALL_GROUP = 8
_UNEQUAL_SIZES = 1.5
"""Flips hold for small groups as long as none is more than so many times the size of another."""
_LEAST_DRAWS = 999
"""The ends of an interval need so many, however few permutations are asked for."""


@dataclass(frozen=True)
class PointTests:
    """Holds each point's uncorrected p, and the 95 % interval that agrees with it. All are (points,)."""

    p: Float
    low: Float
    high: Float

    @classmethod
    def of(cls, effects: Effects) -> "PointTests":
        """Return the p and the interval that the t or F distribution gives."""
        return cls(effects.p, *effects.interval())


def choose_scheme(model: LinearModel, responses: Float) -> Scheme:
    """Return the scheme that suits a sample of the responses (participants, responses, points)."""
    if not responses.size:
        return Scheme.FLIPS
    sizes = _group_sizes(model, responses).mean(axis=1)
    if sizes.min() < _SMALL_GROUP and sizes.max() > _UNEQUAL_SIZES * sizes.min():
        return Scheme.SMALL_GROUP
    if not is_skewed(model, responses):
        return Scheme.FLIPS
    return Scheme.SKEWED_SLOPE if model.is_slope else Scheme.SKEWED


def point_tests(
    model: LinearModel, responses: Float, scheme: Scheme, n_draws: int, rng: np.random.Generator
) -> PointTests:
    """Test each point of responses (participants, responses, points) on its own.

    No scheme gives a smaller p, or a narrower interval, than the t or F distribution does.
    """
    effects = fit_effects(model, responses)
    if scheme is Scheme.SKEWED_SLOPE:
        ratios = sandwich_ratio(model, responses)
        statistic = effects.statistic * (np.sqrt(ratios) if responses.shape[1] == 1 else ratios)
        return PointTests.of(replace(effects, statistic=statistic, error=effects.error / np.sqrt(ratios)))
    if not scheme.is_bootstrap:
        return PointTests.of(effects)

    bootstrap = Bootstrap(model, responses.astype(float))
    p, accepted = bootstrap.uncorrected(draws_within(model.groups, max(n_draws, _LEAST_DRAWS), rng), ALPHA)
    if not bootstrap.is_t:
        usual = PointTests.of(effects)
        low = np.where(p > ALPHA / 2, 0 * usual.low, usual.low)  # the product keeps NaN
        return PointTests(np.maximum(p, usual.p), low, usual.high)
    # A small group that happens to vary little gets Welch's df of the large one, so it is held to its own.
    least_df = _group_sizes(model, responses).min(axis=0) - 1
    usual = PointTests.of(replace(effects, df=np.minimum(effects.df, least_df)))
    high, low = effects.estimate - accepted * effects.error
    return PointTests(np.maximum(p, usual.p), np.minimum(low, usual.low), np.maximum(high, usual.high))


def _group_sizes(model: LinearModel, responses: Float) -> Float:
    """Return how many of each group have a value at each point, (groups, points)."""
    is_known = np.isfinite(responses[:, 0])
    return np.array([is_known[model.groups == group].sum(axis=0) for group in np.unique(model.groups)])
