"""A study like that of Fu and Chen: two talkers, and a face that helps only if it matches the voice."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve

from bids_app.numerics.arrays import Float
from bids_app.simulate.scalp import Cap, place
from bids_app.simulate.signals import add_responses, band_noise, bump, participant_generators
from bids_app.simulate.writing import Folder, start_dataset, write_recording, write_truth

GAINS = {"A": 1.0, "AVa": 1.7, "AVu": 1.0, "AVi": 1.0}
"""The response's gain with audio alone, and with the attended, the unattended or an irrelevant face."""
PEAKS = {0.032: 0.5, 0.110: -1.0, 0.188: 0.8}
"""The kernel's relative height at each latency, in seconds."""
_IGNORED_GAIN = 0.25
_RATE, _SOUND_RATE = 128.0, 20_000
_CONFIGURATION = """\
[analysis.speech]
method = "tracking"
events = { trial_type = "story" }
condition = "condition"
competitor = "ignored_file"
components = 12
contrasts = { face = { AVa = 1, A = -1 }, wrongface = { AVu = 0.5, AVi = 0.5, A = -1 } }
"""


def tracking_study(
    folder: Folder, participants: int = 8, seconds: float = 15.0, seed: int = 0
) -> pd.DataFrame:
    """Simulate audio and scalp EEG of two talkers, with five stories in each condition.

    Parameters
    ----------
    folder : path
        The BIDS dataset is written here. It must be new or empty.
    participants, seed : int
    seconds : float
        The length of a story.

    Returns
    -------
    DataFrame with the latency in seconds and the height of each condition's peaks

    Examples
    --------
    >>> truth = tracking_study("tracking", participants=2)  # doctest: +SKIP
    """
    import soundfile

    root = start_dataset(folder, "Two talkers", _CONFIGURATION)
    cap = Cap()
    stimulus_rng = np.random.default_rng(seed)
    conditions = np.repeat(list(GAINS), 5)
    stories = pd.DataFrame({"trial_type": "story", "duration": seconds, "condition": conditions})
    stories["stim_file"] = [f"attended{i + 1:02d}.wav" for i in stories.index]
    stories["ignored_file"] = [f"ignored{i + 1:02d}.wav" for i in stories.index]
    (root / "stimuli").mkdir()
    lags, evoked = np.arange(0, 0.3, 1 / _RATE), {}
    kernel = np.sum([height * bump(lags, latency, 0.02) for latency, height in PEAKS.items()], axis=0)
    for name in (*stories["stim_file"], *stories["ignored_file"]):
        sound, envelope = _speech(stimulus_rng, seconds)
        soundfile.write(root / "stimuli" / name, sound, _SOUND_RATE)
        evoked[name] = fftconvolve(envelope, kernel)

    for label, rng in participant_generators(seed, participants).items():
        onsets = 2 + np.arange(len(stories)) * np.ceil(seconds + 1)
        order = stories.iloc[rng.permutation(len(stories))].assign(onset=onsets)
        volts = cap.background(rng, int((order["onset"].max() + seconds + 2) * _RATE))
        topography = 0.15e-6 * rng.uniform(0.8, 1.2) * cap.around(place("FCz"), 55)
        for story in order.itertuples():
            attended = GAINS[story.condition] * evoked[story.stim_file]
            response = attended + _IGNORED_GAIN * evoked[story.ignored_file]
            add_responses(volts, _RATE, np.array([story.onset]), topography * response)
        cap.add_blinks(volts, _RATE, rng)
        write_recording(root, label, "talkers", volts, _RATE, cap.names, "eeg", order)
    rows = [(name, latency, GAINS[name] * PEAKS[latency]) for name, latency in product(GAINS, PEAKS)]
    return write_truth(root, pd.DataFrame(rows, columns=["condition", "latency", "height"]))


def _speech(rng: np.random.Generator, seconds: float) -> tuple[Float, Float]:
    """Draw noise that swells at the pace of syllables, and its compressed loudness.

    Returns the sound (audio samples,), from -1 to 1, and the z-scored envelope (EEG samples,).
    """
    slow = band_noise(rng, (int(seconds * _RATE),), _RATE, 0.5, 9)
    n = int(seconds * _SOUND_RATE)
    loudness = np.interp(np.arange(n) / _SOUND_RATE, np.arange(len(slow)) / _RATE, np.exp(slow))
    envelope = np.exp(0.3 * slow)
    sound = np.clip(0.02 * loudness * rng.standard_normal(n), -1, 1)
    return sound, (envelope - envelope.mean()) / envelope.std()
