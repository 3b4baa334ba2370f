"""Eight participants with 60 trials, whose outcomes have nothing to do with phase or power."""

import numpy as np
import pandas as pd

from benchmarks.calibration import Values, any_rejects, rejects
from benchmarks.calibration.noise import chain, correlated_noise
from bids_app.analyses.phase_opposition.behaviour import rate_tests
from bids_app.analyses.phase_opposition.compact import Scores, combined, compact, scores
from bids_app.analyses.phase_opposition.maps import TAILS, false_discovery
from bids_app.analyses.phase_opposition.rise import TIMES, rise_tests
from bids_app.notes import Notes
from bids_app.numerics.inference.clusters import Lattice
from bids_app.numerics.inference.opposition import ShuffleTest, shuffled_labels
from bids_app.numerics.inference.sign_flips import cluster_test
from bids_app.numerics.signal.wavelets import EpochWavelets

_RATE, _TRIALS, _SHUFFLES = 50, 60, 499
_LATTICE = Lattice(chain(3), 6, 21)
_WAVELETS = EpochWavelets(_RATE, np.arange(3.0, 14, 2), 3.0, np.linspace(-0.5, 0.5, 21))
_EARLY = EpochWavelets(_RATE, np.array([5.0]), 3.0, TIMES)


def null_study(rng: np.random.Generator) -> Values:
    people, values = [_participant(rng) for _ in range(8)], Values()
    for measure in ("power", "phase"):
        own = [[scores(arrays, measure, channel) for arrays in people] for channel in range(3)]
        group = [combined(([part] for part in parts), parts[0][0].shape) for parts in own]
        values |= _tests(f"{measure}, one participant", measure, [parts[0] for parts in own])
        values |= _tests(f"{measure}, group", measure, group)
    z = np.array([[z[0] for z, _ in parts] for parts in own]).swapaxes(0, 1).reshape(8, *_LATTICE.shape)
    values["phase_population", "calibrated"] = any_rejects(cluster_test(z, chain(3), rng, tail=1).p)
    rises = rise_tests(
        {str(side): people[0]["rise"][people[0]["labelings"][0] == side] for side in (True, False)}
    )
    values["power_rise", "calibrated"] = any_rejects(np.array([row["p"] for row in rises]))

    person, a, b = np.indices((8, 2, 3)).reshape(3, -1)
    rate = (
        rng.binomial(20, 0.5 + rng.uniform(-0.2, 0.2, 8)[person] + rng.uniform(-0.1, 0.1, (8, 3))[person, b])
        / 20
    )
    rates = rate_tests(pd.DataFrame({"participant": person, "a": a, "b": b, "rate": rate}), Notes())
    return values | {("rate ANOVA, per effect", "calibrated"): rejects(np.array([row["p"] for row in rates]))}


def _participant(rng: np.random.Generator) -> dict[str, np.ndarray]:
    noise = correlated_noise(rng, 3, 3 * _RATE * (_TRIALS + 1))
    onsets = 3 * _RATE * np.arange(1, _TRIALS + 1)[:, None] - _RATE
    phases, powers = zip(
        *(compact(np.hstack(list(_WAVELETS(row[onsets + np.array(_WAVELETS.lags)])))) for row in noise),
        strict=True,
    )
    labelings = shuffled_labels(
        rng.permutation(_TRIALS) < rng.integers(15, 45), np.zeros(_TRIALS), _SHUFFLES, rng
    )
    rise = np.log(np.abs(next(_EARLY(noise[0][onsets + np.array(_EARLY.lags)]))))
    return {
        "trials/phase": np.array(phases),
        "trials/power": np.array(powers),
        "labelings": labelings,
        "rise": rise,
    }


def _tests(name: str, measure: str, channels: list[Scores]) -> Values:
    test = ShuffleTest(_LATTICE, TAILS[measure])
    for channel, (z, _) in enumerate(channels):
        test.add(channel, z)
    return {
        (f"{name}: any point", "calibrated"): any_rejects(test.corrected()),
        (f"{name}: any point", "published"): any_rejects(
            false_discovery(np.array([z for _, z in channels]), TAILS[measure])
        ),
        (f"{name}: clusters", "calibrated"): any_rejects(test.clusters().p),
    }
