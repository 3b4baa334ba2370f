"""Tells eye, heart and muscle components from brain components. When in doubt, a component stays."""

import numpy as np

from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.signal.filters import Filter, filter_array
from bids_app.numerics.signal.spectra import welch, window_starts
from bids_app.preprocess.sample import Sample

EYES = np.array([[-33.0, 65.0, -35.0], [33.0, 65.0, -35.0]])
"""The centres of the left and the right eye on fsaverage, in mm."""

_MAD_TO_SD = 1.4826  # from the median absolute deviation of Gaussian noise to its standard deviation


def classify(
    sources: Sample, patterns: Float, positions: Float, artefact_channels: dict[str, Float]
) -> dict[int, str]:
    """The kind of each artefact (eye, heart or muscle), by its row among the sources.

    patterns: (channels, sources). positions: (channels, 3) in mm on fsaverage, NaN where unknown.
    artefact_channels: the `eog` and the `ecg` channels, each (channels, samples) in volts, over the same
    samples as the sources.
    """
    length = min(round(2 * sources.rate), sources.data.shape[1])
    starts = window_starts(np.array([[0, sources.data.shape[1]]]), length)
    frequencies, density = welch(sources.data, sources.rate, starts, length)
    slow = density[:, frequencies <= 5].sum(axis=1) / density.sum(axis=1) > 0.5
    kurtosis = np.mean((sources.data / sources.data.std(axis=1, keepdims=True)) ** 4, axis=1) - 3

    eye = slow & (_best_correlation(sources.data, artefact_channels["eog"]) > 0.7)
    heart = _best_correlation(sources.data, artefact_channels["ecg"]) > 0.6
    muscle = np.zeros(len(slow), bool)
    known = np.isfinite(positions[:, 0])
    if known.sum() >= 8:
        maps = (patterns[known] - patterns[known].mean(axis=0)).T
        electrodes = positions[known]
        ocular = _best_correlation(maps, _eye_fields(electrodes))
        eye |= slow & (((ocular > 0.8) & (kurtosis > 2)) | ((ocular > 0.9) & (kurtosis > 0.5)))
        eye |= slow & (ocular > 0.7) & (_best_correlation(sources.data, artefact_channels["eog"]) > 0.4)
        heart |= _is_far_field(maps, electrodes) & np.array(
            [_has_heartbeat(row, sources.rate) for row in sources.data]
        )
        muscle = (
            (kurtosis > 1)
            & _has_muscle_spectrum(frequencies, density)
            & _is_focal_at_the_rim(maps, electrodes)
        )
    kinds = {}
    for kind, mask in (("muscle", muscle), ("heart", heart), ("eye", eye)):  # a later kind wins
        for row in np.flatnonzero(mask):
            kinds[int(row)] = kind
    return dict(sorted(kinds.items()))


def _best_correlation(rows: Float, templates: Float) -> Float:
    """Each row's largest absolute correlation with a template, or 0 if there is none.

    rows: (rows, values). templates: (templates, values). Returns (rows,).
    """
    templates = templates[templates.std(axis=1) > 0]
    if not len(templates):
        return np.zeros(len(rows))
    return np.abs(np.corrcoef(rows, templates)[: len(rows), len(rows) :]).max(axis=1)


def _eye_fields(electrodes: Float) -> Float:
    """The potentials of a dipole in each eye that points upward (two tilts, as in blinks) or sideways.

    electrodes: (channels, 3) in mm on fsaverage. Returns (3 orientations, channels), on an arbitrary scale.
    """
    offsets = electrodes[None] - EYES[:, None]
    fields = (offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3).sum(axis=0)
    return np.array([[0, 0.5, 1], [0, 1, 0.7], [1, 0, 0]]) @ fields.T


def _is_far_field(maps: Float, electrodes: Float) -> Bool:
    """Which maps are a plain gradient across the head, as a source as distant as the heart gives.

    maps: (sources, channels), each with zero mean. electrodes: (channels, 3) in mm. Returns (sources,).
    """
    basis = np.linalg.qr(electrodes - electrodes.mean(axis=0))[0]
    return np.sum((maps @ basis) ** 2, axis=1) > 0.8 * np.sum(maps**2, axis=1)


def _has_heartbeat(source: Float, rate: float) -> bool:
    """Whether sharp peaks recur all the time at a pulse's pace. source: (samples,). rate: in Hz."""
    from scipy.signal import find_peaks

    sharp = filter_array(source[None], rate, Filter(highpass=8.0))[0]
    sharp *= np.sign(np.mean(sharp**3))
    threshold = 4 * _MAD_TO_SD * np.median(np.abs(sharp))
    peaks = find_peaks(sharp, height=threshold, distance=max(0.33 * rate, 1))[0]  # at most 180 a minute
    intervals = np.diff(peaks) / rate
    if len(intervals) < len(source) / rate / 2:
        return False
    return bool(np.mean(np.abs(intervals / np.median(intervals) - 1) < 0.2) > 0.75)


def _has_muscle_spectrum(frequencies: Float, density: Float) -> Bool:
    """Which spectra do not fall steeply from 7 to 45 Hz. Brain power does, and muscle power does not.

    frequencies: (frequencies,) in Hz. density: (sources, frequencies). Returns (sources,).
    """
    band = (frequencies >= 7) & (frequencies <= min(45, 0.9 * frequencies[-1]))
    if frequencies[-1] < 45:  # below that, a flat spectrum may as well be beta activity
        return np.zeros(len(density), bool)
    slope = np.polyfit(np.log(frequencies[band]), np.log(density[:, band].T + 1e-30), 1)[0]
    return slope > -0.2


def _is_focal_at_the_rim(maps: Float, electrodes: Float) -> Bool:
    """Which maps have most of their power in a few channels, and peak on the lower half of the cap.

    maps: (sources, channels). electrodes: (channels, 3) in mm on fsaverage. Returns (sources,).
    """
    weights = maps**2 / np.sum(maps**2, axis=1, keepdims=True)
    n_strongest = max(len(electrodes) // 10, 2)
    focal = np.sort(weights, axis=1)[:, -n_strongest:].sum(axis=1) > 0.6
    peak_height = electrodes[weights.argmax(axis=1), 2]
    return focal & (peak_height < np.median(electrodes[:, 2]))
