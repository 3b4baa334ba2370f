"""Averages the trials of one site, one at a time, and measures the peaks of that average."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, find_peaks, sosfiltfilt

from bids_app.errors import Unsupported
from bids_app.methods.stimulation.reference import TrialReference
from bids_app.methods.stimulation.sites import Site
from bids_app.methods.stimulation.trials import TrialReader
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.inference.cross_projections import bin_steps, trial_shapes, widening_edges

_EARLY_END = 0.1  # s; an early wave is tested alone too, so that the later noise does not hide it
_LEAST_STEPS = 5  # two are spent on drift and decay
_PROMINENCE = 0.1  # the share of a span's range by which a peak must stand out


@dataclass(frozen=True)
class Response:
    """What is kept of one site's trials."""

    mean: Float
    """The mean (channels, times) in V, which is NaN for a channel without any trial."""
    error: Float
    counts: Int
    """The number of trials (channels,)."""
    is_stimulated: Bool
    shapes: list[Float]
    """The `trial_shapes` of each span that is tested."""


def site_response(site: Site, reader: TrialReader, reference: TrialReference) -> Response:
    """Read the trials of a site, and keep only their mean, its error and their shapes."""
    times, rate = reader.times, reader.rate
    pulse = int(np.abs(times).argmin())
    edges = widening_edges(reader.artefact.stop - pulse, len(times) - pulse)
    if len(edges) - 2 < _LEAST_STEPS:
        raise Unsupported("The window holds too few samples after the artefact.", "Lengthen the window.")
    mirrored = edges[edges <= pulse]  # the same bins, backward from the pulse, give the noise
    stimulated = reference.holding(site.contacts)
    sums, squares = np.zeros((2, len(reference.members), len(times)))
    steps, noise = [], []
    for row in site.rows:
        trial = reader.read(row)
        trial[stimulated] = np.nan
        trial = reference.apply(trial, slice(reader.artefact.stop, None))
        steps.append(bin_steps(trial[:, pulse:], edges))
        noise.append(bin_steps(trial[:, pulse::-1], mirrored) if len(mirrored) > 2 else trial[:, :0])
        trial[np.isnan(trial[:, 0])] = 0
        trial = _lowpassed(trial, reader)
        sums += trial
        squares += np.square(trial, dtype=float)
    all_steps, all_noise = np.stack(steps, axis=1), np.stack(noise, axis=1)
    counts = np.isfinite(all_steps[..., 0]).sum(axis=1)
    n = np.where(counts > 0, counts, np.nan)[:, None]
    variance = np.maximum(squares - sums**2 / n, 0) / np.where(n > 1, n - 1, np.nan)
    shapes = []
    for n_edges in sorted({int(np.sum(edges <= _EARLY_END * rate)), len(edges)}):
        if n_edges - 2 >= _LEAST_STEPS:
            shapes.append(trial_shapes(all_steps[..., : n_edges - 2], all_noise, edges[:n_edges], rate))
    mean, error = (sums / n).astype(np.float32), np.sqrt(variance / n).astype(np.float32)
    return Response(mean, error, counts, reference.lying_at(stimulated), shapes)


def largest_peaks(curves: Float, times: Float, is_sought: Bool) -> tuple[Float, Float]:
    """Return the value and the time (channels,) of the largest peak or trough of curves (channels, times).

    An artefact's tail is largest where the search begins, so a turning point goes before a larger edge.
    """
    values, latencies = np.full((2, len(curves)), np.nan)
    if not is_sought.any():
        return values, latencies
    for channel in np.flatnonzero(np.isfinite(curves[:, 0])):
        curve = curves[channel]
        heights = np.zeros(len(curve))
        for sign in (1, -1):
            turns = find_peaks(sign * curve, prominence=_PROMINENCE * np.ptp(curve[is_sought]))[0]
            heights[turns] = sign * curve[turns]
        if not np.any(heights[is_sought] > 0):
            heights = np.abs(curve)
        best = np.where(is_sought, heights, -np.inf).argmax()
        values[channel], latencies[channel] = curve[best], times[best]
    return values, latencies


def _lowpassed(trial: Float, reader: TrialReader) -> Float:
    """Apply the low-pass to a bridged trial (channels, times), if the configuration gives one."""
    cutoff = reader.settings.preprocess.lowpass
    if cutoff in ("auto", False) or float(cutoff) >= reader.rate / 2:
        return trial
    return sosfiltfilt(butter(4, cutoff, fs=reader.rate, output="sos"), trial, padlen=trial.shape[1] - 1)
