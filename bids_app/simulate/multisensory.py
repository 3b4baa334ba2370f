"""A study shaped like that of Metzger et al.: ECoG over pSTG, audiovisual words at twelve asynchronies."""

from itertools import product

import numpy as np
import pandas as pd

from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.transforms import transform
from bids_app.simulate.brains import on_crowns, onto_envelope, write_brain
from bids_app.simulate.signals import add_responses, bump, participant_generators, shaped_noise
from bids_app.simulate.writing import Folder, start_dataset, write_contacts, write_recording, write_truth

LEADS = {"back": 0.131, "beach": 0.184, "doubt": 0.111, "pail": 0.129}
"""For each word, the seconds by which the mouth moves before the voice."""
EDITS = {"visual-advanced": -0.3, "unedited": 0.0, "auditory-advanced": 0.3}
"""For each condition, the seconds by which the video is delayed."""
_JUDGED_SYNCHRONOUS = {"visual-advanced": 0.81, "unedited": 0.96, "auditory-advanced": 0.19}
"""For each condition, the share of trials that are judged synchronous."""
_RATE = 500.0
_BRAIN_SHIFT = np.array([4.0, 0, 0])
"""How far the subdural contacts have sunk into the left hemisphere, in mm."""
_CONFIGURATION = """\
[localize]
warp = false  # a simulated T1 is not worth a minute

[preprocess]
reference = "quiet"  # the common average would spread the strip's response to the silent contacts

[analysis.words]
method = "multisensory"
auditory = { trial_type = "auditory" }
visual = { trial_type = "visual" }
trial = "trial"
condition = "condition"
natural = "unedited"
exemplar = "word"
outcome = "response"

[analysis.broadband]
method = "deconvolution"
signal = "broadband"
"""


def multisensory_study(
    folder: Folder, participants: int = 7, trials: int = 192, seed: int = 0
) -> pd.DataFrame:
    """Simulate ECoG of audiovisual words, as raw voltage with FreeSurfer output.

    The interaction is subadditive, follows the visual response, and like it grows toward the back.

    Parameters
    ----------
    folder : path
        The BIDS dataset is written here. It must be new or empty.
    participants, trials, seed : int

    Returns
    -------
    DataFrame with each contact's template position in mm, and its amplitudes in %

    Examples
    --------
    >>> truth = multisensory_study("multisensory", participants=2)  # doctest: +SKIP
    """
    root = start_dataset(folder, "Audiovisual words", _CONFIGURATION)
    truths = []
    for index, (label, rng) in enumerate(participant_generators(seed, participants).items()):
        brain = write_brain(root / "derivatives" / "freesurfer" / f"sub-{label}", rng)
        contacts = _contacts(rng, 5 if index % 7 < 5 else 4)
        design = _design(rng, trials)
        volts = _voltage(rng, contacts, design)
        kinds = ["seeg" if kind == "depth" else "ecog" for kind in contacts["type"]]
        auditory = design.assign(trial_type="auditory")
        visual = design.assign(trial_type="visual", onset=design["onset"] + design["asynchrony"])
        events = pd.concat([auditory, visual], ignore_index=True).drop(columns="asynchrony")
        ieeg_folder = write_recording(root, label, "words", volts, _RATE, contacts["name"], kinds, events)
        shift = np.outer(contacts["type"] != "depth", _BRAIN_SHIFT)
        sunk = brain.native(contacts[["x", "y", "z"]].to_numpy()) + shift
        x, y, z = transform(brain.to_scanner, sunk).T
        write_contacts(ieeg_folder, label, contacts.assign(x=x, y=y, z=z))
        truths.append(contacts.assign(participant=f"sub-{label}"))
    return write_truth(root, pd.concat(truths, ignore_index=True))


def kernel_shapes(times: Float, peak: float = 0.13) -> dict[str, Float]:
    """Return the shape (times,) of each kernel, with a mean of one over its first half second.

    times: (times,) in seconds. peak: the latency of the interaction, in seconds.
    """
    rising = np.clip(times / 0.08, 0, 1) * np.clip((0.95 - times) / 0.3, 0, 1)
    shapes = {
        "auditory": rising * (bump(times, 0.12, 0.06) + 0.3 * bump(times, 0.3, 0.2)),
        "visual": rising,
        "interaction": rising * (bump(times, peak, 0.06) + 0.15) * np.clip((0.5 - times) / 0.15, 0, 1),
    }
    early = (times > 0) & (times <= 0.5)
    return {name: shape / shape[early].mean() for name, shape in shapes.items()}


