"""The events that a recording's trigger channels hold."""

from typing import Literal

import numpy as np

from bids_app.dataset.channels import Channel
from bids_app.dataset.formats.base import Annotation, read_codes
from bids_app.dataset.recording import Recording
from bids_app.numerics.arrays import Bool, Int
from bids_app.results import Notes

_BIOSEMI_TRIGGERS = 0xFFFF  # the higher bits of a BDF's Status describe the amplifier
# The share of an independent line's changes that may coincide with the opposite change of another line.
_MOST_SWAPS = 0.2


def read_triggers(recording: Recording, lines: int | Literal["auto"], notes: Notes) -> list[Annotation]:
    """Return a mark for each trigger, called by its code and, if several channels have any, its channel.

    `lines` holds the bits that switch independently of the rest.
    """
    found = {}
    for channel in recording.channels:
        triggers = _triggers(recording, channel, lines, notes) if channel.trigger else None
        if triggers:
            found[channel.name] = triggers
    marks = []
    for name, (samples, codes) in found.items():
        notes.add("dataset.triggers", file=recording.run.path.name, triggers=len(codes), channel=name)
        prefix = f"{name} " if len(found) > 1 else ""
        for onset, code in zip(recording.samples.time_of(samples).tolist(), codes, strict=True):
            marks.append(Annotation(onset, 0.0, f"{prefix}{code}"))
    return marks


def _triggers(
    recording: Recording, channel: Channel, lines: int | Literal["auto"], notes: Notes
) -> tuple[Int, Int] | None:
    """Return the sample and the code of each trigger, both (triggers,), or None if there are none."""
    n_samples = recording.samples.n_samples
    changes = read_codes(recording.samples, channel.index)
    if changes is None or len(changes[0]) > n_samples / 3:
        notes.add("dataset.trigger-holds-signal", channel=channel.name)
        return None
    starts, codes = changes
    is_bdf, is_status = recording.run.path.suffix.lower() == ".bdf", channel.name.casefold() == "status"
    has_high_bits = np.abs(codes).max() > _BIOSEMI_TRIGGERS
    if (is_bdf and is_status) or ((is_bdf or is_status) and has_high_bits):
        codes = codes & _BIOSEMI_TRIGGERS
        changed = np.diff(codes, prepend=-1) != 0
        starts, codes = starts[changed], codes[changed]
    lengths = np.diff(starts, append=n_samples)
    idle = _idle_code(codes, lengths)
    active = codes ^ idle  # a line may rest high
    if lines == "auto":
        lines = _independent_lines(active, lengths) if codes.min() >= 0 else 0
        if lines:
            notes.add("events.trigger-lines", file=recording.run.path.name, channel=channel.name, lines=lines)
    is_trigger = (codes != idle) & (starts > 0)
    is_stable = ~_in_passing(is_trigger, lengths)
    if lines:
        # A pulse on those lines counts however brief it is, if the same code holds on both sides of it.
        returns = active[:-2] == active[2:]
        is_on_lines = (active[1:-1] ^ active[2:]) & ~lines == 0
        is_stable[1:-1] |= returns & is_on_lines
        starts, codes = _by_lines(starts[is_stable], active[is_stable], lines)
    else:
        if idle > 0 and np.all(codes & idle == idle):  # lines that are always high
            codes = codes - idle
        starts, codes = starts[is_trigger & is_stable], codes[is_trigger & is_stable]
    return (starts, codes) if len(starts) else None


def _idle_code(codes: Int, lengths: Int) -> int:
    """Return the code between triggers, given each of the (changes,) and the samples for which it holds."""
    levels, level_of = np.unique(codes, return_inverse=True)
    shares = np.bincount(level_of, lengths) / lengths.sum()
    # A stimulus's code may be held for most of the time, but not before the first and after the last.
    lowest = int(np.bitwise_and.reduce(codes)) & ~0xFF
    if codes[0] == lowest and np.sum(codes == lowest) > 2 and (codes[-1] == lowest or shares.max() < 0.8):
        return lowest
    return int(levels[shares.argmax()]) if shares.max() > 0.5 else 0


def _in_passing(is_trigger: Bool, lengths: Int) -> Bool:
    """Mark the (changes,) that only lead to or from a code, since lines do not all switch at once."""
    in_passing = np.zeros(len(lengths), bool)
    is_held = is_trigger & (lengths > 1)
    in_passing[1:-1] = (lengths[1:-1] == 1) & (is_held[:-2] | is_held[2:])
    return in_passing


def _independent_lines(active: Int, lengths: Int) -> int:
    """Return the bits that come on while a code is held, and leave it intact. Both are (changes,)."""
    if len(active) < 5:
        return 0
    earlier, held, both, after, later = np.lib.stride_tricks.sliding_window_view(active, 5).T
    _, lead, overlap, trail, _ = np.lib.stride_tricks.sliding_window_view(lengths, 5).T
    added = both & ~held
    is_on_top = (held != 0) & (both & held == held)
    is_between_rests = (earlier == 0) & (later == 0)
    is_brief = overlap < (lead + trail) / np.where(is_between_rests, 1, 4)
    is_pulse = (after == held) & is_brief & (lead + trail > 2)
    outlasts = (after == added) & is_between_rests & (np.min([lead, overlap, trail], axis=0) > 1)
    # Where one code gives way to another, some lines rise as others fall. Those belong to the codes.
    switched = active[1:] ^ active[:-1]
    is_swap = (switched & active[1:] != 0) & (switched & active[:-1] != 0)
    lines = 0
    for bits in np.unique(added[is_on_top & (is_pulse | outlasts)]).tolist():
        if is_swap[switched & bits != 0].mean() < _MOST_SWAPS:
            lines |= bits
    return lines


def _by_lines(starts: Int, active: Int, lines: int) -> tuple[Int, Int]:
    """Return the samples and codes (triggers,) at which these lines come on, or the rest show a code."""
    before, now = active[:-1], active[1:]
    code = np.where((now ^ before) & ~lines != 0, now & ~lines, 0)
    pulse = now & ~before & lines
    # Lines that come on together and go off together are one code.
    staying = np.append(active[2:], 0) & now
    is_whole = (before == 0) & (staying != code) & (staying != pulse)
    code, pulse = np.where(is_whole, now, code), np.where(is_whole, 0, pulse)
    codes = np.column_stack([code, pulse]).ravel()
    return np.repeat(starts[1:], 2)[codes != 0], codes[codes != 0]
