"""Finds the maps whose conditions follow time, so that a steady or slow change would pass for an effect."""

import numpy as np

from bids_app.numerics.arrays import Bool
from bids_app.numerics.inference.sequence import weights_drift
from bids_app.settings import Contrasts


def names_following_time(members: dict[str, Bool], contrasts: Contrasts, pooled: list[int]) -> list[str]:
    """Name the conditions and contrasts whose trials lie at other times than those they are set against.

    members: marks the (trials,) of each condition, in the order of time. pooled: each condition's weight in
    the pooled baseline.
    """
    shares = {name: trials / trials.sum() for name, trials in members.items()}
    baseline = np.average(list(shares.values()), axis=0, weights=pooled)
    sums = {name: {name: 1.0} for name in members} | contrasts
    names = []
    for name, weights in sums.items():
        of_trials = sum(weight * shares[part] for part, weight in weights.items())
        of_trials = of_trials - sum(weights.values()) * baseline
        if weights_drift(of_trials[np.abs(of_trials) > 1e-12]):
            names.append(name)
    return names
