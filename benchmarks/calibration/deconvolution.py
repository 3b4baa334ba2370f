"""Seven people with a rare and a frequent stimulus, 20 and 100 or 40 of each, and a response to every one."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from benchmarks.calibration import Case, Effect, Study, surface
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
from bids_app.inference.settings import ClusterSettings
from bids_app.methods.settings import Analysis
from bids_app.preprocess.signal import Signal
from bids_app.results.result import Result
from bids_app.simulate.signals import add_responses, bump

_KEYS = {
    "window": [-0.1, 0.6],
    "terms": {kind: {"events": {"kind": kind}} for kind in ("rare", "frequent", "press")},
    "contrasts": {"difference": {"rare": 1, "frequent": -1}},
    "folds": 20,
    "flips": 0,
}
_VOLTAGE = settings_of("deconvolution", **_KEYS, preprocess={"resample": 50, "lowpass": 15})
_WINDOW = _VOLTAGE.model_copy(update={"windows": {"peak": (0.15, 0.35)}})
_POWER = settings_of("deconvolution", **_KEYS, signal=[9, 11])
_SPECTROGRAM = settings_of("deconvolution", **_KEYS, signal="spectrogram", frequencies=[6, 10, 16], step=0.05)
_POOL = 350
"""Spectrograms are slow, so those studies draw their people from so many, who are analysed once."""


def _study(settings: Analysis, case: Case, rng: np.random.Generator) -> pd.DataFrame:
    people = [_person(signal, settings, case, rng) for signal in case.noise(rng, 7, 4)]
    results = participant_level(people, settings, rng)
    rows = rejections([*results, group_level(results, settings, rng)], settings)
    if settings.signal == "voltage":
        by_tfce = settings.model_copy(update={"clusters": ClusterSettings(method="tfce")})
        enhanced = rejections([group_level(results, by_tfce, rng)], by_tfce)
        rows = pd.concat([rows, enhanced[enhanced["row"].str.contains("TFCE")]])
    return _of_interest(rows, case)


def _window_study(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    people = [_person(signal, _WINDOW, case, rng) for signal in case.noise(rng, 7, 4)]
    rows = rejections([group_level(participant_level(people, _WINDOW, rng), _WINDOW, rng)], _WINDOW)
    return _of_interest(rows, case, part="peak")


def _pooled_study(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    seeds = rng.choice(_POOL if case.effect is Effect.NONE else _POOL // 4, 7, replace=False)
    results = [_spectrogram(case, seed) for seed in seeds]
    return _of_interest(rejections([*results, group_level(results, _SPECTROGRAM, rng)], _SPECTROGRAM), case)


@lru_cache(_POOL)
def _spectrogram(case: Case, seed: int) -> Result:
    rng = np.random.default_rng([seed, case.equal])
    person = _person(case.noise(rng, 1, 4)[0], _SPECTROGRAM, case, rng)
    return participant_level([person], _SPECTROGRAM, rng)[0]


def _one_person(settings: Analysis, case: Case, rng: np.random.Generator) -> pd.DataFrame:
    """The corrected tests, which the other studies turn off to save time."""
    settings = settings.model_copy(update={"flips": 199})
    person = _person(case.noise(rng, 1, 4)[0], settings, case, rng, size=2.0)
    rows = rejections(participant_level([person], settings, rng), settings)
    return _of_interest(rows[~rows["row"].str.contains("`p`")], case)


def _of_interest(rows: pd.DataFrame, case: Case, part: str = "") -> pd.DataFrame:
    terms = ["difference"] if case.effect is Effect.NEIGHBOURING else ["rare", "difference"]
    return rows[rows["about"].isin(terms) & (rows["part"] == part)]


def _person(
    signal: Signal, settings: Analysis, case: Case, rng: np.random.Generator, size: float = 1.0
) -> Person:
    """The planted response is to the rare stimulus. The neighbouring one is the same to both, and overlaps
    with that to a press, which comes later after the rare one.
    """
    kinds = rng.permutation(np.repeat(["rare", "frequent"], (40, 40) if case.equal else (20, 100)))
    onsets = random_onsets(rng, signal, len(kinds), 1.0)
    presses = onsets + rng.uniform(0.15, 0.6, len(kinds)) + 0.15 * (kinds == "rare")
    evoking = {
        Effect.NONE: [],
        Effect.PLANTED: onsets[kinds == "rare"],
        Effect.NEIGHBOURING: [*onsets, *presses],
    }
    response, times = np.zeros(signal.data.shape[1], np.float32), np.arange(0, 0.6, 1 / signal.rate)
    add_responses(
        response, signal.rate, np.array(evoking[case.effect]), rng.lognormal(0, 0.3) * bump(times, 0.25, 0.06)
    )
    response *= size
    if settings.signal == "voltage":
        data = signal.data + 0.7 * unit_size(signal) * response
    else:
        data = signal.data * np.sqrt(1 + response, dtype=np.float32)
    events = pd.DataFrame({"onset": [*onsets, *presses], "kind": [*kinds, *["press"] * len(presses)]})
    return Person(replace(signal, data=data), events)


STUDIES = {
    "voltage": Study(partial(_study, _VOLTAGE), Simulated(50, 180), RESTING_EEG),
    "window": Study(_window_study, Simulated(50, 180), RESTING_EEG),
    "power": Study(partial(_study, _POWER), Simulated(50, 180), RESTING_EEG),
    "spectrogram": Study(_pooled_study, Simulated(50, 180), RESTING_EEG),
    "own voltage": Study(partial(_one_person, _VOLTAGE), Simulated(50, 180), RESTING_EEG),
    "own power": Study(partial(_one_person, _POWER), Simulated(50, 180), RESTING_EEG),
    "own spectrogram": Study(partial(_one_person, _SPECTROGRAM), Simulated(50, 180), RESTING_EEG),
    "surface": surface.STUDY,
}
