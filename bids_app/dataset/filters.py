"""Settles one passband for a recording, from all that is stated of its filters and from its spectrum."""

import math
from pathlib import Path
from statistics import median_high, median_low
from typing import Any

import numpy as np

from bids_app.dataset.channels import Channel
from bids_app.dataset.formats.base import Samples
from bids_app.dataset.passband import Passband, from_sidecar, narrowest
from bids_app.dataset.scale import spread_windows
from bids_app.dataset.settings import RecordingSettings
from bids_app.numerics.arrays import Float, within
from bids_app.results import Notes

_MEASURED = (1.0, 150.0)  # Hz; a cutoff outside these touches no default measure
_LEAST_CHECKED = 4.0  # Hz; the windows are too short to show what lies under a lower high-pass
_MOST_CHANNELS = 16


def settle_passband(
    brain: list[Channel],
    samples: Samples,
    sidecar: dict[str, Any],
    path: Path,
    settings: RecordingSettings,
    notes: Notes,
) -> Passband:
    """Return the narrowest band that the sidecar or most good channels state, unless a key overrides it."""
    good = [channel for channel in brain if not channel.bad] or brain
    if not good:
        return Passband()
    usual = Passband(
        median_high(channel.passband.highpass or 0.0 for channel in good),
        median_low(channel.passband.lowpass or math.inf for channel in good),
    )
    highpass, lowpass = narrowest([usual, from_sidecar(sidecar)])
    nyquist = samples.rate / 2
    if settings.highpass != "auto":
        highpass = settings.highpass or None
    elif highpass and (highpass >= nyquist or _has_power_below(highpass, samples, good)):
        notes.add("dataset.highpass-contradicted", file=path.name, cutoff=highpass)
        highpass = None
    if settings.lowpass != "auto":
        lowpass = settings.lowpass or None
    elif lowpass and _has_power_above(lowpass, samples, good):
        notes.add("dataset.lowpass-contradicted", file=path.name, cutoff=lowpass)
    passband = Passband(highpass, lowpass if lowpass and lowpass < nyquist else None)
    _note_narrower_channels(good, passband, nyquist, path, settings, notes)
    return passband


def _note_narrower_channels(
    channels: list[Channel],
    passband: Passband,
    nyquist: float,
    path: Path,
    settings: RecordingSettings,
    notes: Notes,
) -> None:
    """Warn of the few channels that are stated to hold less than the recording as a whole."""
    lowest = max(passband.highpass or 0.0, _MEASURED[0])
    highest = min(passband.lowpass or nyquist, _MEASURED[1])
    narrower = []
    for channel in channels:
        highpass, lowpass = channel.passband
        is_cut_below = settings.highpass == "auto" and (highpass or 0.0) > lowest
        is_cut_above = settings.lowpass == "auto" and (lowpass or math.inf) < 0.9 * highest
        if is_cut_below or is_cut_above:
            narrower.append(channel.name)
    if 0 < len(narrower) < len(channels) / 2:
        notes.add("dataset.channels-filtered-more", file=path.name, channels=narrower)


def _has_power_below(highpass: float, samples: Samples, channels: list[Channel]) -> bool:
    """Return whether the spectrum still rises far under a high-pass, as when 10 s is written for 10 Hz."""
    if highpass < _LEAST_CHECKED:
        return False
    spectrum = _spectrum(samples, channels)
    # Even the gentlest filter, of the first order, leaves a spectrum of 1/f² a ratio under 3.
    return _level(*spectrum, highpass / 8, highpass / 4) > 4 * _level(*spectrum, highpass, 2 * highpass)


def _has_power_above(lowpass: float, samples: Samples, channels: list[Channel]) -> bool:
    """Return whether the spectrum goes on past a low-pass much as it fell before it."""
    if lowpass >= _MEASURED[1] or 2 * lowpass > 0.45 * samples.rate:
        return False
    spectrum = _spectrum(samples, channels)
    tops = 2 * lowpass / np.array([9, 3, 1])
    before, near, beyond = [_level(*spectrum, 0.75 * top, top) for top in tops]
    # A filter of the first order leaves a third of what the trend predicts. Amplifier noise may exceed the
    # trend too, but it lies far under the signal.
    return beyond * before > 0.6 * near**2 and beyond > 0.1 * near


def _spectrum(samples: Samples, channels: list[Channel]) -> tuple[Float, Float]:
    """Return the frequencies in Hz and the typical power at each, in any unit, or NaN if nothing varies."""
    windows = spread_windows(samples, channels[:: math.ceil(len(channels) / _MOST_CHANNELS)]).astype(float)
    windows = windows[np.isfinite(windows).all(axis=2)]
    windows = windows[np.ptp(windows, axis=1) > 0]
    length = windows.shape[1]
    frequencies = np.fft.rfftfreq(length, 1 / samples.rate)
    if not len(windows):
        return frequencies, np.full(len(frequencies), np.nan)
    windows -= windows.mean(axis=1, keepdims=True)
    return frequencies, np.median(np.abs(np.fft.rfft(windows * np.hanning(length))) ** 2, axis=0)


def _level(frequencies: Float, power: Float, low: float, high: float) -> float:
    """Return the median power in a band, which a peak does not move, or NaN if the band is not resolved."""
    inside = within(frequencies, (low, high))
    return float(np.median(power[inside])) if inside.any() else math.nan
