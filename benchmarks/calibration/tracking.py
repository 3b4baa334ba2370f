"""Seven people with three conditions, each of three sounds of 10 s or, in the second, of six."""

import atexit
import shutil
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile

from benchmarks.calibration import Case, Effect, Study
from benchmarks.calibration.noise import RESTING_EEG, Recorded, Simulated
from benchmarks.calibration.p_values import rejections
from benchmarks.calibration.running import Person, group_level, participant_level, settings_of, unit_size
from benchmarks.calibration.verdicts import claims
from bids_app.methods.tracking.report import accuracy_findings
from bids_app.numerics.arrays import Float
from bids_app.preprocess.signal import Signal
from bids_app.simulate.signals import add_responses, band_noise, bump

_SECONDS, _SLOT_SECONDS, _SOUND_RATE, _N_SOUNDS = 10, 12, 400, 400
KEYS = {
    "condition": "condition",
    "contrasts": {"difference": {"a": 1, "b": -1}},
    "audio_range": [100, 150],
    "audio_bands": 1,
    "window": [0, 0.35],
    "lambdas": [8, 128, 2048, 32768],
    "folds": 3,
    "coherence_frequencies": [2, 3, 4, 6],
    "preprocess": {"resample": 32},
}
_SHARED = settings_of("tracking", **KEYS, competitor="ignored", decoding_windows=[5])
_OWN = settings_of("tracking", **KEYS)
_LISTENING = Recorded("dtu_speech", "listening")
_WITHOUT_SHARED_RESPONSE = ", without a shared response"


