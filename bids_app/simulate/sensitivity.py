"""A study like that of London et al.: the power of the slower of two alpha sources blurs temporal order."""

import numpy as np
import pandas as pd
from scipy.special import expit

from bids_app.numerics.arrays import Bool, Float
from bids_app.simulate.scalp import Cap, place
from bids_app.simulate.signals import band_noise, participant_generators
from bids_app.simulate.writing import Folder, start_dataset, write_recording, write_truth

LEVELS = np.array([-0.35, -0.216, -0.133, -0.088, -0.05, -0.016, 0.016, 0.05, 0.088, 0.133, 0.216, 0.35])
"""The asynchronies between the flash and the beep, in seconds."""
_RATE = 128.0
_CONFIGURATION = """\
[analysis.order]
method = "sensitivity"
events = { trial_type = "first" }
level = "asynchrony"
outcome = "response"
positive = "flash"
"""


def sensitivity_study(
    folder: Folder, participants: int = 10, repeats: int = 35, seed: int = 0
) -> pd.DataFrame:
    """Simulate scalp EEG in which alpha power blurs judgements of temporal order.

    Parameters
    ----------
    folder : path
        The BIDS dataset is written here. It must be new or empty.
    participants, repeats, seed : int
        Each of 12 asynchronies has `repeats` trials.

    Returns
    -------
    DataFrame with each participant's JND and PSS in seconds, and two alpha frequencies in Hz

    Examples
    --------
    >>> truth = sensitivity_study("sensitivity", participants=2)  # doctest: +SKIP
    """
    root = start_dataset(folder, "Temporal order", _CONFIGURATION)
    cap = Cap()
    truths = []
    for label, rng in participant_generators(seed, participants).items():
        levels = rng.permutation(np.repeat(LEVELS, repeats))
        onsets = np.round(np.cumsum(rng.uniform(1.5, 1.8, len(levels))) + 1, 3)
        times = np.arange(int((onsets[-1] + 2) * _RATE)) / _RATE
        jnd = rng.uniform(0.06, 0.13)
        pss = rng.normal(-0.02, 0.02)
        slower = rng.uniform(8.6, 9.4)
        volts = cap.background(rng, len(times))
        states = rng.standard_normal((2, len(levels)))
        for frequency, state, centre in zip((slower, slower + 2.5), states, ("POz", "Oz"), strict=True):
            state_over_time = np.interp(times, np.add.outer(onsets, [-1.1, 0.1]).ravel(), np.repeat(state, 2))
            phase_drift = 0.6 * band_noise(rng, times.shape, _RATE, 0.01, 0.5)
            amplitude = 7e-6 * cap.around(place(centre), 40) * np.exp(0.5 * state_over_time)
            volts += amplitude * np.cos(2 * np.pi * frequency * times + phase_drift)
        cap.add_blinks(volts, _RATE, rng)
        flash_first = simulated_judgements(rng, levels, jnd * np.exp(0.8 * states[0]), pss)
        responses = np.where(flash_first, "flash", "beep")
        events = pd.DataFrame({"onset": onsets, "trial_type": "first", "asynchrony": levels})
        events["response"] = np.where(rng.random(len(levels)) < 0.01, "n/a", responses)
        write_recording(root, label, "order", volts, _RATE, cap.names, "eeg", events)
        truths.append((f"sub-{label}", jnd, pss, slower, slower + 2.5))
    return write_truth(root, pd.DataFrame(truths, columns=["participant", "jnd", "pss", "slower", "faster"]))


def simulated_judgements(rng: np.random.Generator, levels: Float, jnd: Float | float, pss: float) -> Bool:
    """Draw which trials (trials,) get a positive response, with 2 % of lapses at either end.

    levels: (trials,). jnd: one number or (trials,), in the unit of the levels like the PSS.
    """
    return rng.random(len(levels)) < 0.02 + 0.96 * expit(np.log(3) / jnd * (levels - pss))
