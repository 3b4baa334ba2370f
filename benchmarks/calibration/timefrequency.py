"""Eight people with a rare and a frequent condition, of 20 and 100 trials or of 40 each."""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.calibration import Case, Effect, Study
from benchmarks.calibration.noise import RESTING_EEG, Simulated
from benchmarks.calibration.p_values import rejections
from benchmarks.calibration.running import (
    Person,
    group_level,
    participant_level,
    random_onsets,
    settings_of,
    unit_size,
)
from bids_app.preprocess.signal import Signal
from bids_app.simulate.signals import add_responses, bump

_SETTINGS = settings_of(
    "timefrequency",
    condition="kind",
    frequencies=[4, 6, 8, 10, 14, 20],
    window=[-0.2, 0.7],
    step=0.05,
    baseline=[-0.4, -0.2],
    contrasts={"difference": {"rare": 1, "frequent": -1}},
    preprocess={"highpass": False},
    flips=0,
)


def _study(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    people = [_person(signal, case, rng) for signal in case.noise(rng, 8, 4)]
    group = group_level(participant_level(people, _SETTINGS, rng), _SETTINGS, rng)
    return _of_interest(rejections([group], _SETTINGS), case)


def _one_person(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    settings, person = (
        _SETTINGS.model_copy(update={"flips": 199}),
        _person(case.noise(rng, 1, 4)[0], case, rng, 2.0),
    )
    return _of_interest(rejections(participant_level([person], settings, rng), settings), case)


def _of_interest(rows: pd.DataFrame, case: Case) -> pd.DataFrame:
    if case.effect is Effect.NEIGHBOURING:
        return rows[rows["about"] == "difference"]
    return rows[rows["about"] != "frequent"]


def _person(signal: Signal, case: Case, rng: np.random.Generator, factor: float = 1.0) -> Person:
    """The planted response is a 6 Hz burst in the rare condition. The neighbouring one is in both, with
    another phase in each.
    """
    kinds = rng.permutation(np.repeat(["rare", "frequent"], (40, 40) if case.equal else (20, 100)))
    onsets, data = random_onsets(rng, signal, len(kinds), 1.2), signal.data.copy()
    times, size = np.arange(0, 0.6, 1 / signal.rate), factor * rng.lognormal(0, 0.3) * unit_size(signal)
    phases = {Effect.NONE: {}, Effect.PLANTED: {"rare": 0}, Effect.NEIGHBOURING: {"rare": 0, "frequent": 2}}
    gain = 0.8 if case.effect is Effect.NEIGHBOURING else 0.35
    for kind, phase in phases[case.effect].items():
        burst = gain * size * bump(times, 0.3, 0.1) * np.cos(2 * np.pi * 6 * times + phase)
        add_responses(data, signal.rate, onsets[kinds == kind], burst)
    return Person(replace(signal, data=data), pd.DataFrame({"onset": onsets, "kind": kinds}))


STUDIES = {
    "timefrequency": Study(_study, Simulated(64, 180), RESTING_EEG),
    "own": Study(_one_person, Simulated(64, 180), RESTING_EEG),
}
