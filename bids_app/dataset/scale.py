"""Checks the stated unit of the brain channels against their amplitudes."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_app.dataset.channels import Channel
from bids_app.dataset.formats.base import UNITS, Samples
from bids_app.errors import DataError, listing
from bids_app.numerics.arrays import Float
from bids_app.results.notes import Notes

_USUAL = (0.3e-6, 1e-3)  # the root mean square, in volts, that a typical brain channel has within _BAND
_BAND = (1.0, 40.0)  # Hz
_LEAST_PEAK, _MOST_TYPICAL = 1e-6, 5e-3  # volts; beyond these, no recording is of a brain
_WINDOW = 2.0  # seconds
_MOST_WINDOWS, _MOST_CHANNELS = 10, 32
_NAMES = {size: name.replace("u", "µ") for name, size in UNITS.items()}


def with_checked_units(
    channels: list[Channel], brain: list[Channel], samples: Samples, path: Path, setting: str, notes: Notes
) -> list[Channel]:
    """The channels, each with the unit to believe. Those that state the same units are judged together."""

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
        # NWB holds volts whatever the amplifier gave, so there the table's unit is no second opinion.
        opinions = {"the header": header, "channels.tsv": None if path.suffix == ".nwb" else listed}
        good = [channel for channel in members if not channel.bad]
        evidence = _amplitudes(samples, good[:: -(-len(good) // _MOST_CHANNELS)]) if good else None
        judge = _Judge({who: unit for who, unit in opinions.items() if unit}, members, path, notes)
        # A few odd channels are left to the search for bad channels.
        settled[header, listed] = judge.unit(evidence, may_guess=len(members) >= len(brain) / 2)
    return [replace(channel, unit=settled.get(stated(channel), channel.unit)) for channel in channels]


def spread_windows(samples: Samples, channels: list[Channel]) -> Float:
    """(channels, windows, samples), in the channels' own units, from all over the longest stretch."""
    stretch = max(samples.stretches, key=lambda s: s.stop - s.start)
    length = min(max(round(_WINDOW * samples.rate), 2), stretch.stop - stretch.start)
    count = min((stretch.stop - stretch.start) // length, _MOST_WINDOWS)
    rows, ones = [channel.index for channel in channels], [1.0] * len(channels)
    starts = np.linspace(stretch.start, stretch.stop - length, count).astype(int).tolist()
    return np.stack([samples.read(rows, start, start + length, ones) for start in starts], axis=1)


def _amplitudes(samples: Samples, channels: list[Channel]) -> tuple[float, float] | None:
    """The typical channel's root mean square within _BAND, and the largest swing of any, in their own unit.

    None if nothing varies, or the recording does not reach that band.
    """
    windows = spread_windows(samples, channels).astype(float)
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


class _Judge:
    """Decides the unit of channels. opinions: the unit's size in volts, by who states it, the best first."""

    def __init__(self, opinions: dict[str, float], channels: list[Channel], path: Path, notes: Notes) -> None:
        self.opinions, self.path, self.notes = opinions, path, notes
        self.names = listing([channel.name for channel in channels], 4)
        self.first = next(iter(opinions.values()), UNITS["uV"])

    def unit(self, evidence: tuple[float, float] | None, may_guess: bool) -> float:
        """evidence: as from `_amplitudes`."""
        if evidence is None:
            return self._unchallenged()
        typical, peak = evidence
        fitting = [unit for unit in UNITS.values() if _USUAL[0] <= typical * unit <= _USUAL[1]]
        if believed := [unit for unit in self.opinions.values() or [self.first] if unit in fitting]:
            if len(set(self.opinions.values())) > 1:
                return self._announced(believed[0], typical)
            return self._unchallenged()
        size = f"a typical amplitude of {typical * self.first * 1e6:.3g} µV"
        if not may_guess or (peak * self.first >= _LEAST_PEAK and typical * self.first <= _MOST_TYPICAL):
            self.notes.warn(
                f"In {_NAMES[self.first]}, {self.names} of {self.path.name} have {size}, which is unusual "
                "for a brain. If the unit is wrong, set [recording] unit."
            )
            return self._unchallenged()
        if len(fitting) == 1 and fitting != [UNITS["nV"]]:  # numbers that large are more often raw counts
            return self._announced(fitting[0], typical)
        raise DataError(
            f"in {_NAMES[self.first]}, {self.names} have {size}, which no brain gives.",
            f"Correct the unit, or set [recording] unit to one of {listing(map(repr, UNITS))}.",
            self.path,
        )

    def _unchallenged(self) -> float:
        if not self.opinions:
            self.notes.warn(
                f"Neither the recording nor channels.tsv gives a unit, so µV was assumed: {self.names}."
            )
        return self.first

    def _announced(self, unit: float, typical: float) -> float:
        claims = " and ".join(f"{who} says {_NAMES[size]}" for who, size in self.opinions.items())
        self.notes.warn(
            f"For the unit of {self.names} in {self.path.name}, {claims or 'nothing is stated'}. They were "
            f"read in {_NAMES[unit]}, which gives a typical amplitude of {typical * unit * 1e6:.3g} µV. "
            "[recording] unit overrides that."
        )
        return unit
