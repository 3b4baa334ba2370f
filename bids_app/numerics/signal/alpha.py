"""The individual alpha frequency, after Corcoran et al. (2018)."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import savgol_filter
from scipy.special import gammainccinv

from bids_app.numerics.arrays import Float, within

RANGE = (1.0, 40.0)
_SMOOTHING = 2.7
_LEAD = 0.2
_CHANCE = 1e-4


@dataclass(frozen=True)
class Alpha:
    """Each array has a value for each channel, NaN where it has no peak."""

    peaks: Float
    quality: Float
    """The peak's area over its width."""
    power: Float
    """The density at the peak."""
    gravity: Float
    """The centre of gravity between the band's edges, which are averaged over the channels that show them."""
    n_banded: int


def find_alpha(frequencies: Float, density: Float, band: tuple[float, float], windows: int) -> Alpha:
    """density: (channels, frequencies), evenly spaced, the mean of this many periodograms."""
    kept = within(frequencies, RANGE)
    frequencies = frequencies[kept]
    density = np.maximum(density[:, kept], 1e-300)
    peaks, quality, power, gravity = np.full((4, len(density)), np.nan)
    step = np.diff(frequencies[:2]).sum() or 1.0
    frame = max(2 * round((_SMOOTHING / step - 1) / 2) + 1, 7)
    if len(frequencies) < 2 * frame or frequencies[-1] < band[1] + 1:
        return Alpha(peaks, quality, power, gravity, 0)
    relative = density / density.mean(axis=1, keepdims=True)
    smooth, slope, bend = (savgol_filter(relative, frame, 5, order, step) for order in range(3))
    edges = []
    for row in range(len(density)):
        summits = _summits(smooth[row], slope[row], within(frequencies, band))
        floor = _floor(frequencies, relative[row], windows)
        clear = [summit for summit in summits if smooth[row, summit] > floor[summit]]
        if not clear or clear[0] != summits[0]:
            continue
        top = summits[0]
        members = [s for s in summits if s in clear or smooth[row, s] > smooth[row, top] / 2]
        edges.append([_edge(slope[row], min(members), -1, step), _edge(slope[row], max(members), 1, step)])
        if len(summits) == 1 or smooth[row, summits[1]] < (1 - _LEAD) * smooth[row, top]:
            flanks = np.flatnonzero(bend[row] > 0)
            low = flanks[flanks < top].max(initial=0)
            high = flanks[flanks > top].min(initial=len(frequencies) - 1)
            peaks[row] = frequencies[top]
            power[row] = smooth[row, top] * density[row].mean()
            quality[row] = np.trapezoid(smooth[row, low : high + 1]) / (high - low)
    if edges:
        low, high = np.round(np.mean(edges, axis=0)).astype(int)
        gravity = (
            smooth[:, low : high + 1] @ frequencies[low : high + 1] / smooth[:, low : high + 1].sum(axis=1)
        )
    return Alpha(peaks, quality, power, gravity, len(edges))


def _summits(smooth: Float, slope: Float, band: np.ndarray) -> list[int]:
    """The local maxima within the band, highest first."""
    turns = np.flatnonzero((slope[:-1] > 0) & (slope[1:] <= 0))
    turns += smooth[turns + 1] > smooth[turns]
    return sorted(turns[band[turns]].tolist(), key=lambda index: -smooth[index])


def _floor(frequencies: Float, relative: Float, windows: int) -> Float:
    """One standard deviation above the straight line through log power, and above what chance gives.

    The second bound is not Corcoran's. Without it, a third of the channels of a short white noise peak.
    """
    line = np.polyval(np.polyfit(frequencies, np.log10(relative), 1), frequencies)
    chance = gammainccinv(windows, _CHANCE) / windows
    return 10**line * max(10 ** np.std(np.log10(relative) - line, ddof=2), chance)


def _edge(slope: Float, summit: int, way: int, step: float) -> int:
    """Walk down from a summit to a trough, or to where the spectrum stays nearly level for 1 Hz."""
    span = max(round(1 / step), 1)
    for index in range(summit + 2 * way, len(slope) - 1 if way > 0 else 0, way):
        if slope[index] * way >= 0 or np.all(np.abs(slope[index::way][: span + 1]) < 1):
            return index
    return len(slope) - 1 if way > 0 else 0
