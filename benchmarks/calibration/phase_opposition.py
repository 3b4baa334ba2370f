"""Eight people whose two outcomes have 15 and 65 trials, or 40 each."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.calibration import Case, Effect, Study
from benchmarks.calibration.noise import ECOG, RESTING_EEG, Simulated
from benchmarks.calibration.p_values import rejections
from benchmarks.calibration.running import (
    Person,
    group_level,
    participant_level,
    random_onsets,
    settings_of,
    unit_size,
)
from benchmarks.calibration.verdicts import claims
from bids_app.methods.phase_opposition.report import findings
from bids_app.preprocess.signal import Signal
from bids_app.simulate.signals import add_responses, bump

OPPOSED = 0.4
"""The amplitude of the planted burst whose phase is opposed."""
_KEYS = {"events": {"kind": "trial"}, "outcome": "outcome", "shuffles": 199, "step": 0.05}
_SCALP = settings_of(
    "phase-opposition", **_KEYS, frequencies=[3, 5, 7, 9, 11, 13], channels=["O1", "O2"], factors=["a", "b"]
)
_BROADBAND = settings_of(
    "phase-opposition",
    **_KEYS,
    frequencies=[30],
    rise_band=[25, 35],
    channels=["pSTG"],
    min_trials=5,
    preprocess={"broadband_range": [70, 90], "highpass": False},
)


def _scalp_study(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    people = [_scalp_person(signal, case, rng) for signal in case.noise(rng, 8, 3)]
    results = participant_level(people, _SCALP, rng)
    results.append(group_level(results, _SCALP, rng))
    verdicts = claims(results, partial(findings, settings=_SCALP), "Power rises before the event")
    return pd.concat([rejections(results, _SCALP), verdicts])


def _scalp_person(signal: Signal, case: Case, rng: np.random.Generator) -> Person:
    """Before the event, a weak planted burst at 11 Hz in one channel has opposite phases for the two
    outcomes. A strong one at 5 Hz has any phase, but comes only with the first outcome.

    Without them, a large response follows every event, whatever its outcome.
    """
    events = _events(signal, (40, 40) if case.equal else (15, 65), case, rng)
    times, size = np.arange(-0.7, 0.7, 1 / signal.rate), rng.lognormal(0, 0.3) * unit_size(signal)
    response, preferred = np.zeros(signal.data.shape), rng.uniform(0, 2 * np.pi)
    if case.effect is Effect.NONE:
        evoked = 4 * (bump(times, 0.2, 0.04) - bump(times, 0.1, 0.025) + bump(times, 0.4, 0.08))
        add_responses(response, signal.rate, events["onset"], evoked, times[0])
    else:
        for onset, is_first in zip(events["onset"], events["outcome"] == "first", strict=True):
            alpha = (
                (1 if is_first else -1)
                * OPPOSED
                * bump(times, -0.2, 0.06)
                * np.cos(2 * np.pi * 11 * times + preferred)
            )
            theta = 0.8 * is_first * bump(times, -0.25, 0.12) * np.cos(2 * np.pi * (5 * times + rng.random()))
            add_responses(response[0], signal.rate, [onset], alpha, times[0])
            add_responses(response, signal.rate, [onset], theta, times[0])
    return Person(replace(signal, data=(signal.data + size * response).astype(np.float32)), events)


def _broadband_study(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    people = []
    for signal in case.noise(rng, 2, 2):
        events = _events(signal, (20, 20) if case.equal else (8, 32), case, rng)
        gain, times = np.ones(signal.data.shape[1], np.float32), np.arange(0, 0.5, 1 / signal.rate)
        if case.effect is Effect.PLANTED:
            onsets = events["onset"][events["outcome"] == "first"]
            add_responses(gain, signal.rate, onsets, 1.5 * bump(times, 0.25, 0.08))
        sensors = signal.sensors.assign(hemisphere="L", desikan="superiortemporal", region="pSTG")
        people.append(Person(replace(signal, data=signal.data * np.sqrt(gain), sensors=sensors), events))
    results = participant_level(people, _BROADBAND, rng)
    rows = rejections([*results, group_level(results, _BROADBAND, rng)], _BROADBAND)
    return rows[rows["row"].str.contains("broadband")]


def _events(signal: Signal, counts: tuple[int, int], case: Case, rng: np.random.Generator) -> pd.DataFrame:
    """With two factors. If an effect is planted, each makes the first outcome likelier, and both more so."""
    first = rng.permutation(sum(counts)) < counts[0]
    odds = np.array([1, 1.5, 1.5, 6]) if case.effect is Effect.PLANTED else np.ones(4)
    cell = np.where(first, rng.choice(4, len(first), p=odds / odds.sum()), rng.integers(4, size=len(first)))
    rows = pd.DataFrame({"onset": random_onsets(rng, signal, len(first), 1.8), "kind": "trial"})
    return rows.assign(outcome=np.where(first, "first", "second"), a=cell // 2, b=cell % 2)


STUDIES = {
    "phase and power": Study(_scalp_study, Simulated(64, 180), RESTING_EEG, has_neighbouring_effect=False),
    "broadband": Study(
        _broadband_study, Simulated(400, 90, "ecog", alpha=0), ECOG, has_neighbouring_effect=False
    ),
}
