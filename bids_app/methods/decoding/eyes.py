"""What stands for the eyes in a decoding: always voltage, and always from before ICA."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_app.dataset.names import match_names
from bids_app.methods.decoding.features import LOWPASS, Features, decoded_columns
from bids_app.methods.decoding.overlap import Overlap, other_events
from bids_app.methods.decoding.settings import Decoding
from bids_app.methods.job import Job
from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import Float
from bids_app.numerics.signal.filters import Filter
from bids_app.preprocess.cleaner import filtered
from bids_app.preprocess.inventory import Inventory, take_inventory
from bids_app.preprocess.loading import load
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Timeline
from bids_app.results import Notes

_SIDEWAYS = (("F7", "F8"), ("AF7", "AF8"), ("F9", "F10"))  # the first pair that is recorded serves
_UPWARD = (("Fp1", "Fp2"), ("AF7", "AF8"), ("AF3", "AF4"))
_ALPHA = 0.05


@dataclass(frozen=True)
class _Derivations:
    names: list[str]
    channels: list[str]
    """Names the recorded channels that they are made of."""
    weights: Float
    """Is (derivations, channels)."""


def read_eyes(job: Job, settings: Decoding, trials: SingleTrials) -> Features | None:
    """Return the eyes' voltage in the same trials and at the same times, less the same overlap.

    Contacts have none, and nor has a cap without EOG, eye components or frontal channels.
    """
    task_data = job.task_data
    if task_data.intracranial:
        return None
    unused = set(range(len(task_data.recordings))) - set(trials.events.run)
    inventory = take_inventory(task_data, job.cleaner.contacts, restore=True, left_out=unused)
    derivations = _eog(inventory) or _components(job) or _frontal(inventory)
    if derivations is None:
        job.notes.add("decoded.no-eyes")
        return None

    timeline = Timeline.of(task_data, trials.signal.rate)
    recorded = job.cleaner.scratch.empty(len(derivations.channels), len(timeline))
    no_lines = [()] * len(task_data.recordings)  # the smoothing takes the mains out
    load(task_data, derivations.channels, timeline, no_lines, recorded, False, unused, inventory.zeros)
    data = derivations.weights.astype(np.float32) @ recorded
    sensors = pd.DataFrame({"channel": derivations.names})
    signal = Signal(data, timeline, trials.signal.timeline.carry(trials.signal.valid, timeline), sensors, "V")
    passband = Filter(Defaults().highpass, LOWPASS * min(settings.decoded_rate, signal.rate))
    signal = filtered(signal, passband, signal.rate, job.cleaner.scratch)

    onsets = timeline.locate(trials.events.run, trials.events.onset)
    eye_trials = replace(trials, signal=signal, onsets=onsets, corrected=None)
    overlap = None
    if not isinstance(settings.signal, tuple):
        others = other_events(task_data, settings, trials, Notes())
        if others.removed:
            overlap = Overlap.of(task_data, settings, eye_trials, others)
    return Features(eye_trials, decoded_columns(trials, settings), overlap)


def warn_of_eyes(job: Job, eyes: Features, score: float, p: float | None) -> None:
    """Warn if the eyes alone predict the outcome."""
    if p is not None and p <= _ALPHA:
        job.notes.add("decoded.eyes-decode", channels=eyes.trials.signal.channels, score=score, p=p)


def _eog(inventory: Inventory) -> _Derivations | None:
    names = [name for name, kind in inventory.artefact_channels.items() if kind == "eog"]
    return _Derivations(names, names, np.eye(len(names))) if names else None


def _components(job: Job) -> _Derivations | None:
    """Return the eye components that cleaning removed."""
    components = job.quality.components if job.quality else None
    if components is None:
        return None
    numbers = [number for number in components.removed if components.labels[number].kind == "eye"]
    if not numbers:
        return None
    # Each is scaled to the volts that it adds to the channel where it is largest.
    sizes = np.abs(components.patterns[:, numbers]).max(axis=0)
    names = [f"component {number}" for number in numbers]
    return _Derivations(names, components.channels, sizes[:, None] * components.filters[numbers])


def _frontal(inventory: Inventory) -> _Derivations | None:
    """Return a difference that follows sideways gaze, and a sum that follows blinks and upward gaze."""
    usable, names, rows = inventory.usable, [], []
    for pairs, sign, symbol in ((_SIDEWAYS, -1, "−"), (_UPWARD, 1, "+")):
        for pair in pairs:
            left, right = match_names(pair, usable)
            if left is not None and right is not None:
                names.append(f"{usable[left]} {symbol} {usable[right]}")
                rows.append(np.bincount([left, right], [1, sign], len(usable)))
                break
    if not names:
        return None
    used = np.flatnonzero(np.any(rows, axis=0))
    return _Derivations(names, [usable[column] for column in used], np.array(rows)[:, used])