def _shared_stimuli(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    """Everybody hears the same sounds, once each. In the conditions a and b their brains also share a
    response to something else: to other sounds or, in the real recordings, to the story that they heard.
    """
    trials = _trials(case.equal or isinstance(case.noise, Simulated), rng)
    signals = case.noise(rng, 7, 2)
    slots = _slots(signals[0]).sample(frac=1, random_state=rng, ignore_index=True)
    people = []
    for signal in signals:
        events = trials.join(slots)
        events["onset"] += (events["condition"] == "c") * _jitter(len(events), rng)
        people.append(_person(signal, events, case, isinstance(case.noise, Simulated), rng))
    results = participant_level(people, _SHARED, rng)
    rows = rejections([group_level(results, _SHARED, rng)], _SHARED)
    condition = rows["about"].str.rpartition(":")[2]
    is_contrast = rows["row"].str.contains("contrast|anova")
    is_coherence = rows["row"].str.contains("coherence") & ~is_contrast
    if case.effect is Effect.NEIGHBOURING:
        return rows[is_contrast | rows["row"].str.contains("decoding")]
    is_plain = (condition == "c") & rows["row"].str.contains("`accuracy`|of kernels")
    rows.loc[is_plain, "row"] += _WITHOUT_SHARED_RESPONSE
    wanted = is_plain | is_contrast | np.where(is_coherence, condition == "c", condition != "c")
    return rows[wanted & ~rows["row"].str.contains("coherence_anova")]


def _own_stimuli(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    """Each person has sounds of their own, and each condition repeats one."""
    people, sounds = [], rng.permutation(_N_SOUNDS).reshape(-1, 4)
    for signal, own in zip(case.noise(rng, 7, 2), sounds, strict=False):
        trials = _trials(case.equal or case.effect is Effect.PLANTED, rng)
        trials["sound"] = own[pd.factorize(trials["condition"])[0]]
        events = trials.join(_slots(signal).sample(frac=1, random_state=rng, ignore_index=True))
        events["onset"] += _jitter(len(events), rng)
        people.append(_person(signal, events, case, False, rng))
    results = participant_level(people, _OWN, rng)
    rows = rejections([*results, group_level(results, _OWN, rng)], _OWN)
    verdicts = claims(results, lambda result: [next(accuracy_findings(result, _OWN))], "N of M channels beat")
    return pd.concat([rows, verdicts])


def _one_story(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    """Eighteen people really heard one story in every run, and are said to have heard four other sounds."""
    sounds, people = rng.choice(_N_SOUNDS, 4, replace=False), []
    for signal in case.noise(rng, 18, 2):
        events = _slots(signal).query("run < 5").assign(condition="a", competitor=0, other=0)
        events["sound"] = sounds[(events["onset"] // _SLOT_SECONDS).astype(int)]
        people.append(_person(signal, events, case, False, rng))
    rows = rejections([group_level(participant_level(people, _OWN, rng), _OWN, rng)], _OWN)
    return rows[~rows["row"].str.contains("coherence")]


def _trials(equal: bool, rng: np.random.Generator) -> pd.DataFrame:
    conditions = np.repeat(list("abc"), (3, 3 if equal else 6, 3))
    sounds = rng.choice(_N_SOUNDS, (len(conditions), 3), replace=False)
    return pd.DataFrame(sounds, columns=["sound", "competitor", "other"]).assign(condition=conditions)


def _jitter(n: int, rng: np.random.Generator) -> Float:
    """(n,) delays of under a second either way, in whole samples."""
    return rng.integers(-28, 29, n) / 32


def _slots(signal: Signal) -> pd.DataFrame:
    """The run and onset of every stretch that has room for a trial."""
    slots = []
    for segment in signal.timeline.segments:
        seconds = (segment.place.stop - segment.place.start) / signal.rate
        slots += [(segment.run, 1 + _SLOT_SECONDS * slot) for slot in range(int(seconds // _SLOT_SECONDS))]
    return pd.DataFrame(slots, columns=["run", "onset"], dtype=float).astype({"run": int})


def _person(
    signal: Signal, events: pd.DataFrame, case: Case, follows_other: bool, rng: np.random.Generator
) -> Person:
    """The planted response is to the attended sound, and twice as large in a. The neighbouring one is the
    same to both talkers, in every condition.
    """
    folder, envelopes = sounds_at(signal.rate)
    lags = np.arange(0, 0.3, 1 / signal.rate)
    kernel = (bump(lags, 0.19, 0.03) - bump(lags, 0.1, 0.03)) * 32 / signal.rate
    response, starts = (
        np.zeros(signal.data.shape[1]),
        signal.timeline.locate(events["run"].to_numpy(), events["onset"].to_numpy()),
    )
    for trial, start in zip(events.itertuples(), starts.positions / signal.rate, strict=True):
        followed = (
            0.15
            * envelopes[trial.other]
            * (follows_other and (trial.condition != "c" or case.effect is not Effect.NONE))
        )
        if case.effect is Effect.PLANTED:
            followed = followed + (0.16 if trial.condition == "a" else 0.08) * envelopes[trial.sound]
        elif case.effect is Effect.NEIGHBOURING:
            followed = followed + 0.15 * (envelopes[trial.sound] + envelopes[trial.competitor])
        add_responses(response, signal.rate, [start], np.convolve(followed, kernel))
    data = signal.data + (rng.lognormal(0, 0.2) * unit_size(signal) * response).astype(np.float32)
    names = {
        "stim_file": events["sound"].map("{}.wav".format),
        "ignored": events["competitor"].map("{}.wav".format),
    }
    return Person(replace(signal, data=data), events.assign(**names, duration=_SECONDS), folder)


@cache
def sounds_at(rate: float) -> tuple[Path, Float]:
    """A folder of tones that swell at the pace of syllables, and their envelopes (sounds, samples)."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    (folder / "stimuli").mkdir()
    slow = band_noise(np.random.default_rng(0), (_N_SOUNDS, _SECONDS * _SOUND_RATE), _SOUND_RATE, 0.5, 8)
    times = np.arange(slow.shape[1]) / _SOUND_RATE
    for number, loudness in enumerate(np.exp(slow)):
        tone = 0.005 * loudness * np.sin(2 * np.pi * 100 * times)
        soundfile.write(folder / "stimuli" / f"{number}.wav", tone, _SOUND_RATE, "FLOAT")
    at_rate = np.exp(0.3 * slow[:, np.round(np.arange(_SECONDS * rate) * _SOUND_RATE / rate).astype(int)])
    return folder, (at_rate - at_rate.mean()) / at_rate.std()


STUDIES = {
    "shared stimuli": Study(_shared_stimuli, Simulated(32, 110), _LISTENING),
    "one story": Study(_one_story, None, _LISTENING, has_trial_counts=False),
    "own stimuli": Study(_own_stimuli, Simulated(32, 150), RESTING_EEG, has_neighbouring_effect=False),
}
