"""Scalp EEG at rest and in a task, with a true link and true coupling beside a look-alike of each."""

import numpy as np
import pandas as pd
from scipy.signal import hilbert

from bids_app.numerics.arrays import Bool, Float
from bids_app.simulate.scalp import Cap, place
from bids_app.simulate.signals import band_noise, participant_generators
from bids_app.simulate.writing import Folder, start_dataset, write_recording, write_truth

_RATE = 250.0
_CAP = Cap(("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "P3", "Pz", "P4",
            "P8", "O1", "O2"))  # fmt: skip
_TURN = 10.0  # s for which a state lasts
_LAG = 6  # samples by which P3 follows F3, which is a quarter of a cycle of alpha
_CONFIGURATION = """\
[preprocess]
ica = false
# Most sources lie in one channel. Cleaning would call it bad, and an average reference would spread it.
detect_bad_channels = false
reference = "none"

[regions]
frontal = ["F3"]
parietal = ["P3"]

[analysis.links]
method = "connectivity"
condition = "trial_type"
contrasts = { "task - rest" = { task = 1, rest = -1 } }
bands = { theta = [4, 8], alpha = [8, 13], beta = [13, 30] }
measures.link = { regions = ["frontal ~ parietal"], band = [8, 13] }

[analysis.pac]
method = "coupling"
phase = [4, 6, 8, 10, 12]
amplitude = [30, 40, 50, 60, 70, 80, 90]
measures.theta_gamma = { regions = ["Cz"], band = [5, 7], amplitude_band = [60, 80] }
"""


def networks_study(folder: Folder, participants: int = 8, turns: int = 12, seed: int = 0) -> pd.DataFrame:
    """Write a study of connectivity and phase-amplitude coupling, and return what was planted.

    Alpha at F3 leads alpha at P3, weakly at rest and strongly in the task, at one power in both. A beta
    source reaches the channels around P4 without any lag. At Cz, gamma is largest at the troughs of theta.
    O1 holds a sawtooth, whose sharp edge passes for coupling.

    Parameters
    ----------
    folder : path
        Must be new or empty.
    participants, turns : int
        How many people there are, and how often each does 10 s of rest and then 10 s of the task.
    seed : int
        Seeds the signals.

    Returns
    -------
    pandas.DataFrame
        Has a row for each source, with its `channel` and `frequency` in Hz. The link has the `second`
        channel and the `phase` of its lag, and the coupling its `amplitude_frequency` and preferred `phase`.

    Examples
    --------
    >>> truth = networks_study("networks-study", participants=1)  # doctest: +SKIP
    """
    root = start_dataset(folder, "Rest and task in turns", _CONFIGURATION)
    onsets = _TURN * np.arange(2 * turns)
    events = pd.DataFrame({"onset": onsets, "duration": _TURN, "trial_type": ["rest", "task"] * turns})
    in_task = np.repeat(events["trial_type"].to_numpy() == "task", round(_TURN * _RATE))
    samples, row = len(in_task), _CAP.names.index
    for subject, rng in participant_generators(seed, participants).items():
        volts = _CAP.background(rng, samples)
        volts[[row("F3"), row("P3")]] += 4e-6 * _linked_alpha(rng, in_task)
        volts += 4e-6 * _CAP.around(place("P4"), 60) * band_noise(rng, (samples,), _RATE, 15, 25)
        volts[row("Cz")] += 6e-6 * _coupled_rhythms(rng, samples)
        volts[row("O1")] += 1e-5 * _sawtooth(rng, samples)
        write_recording(root, subject, "turns", volts, _RATE, _CAP.names, "eeg", events)
    truth = [
        ("lagged link", "F3", "P3", 10.5, None, 2 * np.pi * 10.5 * _LAG / _RATE),
        ("zero-lag source", "P4", None, 20.0, None, None),
        ("coupling", "Cz", None, 6.0, 70.0, np.pi),
        ("sawtooth", "O1", None, 10.0, None, None),
    ]
    columns = ["source", "channel", "second", "frequency", "amplitude_frequency", "phase"]
    return write_truth(root, pd.DataFrame(truth, columns=columns))


def _linked_alpha(rng: np.random.Generator, in_task: Bool) -> Float:
    """Draw two rhythms (2, samples) of unit variance, of which the second follows the first in part."""
    leader, independent = band_noise(rng, (2, len(in_task)), _RATE, 8.5, 12.5)
    share = np.where(in_task, rng.uniform(0.7, 0.9), rng.uniform(0.2, 0.4))
    follower = share * np.roll(leader, _LAG) + np.sqrt(1 - share**2) * independent
    return np.array([leader, follower])


def _coupled_rhythms(rng: np.random.Generator, samples: int) -> Float:
    """Draw theta of unit variance (samples,), with gamma that waxes at its troughs."""
    theta = band_noise(rng, (samples,), _RATE, 5, 7)
    gamma = band_noise(rng, (samples,), _RATE, 65, 75)
    return theta + 0.25 * (1 - rng.uniform(0.4, 0.7) * np.cos(np.angle(hilbert(theta)))) * gamma


def _sawtooth(rng: np.random.Generator, samples: int) -> Float:
    """Draw a sawtooth (samples,) that wanders around 10 Hz, from the harmonics that the rate can hold."""
    frequency = 10 + 0.5 * band_noise(rng, (samples,), _RATE, 0.01, 1)
    phase = 2 * np.pi * np.cumsum(frequency, dtype=float) / _RATE
    harmonics = np.arange(1, 11)[:, None]
    return np.sum(np.sin(harmonics * phase) / harmonics, axis=0)
