"""The events that a recording's trigger channels hold."""

import numpy as np

from bids_app.dataset.channels import Channel
from bids_app.dataset.formats.base import Annotation, read_codes
from bids_app.dataset.recording import Recording
from bids_app.numerics.arrays import Int
from bids_app.results import Notes

_BIOSEMI_TRIGGERS = 0xFFFF  # the higher bits of a BDF's Status describe the amplifier


def read_triggers(recording: Recording, notes: Notes) -> list[Annotation]:
    """Return a mark for each trigger, called by its code and, if several channels have any, its channel."""
    found = {}
    for channel in recording.channels:
        triggers = _triggers(recording, channel, notes) if channel.trigger else None
        if triggers:
            found[channel.name] = triggers
    marks = []
    for name, (samples, codes) in found.items():
        notes.add("dataset.triggers", file=recording.run.path.name, triggers=len(codes), channel=name)
        prefix = f"{name} " if len(found) > 1 else ""
        for onset, code in zip(recording.samples.time_of(samples).tolist(), codes, strict=True):
            marks.append(Annotation(onset, 0.0, f"{prefix}{code}"))
    return marks


def _triggers(recording: Recording, channel: Channel, notes: Notes) -> tuple[Int, Int] | None:
    """Return the sample and the code of each trigger, both (triggers,), or None if there are none."""
    n_samples = recording.samples.n_samples
    changes = read_codes(recording.samples, channel.index)
    if changes is None or len(changes[0]) > n_samples / 3:
        notes.add("dataset.trigger-holds-signal", channel=channel.name)
        return None
    starts, codes = changes
    if recording.run.path.suffix.lower() == ".bdf" and channel.name.casefold() == "status":
        codes = codes & _BIOSEMI_TRIGGERS
        changed = np.diff(codes, prepend=-1) != 0
        starts, codes = starts[changed], codes[changed]
    lengths = np.diff(starts, append=n_samples)
    levels, level_of = np.unique(codes, return_inverse=True)
    held = np.bincount(level_of, lengths)
    idle = levels[held.argmax()] if held.max() > n_samples / 2 else 0
    is_trigger = (codes != idle) & (starts > 0)
    # The lines of a port do not all switch within one sample.
    in_passing = np.zeros(len(codes), bool)
    beside_a_code = (is_trigger[:-2] & (lengths[:-2] > 1)) | (is_trigger[2:] & (lengths[2:] > 1))
    in_passing[1:-1] = (lengths[1:-1] == 1) & beside_a_code
    is_trigger &= ~in_passing
    if idle > 0 and np.all(codes & idle == idle):  # lines that are always high
        codes = codes - idle
    return (starts[is_trigger], codes[is_trigger]) if is_trigger.any() else None