def _contacts(rng: np.random.Generator, responsive: int) -> pd.DataFrame:
    """Draw a responsive strip, a grid and a shaft, with template positions in mm and amplitudes in %."""
    along = np.linspace(-11, -40, responsive) + rng.uniform(-2, 2)
    targets = np.column_stack([np.full(responsive, -66), along, -0.33 * along - 1])
    strip = on_crowns("L", targets, "superiortemporal")
    corner = rng.uniform(-6, 6, 2)
    rows_and_columns = np.column_stack([np.tile(np.arange(4), 3), np.repeat(np.arange(3), 4)])
    grid = onto_envelope("L", np.column_stack([np.full(12, -66), corner + [-22, 27] + 10 * rows_and_columns]))
    shaft = np.array([-33, -12, -22]) + rng.normal(0, 1.5, 3) + np.outer(np.arange(6), [-5, 0, 0.5])
    leads = {("ST", "strip"): strip, ("G", "grid"): grid, ("HC", "depth"): shaft}
    rows = []
    for (name, kind), points in leads.items():
        for number, point in enumerate(points, start=1):
            rows.append((f"{name}{number}", kind, *point))
    contacts = pd.DataFrame(rows, columns=["name", "type", "x", "y", "z"])
    responds, n = contacts["type"] == "strip", len(contacts)
    visual = 55 - 2.2 * (contacts["y"] + 26) + rng.normal(0, 8) + rng.normal(0, 12, n)
    visual = np.maximum(visual, 5) * responds
    auditory = (116 + rng.normal(0, 10) + rng.normal(0, 15, n)) * responds
    interaction = -0.47 * visual * rng.uniform(0.85, 1.15, n)
    return contacts.assign(auditory=auditory, visual=visual, interaction=interaction)


def _design(rng: np.random.Generator, trials: int) -> pd.DataFrame:
    """Return a row for each trial, with its auditory onset and its asynchrony in seconds."""
    cells = [(word, condition, EDITS[condition] - LEADS[word]) for word, condition in product(LEADS, EDITS)]
    shuffled = [cells[i % len(cells)] for i in rng.permutation(trials)]
    design = pd.DataFrame(shuffled, columns=["word", "condition", "asynchrony"])
    is_synchronous = rng.random(trials) < design["condition"].map(_JUDGED_SYNCHRONOUS)
    reports = np.where(is_synchronous, "synchronous", "asynchronous")
    onsets = np.round(np.cumsum(rng.uniform(2.3, 2.7, trials)), 3)
    responses = np.where(rng.random(trials) < 0.02, "n/a", reports)
    return design.assign(onset=onsets, trial=np.arange(trials) + 1, response=responses)


def _voltage(rng: np.random.Generator, contacts: pd.DataFrame, design: pd.DataFrame) -> Float:
    """Draw broadband noise whose power carries the responses, with slow noise, mains and an evoked wave.

    Returns (contacts, samples), in volts.
    """
    shape = len(contacts), int((design["onset"].max() + 3) * _RATE)
    times = np.arange(0, 1, 1 / _RATE)
    percent = np.zeros(shape, np.float32)
    for row, contact in contacts[contacts["auditory"] > 0].iterrows():
        shapes = kernel_shapes(times, 0.15 + 0.002 * (contact["y"] + 28))
        for asynchrony, onsets in design.groupby("asynchrony")["onset"]:
            active = (times > asynchrony) & (times <= asynchrony + 0.6)
            interaction = contact["interaction"] * shapes["interaction"] * active
            add_responses(percent[row], _RATE, onsets, contact["auditory"] * shapes["auditory"] + interaction)
            add_responses(percent[row], _RATE, onsets + asynchrony, contact["visual"] * shapes["visual"])
    carrier = shaped_noise(rng, shape, _RATE, lambda f: f**2 / (35**2 + f**2) ** 1.5)
    volts = 12e-6 * carrier * np.sqrt(np.maximum(1 + percent / 100, 0.05))
    volts += 60e-6 * shaped_noise(rng, shape, _RATE, lambda f: (f + 0.5) ** -0.5 / (1 + (f / 20) ** 3))
    line_amplitude = 10e-6 * rng.uniform(0.5, 1.5, (shape[0], 1))
    volts += line_amplitude * np.sin(2 * np.pi * 60 * np.arange(shape[1]) / _RATE)
    evoked = -0.4e-6 * np.outer(contacts["auditory"], bump(times, 0.12, 0.035))
    add_responses(volts, _RATE, design["onset"], evoked)
    return volts
