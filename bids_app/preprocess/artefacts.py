"""Tells eye, heart and muscle components from brain components. When in doubt, a component stays."""

import numpy as np

from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.signal.filters import Filter, filter_array
from bids_app.numerics.signal.spectra import welch, window_starts
from bids_app.preprocess.sample import Sample

EYES = np.array([[-33.0, 65.0, -35.0], [33.0, 65.0, -35.0]])
"""On fsaverage, in mm."""


def classify(sources: Sample, patterns: Float, positions: Float, helpers: dict[str, Float]) -> dict[int, str]:
    """The kind of each artefact among the sources. patterns: (channels, sources)."""
    length = min(round(2 * sources.rate), sources.data.shape[1])
    starts = window_starts(np.array([[0, sources.data.shape[1]]]), length)
    frequencies, density = welch(sources.data, sources.rate, starts, length)
    slow = density[:, frequencies <= 5].sum(axis=1) / density.sum(axis=1) > 0.5
    kurtosis = np.mean((sources.data / sources.data.std(axis=1, keepdims=True)) ** 4, axis=1) - 3

    eye = slow & (_likeness(sources.data, helpers["eog"]) > 0.7)
    heart = _likeness(sources.data, helpers["ecg"]) > 0.6
    muscle = np.zeros(len(slow), bool)
    known = np.isfinite(positions[:, 0])
    if known.sum() >= 8:
        maps = (patterns[known] - patterns[known].mean(axis=0)).T
        places = positions[known]
        ocular = _likeness(maps, _eye_fields(places))
        eye |= slow & (((ocular > 0.8) & (kurtosis > 2)) | ((ocular > 0.9) & (kurtosis > 0.5)))
        eye |= slow & (ocular > 0.7) & (_likeness(sources.data, helpers["eog"]) > 0.4)
        heart |= _is_far_field(maps, places) & np.array([_beats(row, sources.rate) for row in sources.data])
        muscle = (kurtosis > 1) & _rises(frequencies, density) & _is_focal_at_the_rim(maps, places)
    found = {"muscle": muscle, "heart": heart, "eye": eye}
    return dict(
        sorted({int(row): kind for kind, mask in found.items() for row in np.flatnonzero(mask)}.items())
    )


def _likeness(rows: Float, templates: Float) -> Float:
    """Each row's largest absolute correlation with a template."""
    templates = templates[templates.std(axis=1) > 0]
    if not len(templates):
        return np.zeros(len(rows))
    return np.abs(np.corrcoef(rows, templates)[: len(rows), len(rows) :]).max(axis=1)


def _eye_fields(places: Float) -> Float:
    """The potentials of a dipole in each eye that points upward (two tilts, as in blinks) or sideways."""
    offsets = places[None] - EYES[:, None]
    fields = (offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3).sum(axis=0)
    return np.array([[0, 0.5, 1], [0, 1, 0.7], [1, 0, 0]]) @ fields.T


def _is_far_field(maps: Float, places: Float) -> Bool:
    """A source as distant as the heart gives a plain gradient across the head."""
    basis = np.linalg.qr(places - places.mean(axis=0))[0]
    return np.sum((maps @ basis) ** 2, axis=1) > 0.8 * np.sum(maps**2, axis=1)


def _beats(source: Float, rate: float) -> bool:
    """Whether sharp peaks recur all the time at a pulse's pace."""
    from scipy.signal import find_peaks

    sharp = filter_array(source[None], rate, Filter(highpass=8.0))[0]
    sharp *= np.sign(np.mean(sharp**3))
    peaks = find_peaks(sharp, height=4 * 1.4826 * np.median(np.abs(sharp)), distance=max(0.33 * rate, 1))[0]
    intervals = np.diff(peaks) / rate
    if len(intervals) < len(source) / rate / 2:
        return False
    return bool(np.mean(np.abs(intervals / np.median(intervals) - 1) < 0.2) > 0.75)


def _rises(frequencies: Float, density: Float) -> Bool:
    """Brain power falls steeply from 7 to 45 Hz; muscle power does not."""
    band = (frequencies >= 7) & (frequencies <= min(45, 0.9 * frequencies[-1]))
    if frequencies[-1] < 45:  # below that, a flat spectrum may as well be beta activity
        return np.zeros(len(density), bool)
    return np.polyfit(np.log(frequencies[band]), np.log(density[:, band].T + 1e-30), 1)[0] > -0.2


def _is_focal_at_the_rim(maps: Float, places: Float) -> Bool:
    weights = maps**2 / np.sum(maps**2, axis=1, keepdims=True)
    focal = np.sort(weights, axis=1)[:, -max(len(places) // 10, 2) :].sum(axis=1) > 0.6
    return focal & (places[weights.argmax(axis=1), 2] < np.median(places[:, 2]))
