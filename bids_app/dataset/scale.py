"""Checks the stated unit of the brain channels against their amplitudes."""

import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_app.dataset.channels import Channel
from bids_app.dataset.formats.base import UNITS, Samples
from bids_app.errors import DataError, listing
from bids_app.numerics.arrays import Float
from bids_app.results import Notes

_USUAL = (0.3e-6, 1e-3)  # the root mean square, in volts, that a typical brain channel has within _BAND
_BAND = (1.0, 40.0)  # Hz
_LEAST_PEAK, _MOST_TYPICAL = 1e-6, 5e-3  # volts; beyond these, no recording is of a brain
_WINDOW = 2.0  # seconds
_MOST_WINDOWS, _MOST_CHANNELS = 10, 32
_NAMES = {size: name.replace("u", "µ") for name, size in UNITS.items()}


def with_checked_units(
    channels: list[Channel], brain: list[Channel], samples: Samples, path: Path, setting: str, notes: Notes
) -> list[Channel]:
    """Give each channel the unit to believe. Those that state the same units are judged together."""

    def stated(channel: Channel) -> tuple[float | None, float | None]:
        return samples.traces[channel.index].volts, channel.listed_unit

    groups = defaultdict(list)
    for channel in brain:
        groups[stated(channel)].append(channel)
    settled = {}
    for (header, listed), members in groups.items():
        if setting != "auto":
            settled[header, listed] = UNITS[setting]
            continue
        # NWB and FIF hold volts whatever the amplifier gave, so there the table's unit is no second opinion.
        is_converted = path.suffix in (".nwb", ".fif")
        sources = {"the header": header, "channels.tsv": None if is_converted else listed}
        claims = {source: unit for source, unit in sources.items() if unit}
        names = [channel.name for channel in members]
        amplitudes = _amplitudes(samples, [channel for channel in members if not channel.bad])
        may_guess = len(members) >= len(brain) / 2  # a few odd ones are left to the search for bad channels
        settled[header, listed] = _settle_unit(claims, amplitudes, may_guess, names, path, notes)
    return [replace(channel, unit=settled.get(stated(channel), channel.unit)) for channel in channels]


def spread_windows(samples: Samples, channels: list[Channel]) -> Float:
    """Read (channels, windows, samples) from all over the longest stretch, in the file's units."""
    stretch = max(samples.stretches, key=lambda s: s.stop - s.start)
    length = min(max(round(_WINDOW * samples.rate), 2), stretch.stop - stretch.start)
    count = min((stretch.stop - stretch.start) // length, _MOST_WINDOWS)
    rows, ones = [channel.index for channel in channels], [1.0] * len(channels)
    starts = np.linspace(stretch.start, stretch.stop - length, count).astype(int).tolist()
    return np.stack([samples.read(rows, start, start + length, ones) for start in starts], axis=1)


def _amplitudes(samples: Samples, channels: list[Channel]) -> tuple[float, float] | None:
    """Return the typical channel's root mean square within _BAND and the largest swing, in the file's unit.

    Return None if nothing varies, or the recording does not reach that band.
    """
    if not channels:
        return None
    step = math.ceil(len(channels) / _MOST_CHANNELS)
    windows = spread_windows(samples, channels[::step]).astype(float)
    windows = windows[np.isfinite(windows).all(axis=2)]
    windows = windows[np.ptp(windows, axis=1) > 0]
    length = windows.shape[1]
    frequencies = np.fft.rfftfreq(length, 1 / samples.rate)
    in_band = (frequencies >= _BAND[0]) & (frequencies <= _BAND[1])
    if not len(windows) or not in_band.any():
        return None
    windows -= np.linspace(windows[:, 0], windows[:, -1], length, axis=1)  # so that drift does not leak in
    power = np.abs(np.fft.rfft(windows)[:, in_band]) ** 2
    return float(np.median(np.sqrt(2 * power.sum(axis=1)))) / length, float(np.abs(windows).max())


def _settle_unit(
    claims: dict[str, float],
    amplitudes: tuple[float, float] | None,
    may_guess: bool,
    names: list[str],
    path: Path,
    notes: Notes,
) -> float:
    """Return the size in volts of some channels' unit. `claims` has it by its source, the best first."""
    stated = list(claims.values()) or [UNITS["uV"]]
    unit = stated[0]
    if amplitudes is not None:
        typical, peak = amplitudes
        fitting = [size for size in UNITS.values() if _USUAL[0] <= typical * size <= _USUAL[1]]
        believed = [size for size in stated if size in fitting]
        is_possible = peak * unit >= _LEAST_PEAK and typical * unit <= _MOST_TYPICAL
        is_announced = bool(believed) and len(set(stated)) > 1
        if believed:
            unit = believed[0]
        elif is_possible or not may_guess:
            size = typical * unit * 1e6
            notes.add("dataset.unusual-size", file=path.name, channels=names, unit=_NAMES[unit], size=size)
        elif len(fitting) == 1 and fitting != [UNITS["nV"]]:  # numbers that large are more often raw counts
            unit, is_announced = fitting[0], True
        else:
            raise DataError(
                f"in {_NAMES[unit]}, {listing(names, 4)} have a typical amplitude of "
                f"{typical * unit * 1e6:.3g} µV, which no brain gives.",
                f"Correct the unit, or set [recording] unit to one of {listing(map(repr, UNITS))}.",
                path,
            )
        if is_announced:
            said = " and ".join(f"{source} says {_NAMES[size]}" for source, size in claims.items())
            notes.add(
                "dataset.unit-chosen",
                file=path.name,
                channels=names,
                unit=_NAMES[unit],
                size=typical * unit * 1e6,
                claims=said or "nothing is stated",
            )
            return unit
    if not claims:
        notes.add("dataset.no-unit", channels=names)
    return unit
