"""Eight participants with 120 trials. Alpha and JND are unrelated, but in half of the studies both drift."""

import numpy as np

from benchmarks.calibration import Values, any_rejects
from benchmarks.calibration.noise import chain, correlated_noise
from bids_app.analyses.sensitivity.correlations import Estimators
from bids_app.numerics.inference.sign_flips import cluster_test
from bids_app.numerics.regression.psychometric import jnd_without_each
from bids_app.simulate.sensitivity import LEVELS, simulated_judgements

_RATE, _TRIALS = 64, 120
_ESTIMATORS = Estimators(_RATE, _RATE, np.arange(4.0, 21, 2), (8, 13))


def null_study(rng: np.random.Generator) -> Values:
    drifting, found = bool(rng.integers(2)), []
    for _ in range(8):
        fatigue = drifting * rng.uniform(0.5, 1.5) * np.linspace(-1, 1, _TRIALS)
        levels = rng.permutation(np.repeat(LEVELS, _TRIALS // 12))
        jnds = jnd_without_each(
            levels, simulated_judgements(rng, levels, rng.uniform(0.06, 0.14) * np.exp(0.6 * fatigue), 0.0)
        )
        phase = (
            2
            * np.pi
            * (
                (rng.uniform(9.5, 11) - 0.5 * fatigue[:, None]) * np.arange(_RATE) / _RATE
                + rng.random((_TRIALS, 1))
            )
        )
        alpha = np.exp(0.4 * fatigue + rng.normal(0, 0.3, _TRIALS))[:, None] * np.cos(phase)
        epochs = (correlated_noise(rng, 3, _TRIALS * _RATE).reshape(3, _TRIALS, _RATE) + alpha).astype(
            np.float32
        )
        found.append([_ESTIMATORS(channel, jnds) for channel in epochs])
    power = np.array([[own.power for own in channels] for channels in found])
    frequency = np.array([[own.frequency[None] for own in channels] for channels in found])
    return {
        ("clusters of power", "calibrated"): any_rejects(
            cluster_test(power, chain(3), rng, min_neighbours=1).p
        ),
        ("clusters of frequency", "calibrated"): any_rejects(
            cluster_test(frequency, chain(3), rng, tail=-1, min_neighbours=1).p
        ),
    }
