"""Eight people with 144 trials, or with 72 to 144."""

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
from benchmarks.calibration.verdicts import claims
from bids_app.methods.sensitivity.report import followup_findings
from bids_app.numerics.arrays import Float
from bids_app.preprocess.signal import Signal
from bids_app.simulate.sensitivity import LEVELS, simulated_judgements

_SETTINGS = settings_of(
    "sensitivity",
    events={"kind": "trial"},
    level="level",
    outcome="response",
    positive="yes",
    bootstrap=100,
    frequencies=[4, 6, 8, 10, 12, 14, 18],
    channels=["O1", "O2"],
)
_ACROSS_PEOPLE = "_frequency`"


def _study(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    """Each kind of effect has two varieties. With a planted one there are sixteen people."""
    variety, is_planted = rng.integers(2), case.effect is Effect.PLANTED
    people = [_person(signal, case, variety, rng) for signal in case.noise(rng, 16 if is_planted else 8, 2)]
    group = group_level(participant_level(people, _SETTINGS, rng), _SETTINGS, rng)
    rows = pd.concat(
        [rejections([group], _SETTINGS), claims([group], followup_findings, "survives the control")]
    )
    if case.effect is Effect.NEIGHBOURING:
        return rows[rows["row"].str.contains("frequency_controlled|survives")]
    return rows[rows["row"].str.contains(_ACROSS_PEOPLE) == variety] if is_planted else rows


def _as_published(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    """The paper's tests across people, which take only those with an alpha peak at three channels."""
    settings = _SETTINGS.model_copy(update={"channels": ["O1", "O2", "P3", "Pz"]})
    signals = case.noise(rng, 16 if case.effect is Effect.PLANTED else 8, 4)
    results = participant_level([_person(signal, case, 0, rng) for signal in signals], settings, rng)
    rows = rejections([group_level(results, settings, rng)], settings)
    return rows[rows["row"].str.contains("_jnd`, published")]


def _person(signal: Signal, case: Case, variety: int, rng: np.random.Generator) -> Person:
    """Without an effect, in one variety of study the JND and the amplitude both drift with time on task."""
    n = 144 if case.equal or case.effect is not Effect.NONE else 12 * rng.integers(6, 13)
    onsets, levels = random_onsets(rng, signal, n, 1.1), rng.permutation(np.resize(LEVELS, n))
    times, trait = np.arange(signal.data.shape[1]) / signal.rate, rng.normal()
    if case.effect is Effect.NONE:
        fatigue = variety * rng.uniform(0.2, 0.6) * (2 * times / times[-1] - 1)
        data, state = signal.data * np.exp(0.6 * fatigue), np.interp(onsets, times, fatigue)
    else:
        state, other = rng.normal(size=(2, n))
        held = _held(state, onsets, times), _held(other, onsets, times)
        data = signal.data + 2 * unit_size(signal) * _alpha(
            case.effect, variety, trait, *held, signal.rate, rng
        )
    yes = simulated_judgements(rng, levels, 0.08 * np.exp(0.35 * trait + state), 0.0)
    events = pd.DataFrame(
        {"onset": onsets, "kind": "trial", "level": levels, "response": np.where(yes, "yes", "no")}
    )
    return Person(replace(signal, data=data.astype(np.float32)), events)


def _alpha(
    effect: Effect,
    variety: int,
    trait: float,
    state: Float,
    other: Float,
    rate: float,
    rng: np.random.Generator,
) -> Float:
    """(samples,). state: (samples,), which the JND follows. other: (samples,), which it does not.

    The neighbouring effect is one of power alone: of one oscillator, or of the slower of two. One planted
    effect is that alpha slows, and is slower and larger in people with a larger JND. In the other, for the
    correlations between effects, the slower oscillator's power matters more in some people than in others.
    """

    def oscillator(frequency: Float | float) -> Float:
        wander = rng.normal(0, 2, len(state))
        return np.cos(2 * np.pi * np.cumsum(frequency + wander) / rate)

    if effect is Effect.PLANTED and not variety:
        return np.exp(trait + 0.2 * other) * oscillator(10.4 - 0.5 * trait - 0.6 * state)
    peak, slope = rng.uniform(9.5, 11), rng.uniform(-1, 1) if effect is Effect.PLANTED else 0.5
    return np.exp(slope * state) * oscillator(peak - 1.25) + variety * np.exp(0.5 * other) * oscillator(
        peak + 1.25
    )


def _held(values: Float, onsets: Float, times: Float) -> Float:
    """From each trial's value (trials,) to a time course (samples,) that holds it until the trial's onset."""
    return values[np.minimum(np.searchsorted(onsets, times), len(onsets) - 1)]


_NOISE = Simulated(64, 180, alpha=1), replace(RESTING_EEG, reference="laplacian")
STUDIES = {
    "sensitivity": Study(_study, *_NOISE),
    "four channels": Study(_as_published, *_NOISE, has_neighbouring_effect=False),
}
