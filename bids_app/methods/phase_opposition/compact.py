"""Single trials in a form small enough to save, from which either level makes the shuffled maps."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from bids_app.methods.phase_opposition.shuffles import FREE, LOCAL
from bids_app.numerics.arrays import Complex, Float, Int
from bids_app.numerics.inference.opposition import (
    mean_difference,
    normal_scores,
    phase_opposition,
    standardised,
)
from bids_app.numerics.signal.coherence import phases_to_bytes, to_phasors

Scores = tuple[Float, Float]
"""Holds standardised maps (labelings, points), the observed one first, and its z (points,) as published."""

_STEP_DB, _MEAN_LEVEL = 0.25, 160
_POWERS = (10 ** ((np.arange(256) - _MEAN_LEVEL) * _STEP_DB / 10)).astype(np.float32)


def compact(coefficients: Complex, amplitude: Float | None = None) -> tuple[Int, Int]:
    """Return phase, and power relative to its mean over trials, as a byte each. All are (trials, points).

    amplitude: the root of the power, where that is not the coefficients' own.
    """
    if amplitude is None:
        amplitude = np.abs(coefficients)
    relative = np.square(amplitude / np.maximum(amplitude.mean(axis=0), np.float32(1e-30)))
    level = np.log10(np.maximum(relative, np.float32(1e-9))) * np.float32(10 / _STEP_DB) + _MEAN_LEVEL
    return phases_to_bytes(coefficients), np.clip(np.rint(level), 0, 255).astype(np.uint8)


def scores(arrays: Mapping[str, Any], measure: str, channel: int) -> Scores:
    """Return one channel's maps of a measure under every labelling, from a result's stored arrays."""
    trials = arrays[f"trials/{measure}"][channel]
    if measure == "power":
        trials = _POWERS.take(trials)
    if measure == "phase":
        statistic = partial(phase_opposition, to_phasors(trials))
    else:
        statistic = partial(mean_difference, trials)
    z = standardised(statistic(np.asarray(arrays[FREE])))
    # As published, the observed labelling is left out of the mean and the spread.
    published = z[0] * np.sqrt(len(z) / np.maximum(len(z) - 1 - z[0] ** 2, 1e-3))
    if LOCAL in arrays:
        del z
        z = standardised(statistic(np.asarray(arrays[LOCAL])))
    return z, published


def region_scores(arrays: Mapping[str, Any], measure: str, channels: Iterable[int]) -> Scores:
    """Return the maps of some of a result's channels, combined under the same shuffles."""
    shape = len(arrays[FREE]), arrays[f"trials/{measure}"].shape[2]
    return combined([map(partial(scores, arrays, measure), channels)], shape)


def combined(
    participants: Iterable[Iterable[Scores]], shape: tuple[int, int], ranks: Float | None = None
) -> Scores:
    """Sum the maps of shape (labelings, points). A participant's contacts and sessions count once.

    ranks: (participants, points), to fill with the normal score of each one's observed map.
    """
    total = np.zeros(shape, np.float32)
    stouffer = np.zeros(shape[1])
    n = 0
    for row, parts in enumerate(participants):
        summed, count = None, 0
        for z, published in parts:
            summed = z if summed is None else summed + z
            stouffer += published
            count += 1
        if summed is not None:
            total += summed if count == 1 else standardised(summed)
            n += count
            if ranks is not None:
                ranks[row] = normal_scores(summed)
    return standardised(total), stouffer / np.sqrt(max(n, 1))
