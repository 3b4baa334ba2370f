"""A study shaped like that of Thézé et al.: theta phase before a syllable biases what is heard."""

import numpy as np
import pandas as pd
from scipy.signal import hilbert
from scipy.special import expit

from bids_app.simulate.scalp import Cap, place
from bids_app.simulate.signals import add_responses, band_noise, bump, participant_generators
from bids_app.simulate.writing import Folder, start_dataset, write_recording, write_truth

_RATE = 200.0
# The planted effect lies at this time in seconds from the syllable, this frequency in Hz, and this channel.
_TIME, _FREQUENCY, _CHANNEL = -0.3, 5.0, "PO4"
_CONFIGURATION = """\
[analysis.percept]
method = "phase-opposition"
events = { trial_type = "syllable" }
outcome = "percept"
strata = ["congruence", "phoneme"]
factors = ["congruence", "phoneme"]
channels = ["P4", "P8", "PO4", "O2"]

[analysis.erp]
method = "deconvolution"
"""


def phase_study(folder: Folder, participants: int = 8, trials: int = 120, seed: int = 0) -> pd.DataFrame:
    """Simulate scalp EEG with blinks and a bad channel, in which theta phase biases a percept.

    The preferred phase differs between participants, and the two percepts are not equally frequent.

    Parameters
    ----------
    folder : path
        The BIDS dataset is written here. It must be new or empty.
    participants, trials, seed : int

    Returns
    -------
    DataFrame with where and when phase matters in each participant, and which phase

    Examples
    --------
    >>> truth = phase_study("phase", participants=2)  # doctest: +SKIP
    """
    root = start_dataset(folder, "Audiovisual syllables", _CONFIGURATION)
    cap = Cap()
    truths = []
    for label, rng in participant_generators(seed, participants).items():
        onsets = np.round(np.cumsum(rng.uniform(2.2, 2.8, trials)) + 1, 3)
        samples = int((onsets[-1] + 3) * _RATE)
        preferred_phase = rng.uniform(-np.pi, np.pi)
        bad_channel = rng.choice(["F3", "C3", "T7", "FC6"])
        theta = band_noise(rng, (samples,), _RATE, _FREQUENCY - 1.5, _FREQUENCY + 1.5)
        phase = np.angle(hilbert(theta))[np.round((onsets + _TIME) * _RATE).astype(int)]
        cell = rng.permutation(trials) % 4
        log_odds = 2.5 * np.cos(phase - preferred_phase) + np.where(cell < 2, 1.2, -0.2)
        syllables = pd.DataFrame({"onset": onsets, "trial_type": "syllable"})
        syllables["percept"] = np.where(rng.random(trials) < expit(log_odds), "visual", "auditory")
        syllables["congruence"] = np.where(cell < 2, "congruent", "incongruent")
        syllables["phoneme"] = np.where(cell % 2, "v", "b")
        sentences = pd.DataFrame({"onset": onsets - rng.uniform(0.9, 1.4, trials), "trial_type": "sentence"})

        volts = cap.background(rng, samples) + 4e-6 * cap.around(place(_CHANNEL), 35) * theta
        times = np.arange(0, 0.6, 1 / _RATE)
        wave = 6e-6 * cap.around(place("FCz"), 55) * (bump(times, 0.2, 0.035) - bump(times, 0.11, 0.025))
        add_responses(volts, _RATE, np.concatenate([onsets, sentences["onset"]]), wave)
        cap.add_blinks(volts, _RATE, rng)
        volts[cap.names.index(bad_channel)] = 120e-6 * band_noise(rng, (samples,), _RATE, 1, 60)
        events = pd.concat([syllables, sentences], ignore_index=True)
        write_recording(root, label, "syllables", volts, _RATE, cap.names, "eeg", events)
        truths.append((f"sub-{label}", _CHANNEL, _FREQUENCY, _TIME, preferred_phase, bad_channel))
    columns = ["participant", "channel", "frequency", "time", "phase", "bad_channel"]
    return write_truth(root, pd.DataFrame(truths, columns=columns))
