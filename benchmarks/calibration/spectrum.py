"""One person with six channels. There is no p-value, but the report says whether alpha has a peak."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from benchmarks.calibration import Case, Effect, Study
from benchmarks.calibration.noise import RESTING_EEG, Simulated
from benchmarks.calibration.p_values import rejections
from benchmarks.calibration.running import Person, group_level, participant_level, settings_of, unit_size
from benchmarks.calibration.verdicts import claims
from bids_app.methods.spectrum.report import items
from bids_app.preprocess.signal import Signal
from bids_app.simulate.signals import band_noise

_SETTINGS = settings_of("spectrum")
_BY_CONDITION = settings_of(
    "spectrum",
    flips=0,
    condition="kind",
    segment=2.0,
    range=[1, 28],
    bands={"alpha": [8, 13]},
    aperiodic_range=[1, 2],
)
_ONE_PERSON = _BY_CONDITION.model_copy(update={"flips": 199})


def _study(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    noise = replace(case.noise, seconds=rng.integers(30, 121), alpha=0.5 * (case.effect is Effect.PLANTED))
    results = participant_level([Person(noise(rng, 1, 6)[0], pd.DataFrame({"onset": [0.0]}))], _SETTINGS, rng)
    return claims(results, lambda result: islice(items(result, _SETTINGS), 1), "The alpha peak lies at")


def _conditions_study(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    people = [
        _person(signal, case, rng, (5, 5) if case.equal else (1, 9)) for signal in case.noise(rng, 8, 4)
    ]
    group = group_level(participant_level(people, _BY_CONDITION, rng), _BY_CONDITION, rng)
    return rejections([group], _BY_CONDITION)


def _one_person(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    person = _person(case.noise(rng, 1, 4)[0], case, rng, (25, 25) if case.equal else (12, 38))
    return rejections(participant_level([person], _ONE_PERSON, rng), _ONE_PERSON)


def _person(signal: Signal, case: Case, rng: np.random.Generator, counts: tuple[int, int]) -> Person:
    """So many rare and frequent blocks, in random order. Alpha is planted in the rare ones."""
    kinds = rng.permutation(np.repeat(["rare", "frequent"], counts))
    length, data = signal.data.shape[1] // len(kinds), signal.data.copy()
    for block in np.flatnonzero(kinds == "rare") if case.effect is Effect.PLANTED else ():
        alpha = 0.5 * unit_size(signal) * band_noise(rng, (len(data), length), signal.rate, 9, 11)
        data[:, block * length : (block + 1) * length] += alpha
    rows = {"onset": np.arange(len(kinds)) * length / signal.rate, "duration": length / signal.rate}
    return Person(replace(signal, data=data), pd.DataFrame(rows).assign(kind=kinds))


STUDIES = {
    "spectrum": Study(_study, Simulated(100, 120), None, has_neighbouring_effect=False),
    "own": Study(_one_person, Simulated(64, 180), RESTING_EEG, has_neighbouring_effect=False),
    "conditions": Study(_conditions_study, Simulated(64, 120), RESTING_EEG, has_neighbouring_effect=False),
}
