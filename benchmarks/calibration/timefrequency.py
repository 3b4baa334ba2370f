"""Twelve participants with 20 to 60 events that evoke nothing."""

import numpy as np

from benchmarks.calibration import Values, any_rejects
from benchmarks.calibration.noise import chain, correlated_noise
from bids_app.group.measures import Scale
from bids_app.numerics.inference.sign_flips import cluster_test
from bids_app.numerics.signal.wavelets import EpochWavelets, unbiased_coherence

_RATE = 64
_TIMES = np.arange(-0.5, 0.81, 0.1)
_WAVELETS = EpochWavelets(_RATE, np.geomspace(4, 20, 6), 4.0, _TIMES)


def null_study(rng: np.random.Generator) -> Values:
    changes, consistencies, contrasts = [], [], []
    for n in rng.integers(20, 61, 12):
        index = 2 * _RATE * (np.arange(n)[:, None] + 1) + np.array(_WAVELETS.lags)
        coefficients = np.array(
            [list(_WAVELETS(row[index])) for row in correlated_noise(rng, 3, index.max() + 1)]
        )
        power = np.abs(coefficients) ** 2
        percent = 100 * (power / power[..., _TIMES < -0.15].mean(axis=(2, 3), keepdims=True) - 1)
        changes.append(Scale.CUBE_ROOT.for_tests(percent.mean(axis=2)))
        contrasts.append(percent[:, :, : n // 3].mean(axis=2) - percent[:, :, n // 3 :].mean(axis=2))
        consistencies.append(unbiased_coherence(np.abs(np.sign(coefficients).mean(axis=2)), n))
    tests = {
        "power": (changes, 0),
        "power contrast, unequal trial counts": (contrasts, 0),
        "coherence": (consistencies, 1),
    }
    return {
        (f"clusters of {name}", "calibrated"): any_rejects(
            cluster_test(np.array(maps), chain(3), rng, permutations=199, tail=tail).p
        )
        for name, (maps, tail) in tests.items()
    }
