"""Single pulses through neighbouring contacts of a grid, with artefacts, clipping and known responses."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.numerics.arrays import Float
from bids_app.simulate.signals import add_responses, bump, participant_generators, pink_noise
from bids_app.simulate.writing import Folder, start_dataset, write_recording, write_table, write_truth

_RATE = 1000.0
_ROW = 7  # contacts in a row of the grid, which make six sites
_RAIL = 5e-3  # V, at which the amplifier clips
_CONFIGURATION = '[analysis.ccep]\nmethod = "stimulation"\n'


def stimulation_study(
    folder: Folder, participants: int = 3, sites: int = 12, pulses: int = 10, seed: int = 0
) -> pd.DataFrame:
    """Write a study of cortico-cortical evoked potentials, and return the connections that were planted.

    Pulses come every 1.2 s, locked to the mains. Each leaves a decaying artefact in every contact, clips its
    own pair for 0.3 s, and evokes a biphasic response in three other contacts.

    Parameters
    ----------
    folder : path
        Must be new or empty.
    participants, sites, pulses : int
        How many patients there are, how many pairs each has stimulated (48 at most), and how often.
    seed : int
        Seeds the noise and the connections.

    Returns
    -------
    pandas.DataFrame
        Has a row for each connection, with its `peak` in µV and its `peak_time` in s.

    Examples
    --------
    >>> truth = stimulation_study("ccep-study", participants=1)  # doctest: +SKIP
    """
    root = start_dataset(folder, "Single-pulse electrical stimulation", _CONFIGURATION)
    grid, truth = _grid(max(-(-sites // (_ROW - 1)), 2)), []
    names, positions = grid["name"].tolist(), grid[["x", "y", "z"]].to_numpy()
    firsts = [row for row in range(len(grid)) if (row + 1) % _ROW][:sites]
    times = np.arange(0, 0.6, 1 / _RATE)
    for subject, rng in participant_generators(seed, participants).items():
        onsets = 1 + 1.2 * np.arange(sites * pulses).reshape(sites, pulses)
        volts = 4e-5 * pink_noise(rng, (len(grid), round((onsets.max() + 2) * _RATE)), 1.5)
        volts += 2e-5 * np.sin(2 * np.pi * 60 * np.arange(volts.shape[1]) / _RATE)
        labels = []
        for first, at_site in zip(firsts, onsets, strict=True):
            labels += [f"{names[first]}-{names[first + 1]}"] * pulses
            distances = np.linalg.norm(positions - positions[first : first + 2].mean(axis=0), axis=1)
            evoked = np.outer(0.02 / distances, artefact(times))
            evoked[first : first + 2, times < 0.3] = 10 * _RAIL
            for row in rng.choice(np.delete(np.arange(len(grid)), [first, first + 1]), 3, replace=False):
                size, latency = rng.uniform(150, 400), rng.integers(20, 45) / 1e3
                evoked[row] += 1e-6 * size * biphasic(times, latency)
                truth.append((f"sub-{subject}", labels[-1], names[row], -size, latency))
            add_responses(volts, _RATE, at_site, evoked)
        events = pd.DataFrame({"onset": onsets.ravel(), "trial_type": "electrical_stimulation"})
        events = events.assign(electrical_stimulation_site=labels, electrical_stimulation_current=0.006)
        clipped = volts.clip(-_RAIL, _RAIL)
        _write_grid(write_recording(root, subject, "spes", clipped, _RATE, names, "ecog", events), grid)
    columns = ["participant", "site", "channel", "peak", "peak_time"]
    return write_truth(root, pd.DataFrame(truth, columns=columns))


def artefact(times: Float, decay: float = 0.008) -> Float:
    """Return a spike of height one, with a tail that decays in `decay` s, at times from 0 on."""
    return np.where(times < 0.003, 1.0, 0.1 * np.exp(-times / decay))


def biphasic(times: Float, latency: float) -> Float:
    """Return a trough of depth one at `latency` s, and a later, broader wave of the same area."""
    return bump(times, latency + 0.07, 0.018) / 3 - bump(times, latency, 0.006)


def _grid(rows: int) -> pd.DataFrame:
    """Lay a grid with a pitch of 10 mm over the left side of fsaverage."""
    z, y = (10.0 * np.indices((rows, _ROW)) + np.array([-20, -50])[:, None, None]).reshape(2, -1)
    x = -68 * np.sqrt(1 - ((y + 20) / 90) ** 2 - ((z - 5) / 72) ** 2)
    names = [f"G{number}" for number in range(1, len(x) + 1)]
    return pd.DataFrame({"name": names, "x": x, "y": y, "z": z, "size": 4.2, "type": "grid"})


def _write_grid(folder: Path, grid: pd.DataFrame) -> None:
    stem = f"{folder.parent.name}_space-fsaverage"
    write_table(grid, folder / f"{stem}_electrodes.tsv")
    system = {"iEEGCoordinateSystem": "fsaverage", "iEEGCoordinateUnits": "mm"}
    (folder / f"{stem}_coordsystem.json").write_text(json.dumps(system), encoding="utf-8")
