"""A study shaped like that of Metzger et al.: ECoG over pSTG, audiovisual words at twelve asynchronies."""

import numpy as np
import pandas as pd

from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.transforms import transform
from bids_app.simulate.brains import on_crowns, onto_envelope, write_brain
from bids_app.simulate.signals import add_responses, bump, shaped_noise
from bids_app.simulate.writing import (
    Folder,
    start_dataset,
    streams,
    write_contacts,
    write_recording,
    write_truth,
)

LEADS = {"back": 0.131, "beach": 0.184, "doubt": 0.111, "pail": 0.129}
"""By how long the mouth moves before the voice."""
EDITS = {"visual-advanced": -0.3, "unedited": 0.0, "auditory-advanced": 0.3}
_SYNCHRONOUS = {"visual-advanced": 0.81, "unedited": 0.96, "auditory-advanced": 0.19}
_RATE = 500.0
_SHIFT = np.array([4.0, 0, 0])
_CONFIGURATION = """\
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
    """Write raw voltage and FreeSurfer output. Returns each contact's template position and amplitudes in %.

    The interaction is subadditive, follows the visual response, and like it grows toward the back.
    """
    root = start_dataset(folder, "Audiovisual words", _CONFIGURATION)
    truths = []
    for index, (label, rng) in enumerate(streams(seed, participants).items()):
        brain = write_brain(root / "derivatives" / "freesurfer" / f"sub-{label}", rng)
        contacts = _contacts(rng, 5 if index % 7 < 5 else 4)
        design = _design(rng, trials)
        volts = _voltage(rng, contacts, design)
        kinds = ["seeg" if kind == "depth" else "ecog" for kind in contacts["type"]]
        shown = design.assign(trial_type="visual", onset=design["onset"] + design["asynchrony"])
        events = pd.concat([design.assign(trial_type="auditory"), shown], ignore_index=True).drop(
            columns="asynchrony"
        )
        written = write_recording(root, label, "words", volts, _RATE, contacts["name"], kinds, events)
        sunk = brain.native(contacts[["x", "y", "z"]].to_numpy()) + np.outer(
            contacts["type"] != "depth", _SHIFT
        )
        write_contacts(
            written,
            label,
            contacts.assign(**dict(zip("xyz", transform(brain.to_scanner, sunk).T, strict=True))),
        )
        truths.append(contacts.assign(participant=f"sub-{label}"))
    return write_truth(root, pd.concat(truths, ignore_index=True))


def kernel_shapes(times: Float, peak: float = 0.13) -> dict[str, Float]:
    """Each has a mean of one over its first half second. peak: of the interaction."""
    rising = np.clip(times / 0.08, 0, 1) * np.clip((0.95 - times) / 0.3, 0, 1)
    shapes = {
        "auditory": rising * (bump(times, 0.12, 0.06) + 0.3 * bump(times, 0.3, 0.2)),
        "visual": rising,
        "interaction": rising * (bump(times, peak, 0.06) + 0.15) * np.clip((0.5 - times) / 0.15, 0, 1),
    }
    return {name: shape / shape[(times > 0) & (times <= 0.5)].mean() for name, shape in shapes.items()}


def _contacts(rng: np.random.Generator, responsive: int) -> pd.DataFrame:
    along = np.linspace(-11, -40, responsive) + rng.uniform(-2, 2)
    strip = on_crowns(
        "L", np.column_stack([np.full(responsive, -66), along, -0.33 * along - 1]), "superiortemporal"
    )
    corner = rng.uniform(-6, 6, 2)
    rows_and_columns = np.array([(i, j) for j in range(3) for i in range(4)])
    grid = onto_envelope("L", np.column_stack([np.full(12, -66), corner + [-22, 27] + 10 * rows_and_columns]))
    shaft = np.array([-33, -12, -22]) + rng.normal(0, 1.5, 3) + np.outer(np.arange(6), [-5, 0, 0.5])
    leads = {("ST", "strip"): strip, ("G", "grid"): grid, ("HC", "depth"): shaft}
    rows = [
        (f"{name}{i + 1}", kind, *point)
        for (name, kind), points in leads.items()
        for i, point in enumerate(points)
    ]
    contacts = pd.DataFrame(rows, columns=["name", "type", "x", "y", "z"])
    responds, n = contacts["type"] == "strip", len(contacts)
    visual = (
        np.maximum(55 - 2.2 * (contacts["y"] + 26) + rng.normal(0, 8) + rng.normal(0, 12, n), 5) * responds
    )
    auditory = (116 + rng.normal(0, 10) + rng.normal(0, 15, n)) * responds
    return contacts.assign(
        auditory=auditory, visual=visual, interaction=-0.47 * visual * rng.uniform(0.85, 1.15, n)
    )


def _design(rng: np.random.Generator, trials: int) -> pd.DataFrame:
    cells = [
        (word, condition, edit - lead) for word, lead in LEADS.items() for condition, edit in EDITS.items()
    ]
    design = pd.DataFrame(
        [cells[i % len(cells)] for i in rng.permutation(trials)], columns=["word", "condition", "asynchrony"]
    )
    reports = np.where(
        rng.random(trials) < design["condition"].map(_SYNCHRONOUS), "synchronous", "asynchronous"
    )
    onsets = np.round(np.cumsum(rng.uniform(2.3, 2.7, trials)), 3)
    return design.assign(
        onset=onsets,
        trial=np.arange(trials) + 1,
        response=np.where(rng.random(trials) < 0.02, "n/a", reports),
    )


def _voltage(rng: np.random.Generator, contacts: pd.DataFrame, design: pd.DataFrame) -> Float:
    """Broadband noise whose power carries the responses, with slow noise, line noise and an evoked wave."""
    shape = len(contacts), int((design["onset"].max() + 3) * _RATE)
    times = np.arange(0, 1, 1 / _RATE)
    percent = np.zeros(shape, np.float32)
    for row, contact in contacts[contacts["auditory"] > 0].iterrows():
        shapes = kernel_shapes(times, 0.15 + 0.002 * (contact["y"] + 28))
        for asynchrony, onsets in design.groupby("asynchrony")["onset"]:
            active = (times > asynchrony) & (times <= asynchrony + 0.6)
            heard = (
                contact["auditory"] * shapes["auditory"]
                + contact["interaction"] * shapes["interaction"] * active
            )
            add_responses(percent[row], _RATE, onsets, heard)
            add_responses(percent[row], _RATE, onsets + asynchrony, contact["visual"] * shapes["visual"])
    carrier = shaped_noise(rng, shape, _RATE, lambda f: f**2 / (35**2 + f**2) ** 1.5)
    volts = 12e-6 * carrier * np.sqrt(np.maximum(1 + percent / 100, 0.05))
    volts += 60e-6 * shaped_noise(rng, shape, _RATE, lambda f: (f + 0.5) ** -0.5 / (1 + (f / 20) ** 3))
    volts += (
        10e-6 * rng.uniform(0.5, 1.5, (shape[0], 1)) * np.sin(2 * np.pi * 60 * np.arange(shape[1]) / _RATE)
    )
    add_responses(
        volts, _RATE, design["onset"], -0.4e-6 * np.outer(contacts["auditory"], bump(times, 0.12, 0.035))
    )
    return volts
