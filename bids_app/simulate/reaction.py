"""A reaction-time study of patients and controls, whose responses to a cue and to a key press overlap."""

import numpy as np
import pandas as pd

from bids_app.numerics.arrays import Float
from bids_app.simulate.scalp import Cap, place
from bids_app.simulate.signals import add_responses, band_noise, bump, participant_generators
from bids_app.simulate.writing import Folder, start_dataset, write_recording, write_table, write_truth

_RATE = 128.0
_NAMES = "F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 Oz O2"
_P300 = {"control": 8e-6, "patient": 3e-6}
_ALPHA_FALL = 0.7  # of its amplitude
_CONFIGURATION = """\
[preprocess]
ica = false  # nobody blinks here

[analysis.erp]
method = "deconvolution"
terms.cue = { events = { trial_type = "cue" }, window = [-0.2, 1.0] }
terms.press = { events = { trial_type = "press" }, window = [-0.4, 0.8] }

[analysis.maps]
method = "deconvolution"
signal = "spectrogram"
frequencies = [6, 8, 10, 12, 14.5, 17, 20, 24, 29]
step = 0.04
terms.cue = { events = { trial_type = "cue" }, window = [-0.2, 1.2] }
terms.press = { events = { trial_type = "press" }, window = [-0.4, 0.8] }

[analysis.overlapping]  # fast and slow trials differ only in when the press comes
method = "decoding"
events = { trial_type = "cue" }
outcome = "speed"
remove = {}
generalize = true

[analysis.unmixed]
method = "decoding"
events = { trial_type = "cue" }
outcome = "speed"
remove = { press = { trial_type = "press" } }

[comparison.diagnosis]
between = { group = ["patient", "control"] }
analysis = "erp"
"""


def reaction_study(folder: Folder, participants: int = 10, trials: int = 80, seed: int = 0) -> pd.DataFrame:
    """Simulate scalp EEG of patients and controls who press a key after a cue.

    A cue evokes a P300, which is smaller in patients, and a fall in alpha at Oz. A key press follows 0.2 to
    0.9 s later, with a negative wave over the centre and a burst of beta at C3. The column ``speed`` calls
    each cue fast or slow, which differ in nothing but the time of the press.

    Parameters
    ----------
    folder : path
        The BIDS dataset is written here. It must be new or empty.
    participants, trials, seed : int

    Returns
    -------
    DataFrame with each participant's group, and their P300 at Pz in µV

    Examples
    --------
    >>> truth = reaction_study("reaction", participants=2)  # doctest: +SKIP
    """
    root = start_dataset(folder, "Cued key presses", _CONFIGURATION)
    cap, truths = Cap(tuple(_NAMES.split())), []
    for index, (label, rng) in enumerate(participant_generators(seed, participants).items()):
        group = "patient" if index % 2 else "control"
        p300 = _P300[group] * rng.uniform(0.85, 1.15)
        cues = np.round(np.cumsum(rng.uniform(2.2, 3.4, trials)), 3)
        presses = np.round(cues + rng.uniform(0.2, 0.9, trials), 3)
        trial_types = np.repeat(["cue", "press"], trials)
        events = pd.DataFrame({"onset": np.r_[cues, presses], "trial_type": trial_types})
        delays = presses - cues
        events["speed"] = [*np.where(delays < np.median(delays), "fast", "slow"), *["n/a"] * trials]
        volts = _voltage(rng, cap, cues, presses, p300)
        write_recording(root, label, "press", volts, _RATE, cap.names, "eeg", events)
        truths.append((f"sub-{label}", group, 1e6 * p300))
    truth = pd.DataFrame(truths, columns=["participant", "group", "p300"])
    people = truth[["participant", "group"]].rename(columns={"participant": "participant_id"})
    write_table(people, root / "participants.tsv")
    (root / "participants.json").write_text('{"group": {"Description": "Diagnosis"}}', encoding="utf-8")
    return write_truth(root, truth)


def _voltage(rng: np.random.Generator, cap: Cap, cues: Float, presses: Float, p300: float) -> Float:
    """Draw the EEG (channels, samples) in volts. cues, presses: (trials,) in seconds. p300: in volts."""
    samples, times = int((presses[-1] + 3) * _RATE), np.arange(0, 1, 1 / _RATE)
    volts = 0.6 * cap.background(rng, samples)
    add_responses(volts, _RATE, cues, p300 * cap.around(place("Pz"), 55) * bump(times, 0.35, 0.08))
    add_responses(volts, _RATE, presses, -8e-6 * cap.around(place("CP1"), 55) * bump(times, 0.2, 0.05), -0.15)
    alpha, beta = np.ones(samples), np.zeros(samples)
    add_responses(alpha, _RATE, cues, -_ALPHA_FALL * bump(times, 0.4, 0.15))
    add_responses(beta, _RATE, presses, bump(times, 0.3, 0.1))
    volts += 9e-6 * cap.around(place("Oz")) * alpha * band_noise(rng, (samples,), _RATE, 8.5, 11.5)
    volts += 2e-6 * cap.around(place("C3"), 55) * beta * band_noise(rng, (samples,), _RATE, 17, 23)
    return volts
