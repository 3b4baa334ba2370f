"""Time-resolved decoding with its permutation test, against MNE's `SlidingEstimator`.

Ours is the whole participant step on a cleaned signal. The peer gets the trials as an array, and only scores.
"""

import time
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.calibration.running import analyse, settings_of
from benchmarks.speed import Row, difference
from benchmarks.speed.networks import cpu_seconds, person_of
from bids_app.numerics.decoding.relabellings import rotations
from bids_app.numerics.decoding.ridge import penalty
from bids_app.simulate.signals import add_responses, bump, pink_noise

_RATE, _CHANNELS, _TRIALS = 50.0, 64, 200
_TIMED = 19
"""The peer is timed on so many relabellings, which are the fewest that allow p = 0.05."""


def decoding(rng: np.random.Generator) -> Iterator[Row]:
    """Time two classes in 200 trials of 64 contacts, at 51 times and in five folds."""
    from mne.decoding import SlidingEstimator, cross_val_multiscore
    from sklearn.linear_model import RidgeClassifier
    from sklearn.model_selection import KFold
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    onsets, classes = 2.0 + 2 * np.arange(_TRIALS), rng.permutation(_TRIALS) % 2
    volts = 1e-5 * pink_noise(rng, (_CHANNELS, round(_RATE * (onsets[-1] + 3))))
    wave = 1.5e-6 * rng.normal(size=(_CHANNELS, 1)) * bump(np.arange(0, 0.8, 1 / _RATE), 0.3, 0.08)
    add_responses(volts, _RATE, onsets[classes == 1], wave)
    events = pd.DataFrame({"onset": onsets, "trial_type": "stimulus", "kind": classes})
    person = replace(person_of(volts, _RATE), events=events)
    keys = {"events": {"trial_type": "stimulus"}, "outcome": "kind", "remove": {}}
    keys["preprocess"] = {"highpass": False, "lowpass": False, "resample": False}
    few, usual = settings_of("decoding", **keys, permutations=_TIMED), settings_of("decoding", **keys)
    ours_few, result = cpu_seconds(lambda: analyse(person, few, deepcopy(rng)))
    ours_usual, full = cpu_seconds(lambda: analyse(person, usual, deepcopy(rng)))

    table = result.table("scores")
    index = np.rint((onsets[:, None] + table["time"].to_numpy()) * _RATE).astype(int)
    trials = volts[:, index].swapaxes(0, 1).astype(float)
    model = make_pipeline(StandardScaler(), RidgeClassifier(alpha=penalty(_CHANNELS)))
    sliding, scores = SlidingEstimator(model, "roc_auc"), []
    start = time.process_time()
    for order in rotations(_TRIALS, _TIMED, rng):
        scores.append(cross_val_multiscore(sliding, trials, classes[order], cv=KFold(5)).mean(axis=0))
    peer = time.process_time() - start

    p = np.mean(np.max(scores, axis=1)[:, None] >= scores[0] - 1e-9, axis=0)
    error = max(difference(table["score"], scores[0]), difference(table["p_corrected"], p))
    yield Row(
        f"Decoding with {_TIMED} relabellings, against SlidingEstimator", ours_few, peer, 5, error, 1e-6
    )
    n = full.details["relabellings"]
    error = difference(full.table("scores")["score"], scores[0])
    scaled = peer * (n + 1) / (_TIMED + 1)
    yield Row(f"The same with {n}, the peer's time scaled up", ours_usual, scaled, 5, error, 1e-6)
