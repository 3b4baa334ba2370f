"""An sEEG study of faces and houses, in patients whose shafts lie in different places and who have spikes."""

import json

import numpy as np
import pandas as pd

from bids_app.numerics.arrays import Float
from bids_app.simulate.signals import add_responses, bump, participant_generators, shaped_noise
from bids_app.simulate.writing import Folder, start_dataset, write_recording, write_table, write_truth

_RATE = 500.0
_CONTACTS, _PITCH = 8, 5.0  # on a shaft, and the mm between them
_TARGETS = {"FP": (25, -62, -13), "FA": (27, -42, -16), "HC": (24, -18, -17), "OF": (12, 38, -12)}
"""Where each shaft's deepest contact aims in the right hemisphere, in mm on fsaverage."""
_FACE_AREA, _FACE_AREA_WIDTH = 38.0, 7.0  # mm from the midline, and the standard deviation of its profile
_SPIKES_A_MINUTE = 12
_CONFIGURATION = """\
[contacts]
exclude = ["soz"]

[preprocess]
reference = "quiet"
spikes = "mask"

[regions]
ventral = { labels = ["fusiform", "inferiortemporal"], responds_to = ["face", "house"], window = [0.1, 0.5] }

[analysis.gamma]
method = "deconvolution"
signal = "broadband"
terms.face.events.trial_type = "face"
terms.house.events.trial_type = "house"
contrasts.selectivity = { face = 1, house = -1 }
measures.response = { regions = "ventral", window = [0.1, 0.5] }

[comparison.gradient]
contacts = "y"
"""


def depth_study(folder: Folder, participants: int = 5, trials: int = 100, seed: int = 0) -> pd.DataFrame:
    """Simulate sEEG of faces and houses, with positions on the template and a seizure onset zone.

    High gamma rises in the ventral temporal cortex, more for faces than for houses, and that preference grows
    toward the front. The hippocampus holds the seizure onset zone, whose spikes reach a responsive shaft.

    Parameters
    ----------
    folder : path
        The BIDS dataset is written here. It must be new or empty.
    participants, trials, seed : int

    Returns
    -------
    DataFrame with each contact's template position in mm, its responses in %, and its spikes a minute

    Examples
    --------
    >>> truth = depth_study("depth", participants=3)  # doctest: +SKIP
    """
    root = start_dataset(folder, "Faces and houses in sEEG", _CONFIGURATION)
    truths = []
    for label, rng in participant_generators(seed, participants).items():
        contacts = _contacts(rng)
        pictures = np.where(rng.permutation(trials) % 2, "face", "house")
        onsets = np.round(1 + np.cumsum(rng.uniform(1.5, 1.9, trials)), 3)
        events = pd.DataFrame({"onset": onsets, "trial_type": pictures})
        volts = _background_and_responses(rng, contacts, events)
        _add_spikes(rng, volts, contacts)
        ieeg_folder = write_recording(root, label, "pictures", volts, _RATE, contacts["name"], "seeg", events)
        electrodes = contacts.assign(size=5.0, type="depth")[["name", "x", "y", "z", "size", "type", "soz"]]
        stem = f"sub-{label}_space-MNI305"
        write_table(electrodes, ieeg_folder / f"{stem}_electrodes.tsv")
        columns = {"soz": {"Description": "Whether the contact lies in the seizure onset zone."}}
        (ieeg_folder / f"{stem}_electrodes.json").write_text(json.dumps(columns), encoding="utf-8")
        system = {"iEEGCoordinateSystem": "MNI305", "iEEGCoordinateUnits": "mm"}
        (ieeg_folder / f"{stem}_coordsystem.json").write_text(json.dumps(system), encoding="utf-8")
        truths.append(contacts.assign(participant=f"sub-{label}"))
    return write_truth(root, pd.concat(truths, ignore_index=True))


def _contacts(rng: np.random.Generator) -> pd.DataFrame:
    """Draw shafts that enter one hemisphere from the side, and what each contact does."""
    mirror = np.array([rng.choice([-1, 1]), 1, 1])
    rows = []
    for shaft, target in _TARGETS.items():
        tip = np.array(target) + rng.normal(0, [1.5, 4, 1.5])
        direction = np.array([1, *rng.normal(0, [0.12, 0.05])])
        for index in range(_CONTACTS):
            position = tip + index * _PITCH * direction / np.linalg.norm(direction)
            rows.append((f"{shaft}{index + 1}", shaft, index + 1, *(mirror * position)))
    contacts = pd.DataFrame(rows, columns=["name", "shaft", "number", "x", "y", "z"])
    profile = bump(contacts["x"].abs().to_numpy(), _FACE_AREA, _FACE_AREA_WIDTH)
    profile *= contacts["shaft"].isin(["FP", "FA"]).to_numpy() & (profile > 0.2)
    house = 70 * rng.uniform(0.8, 1.2) * profile
    preference = (60 + rng.normal(0, 8) + 2 * (contacts["y"] + 51)) * profile
    is_onset_zone = (contacts["shaft"] == "HC") & (contacts["number"] <= 3)
    is_reached = (contacts["shaft"] == "FA") & (contacts["number"] <= 3)
    return contacts.assign(
        face=house + preference,
        house=house,
        soz=np.where(is_onset_zone, "yes", "no"),
        spikes=_SPIKES_A_MINUTE * (is_onset_zone | is_reached),
    )


def _background_and_responses(
    rng: np.random.Generator, contacts: pd.DataFrame, events: pd.DataFrame
) -> Float:
    """Draw slow noise and broadband noise, whose power carries the responses: (contacts, samples) volts."""
    shape = len(contacts), int((events["onset"].max() + 3) * _RATE)
    times = np.arange(0, 0.9, 1 / _RATE)
    course = bump(times, 0.22, 0.06) + 0.5 * bump(times, 0.4, 0.12)
    course /= course[(times >= 0.1) & (times <= 0.5)].mean()
    percent = np.zeros(shape, np.float32)
    for picture, onsets in events.groupby("trial_type")["onset"]:
        add_responses(percent, _RATE, onsets, np.outer(contacts[picture], course))
    carrier = shaped_noise(rng, shape, _RATE, lambda f: f**2 / (35**2 + f**2) ** 1.5)
    slow = shaped_noise(rng, shape, _RATE, lambda f: (f + 0.5) ** -0.5 / (1 + (f / 20) ** 3))
    return 12e-6 * carrier * np.sqrt(1 + percent / 100) + 50e-6 * slow


def _add_spikes(rng: np.random.Generator, volts: Float, contacts: pd.DataFrame) -> None:
    """Add sharp waves with a slow wave after each, at the same times in all contacts that have any."""
    seconds = volts.shape[1] / _RATE
    onsets = np.sort(rng.uniform(1, seconds - 2, round(_SPIKES_A_MINUTE * seconds / 60)))
    times = np.arange(0, 0.5, 1 / _RATE)
    wave = 0.3 * bump(times, 0.2, 0.06) - np.maximum(1 - np.abs(times - 0.05) / 0.02, 0)
    sizes = rng.uniform(450e-6, 700e-6, len(contacts)) * (contacts["spikes"] > 0)
    add_responses(volts, _RATE, onsets, np.outer(sizes, wave))
