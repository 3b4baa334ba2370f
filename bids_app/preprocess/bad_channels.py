"""Finds bad scalp channels and bad contacts in a band-passed sample."""

import numpy as np
from scipy.spatial.distance import cdist

from bids_app.numerics.arrays import Float
from bids_app.preprocess.sample import Sample

# a channel is noisy if it exceeds these volts for this share of the time
_LARGE_VOLTS, _LARGE_SHARE = 100e-6, 0.05
_NEIGHBOURS = 8  # how many of the closest channels each is compared with
_FRONTAL_Y = 30.0  # mm on fsaverage; blinks are expected in front of this
_MAD_TO_SD = 1.4826  # from the median absolute deviation of Gaussian noise to its standard deviation


def bad_scalp_channels(sample: Sample, positions: Float) -> dict[int, str]:
    """The reason for each bad row of the sample. positions: (channels, 3) in mm on fsaverage, or NaN."""
    amplitude = _amplitude(sample)
    bad = _flat_or_weak(amplitude, 0.1)
    rows = np.array([row for row in range(len(amplitude)) if row not in bad])
    if len(rows) < 4:
        return bad
    live = sample[rows.tolist()]
    window_correlation, overall_correlation = _neighbour_correlation(live, positions[rows])
    centred = live.data - np.median(live.data, axis=0)
    large = np.mean(np.abs(centred) > _LARGE_VOLTS, axis=1) > _LARGE_SHARE
    spread = centred.std(axis=1)
    # Blinks are large too, but they reach the neighbours alike, which a loose electrode's noise does not.
    blinking = (overall_correlation > 0.8) & ~(positions[rows, 1] < _FRONTAL_Y)
    noisy = large & ~blinking & (spread > 2 * np.median(spread))
    # On a sparse cap, or in noise, no channel resembles another, and the test says nothing.
    uncorrelated = (
        (window_correlation < 0.4) & (np.median(window_correlation) > 0.7) & (len(rows) >= _NEIGHBOURS)
    )
    bad |= dict.fromkeys(rows[uncorrelated].tolist(), "uncorrelated with its neighbours")
    return bad | dict.fromkeys(rows[noisy].tolist(), "beyond ±100 µV for over 5 % of the time")


def bad_contacts(sample: Sample, kinds: list[str]) -> dict[int, str]:
    """The reason for each bad row of the sample.

    Contacts are compared with others of their kind, and generously, because healthy ones differ severalfold.
    """
    amplitude = _amplitude(sample)
    bad: dict[int, str] = {}
    for kind in dict.fromkeys(kinds):
        rows = np.flatnonzero(np.array(kinds) == kind)
        weak = _flat_or_weak(amplitude[rows], 0.02)
        bad |= {int(rows[row]): reason for row, reason in weak.items()}
        rows = np.delete(rows, list(weak))
        if len(rows) >= 4:
            log_ratio = np.log(amplitude[rows] / np.median(amplitude[rows]))
            outlying = log_ratio > max(np.log(5), 3.5 * _MAD_TO_SD * np.median(np.abs(log_ratio)))
            bad |= dict.fromkeys(rows[outlying].tolist(), "outlying amplitude")
    return bad


def _amplitude(sample: Sample) -> Float:
    """Each channel's standard deviation in a typical window, (channels,) in volts."""
    return np.median(sample.windows(2.0).std(axis=2), axis=1)


def _flat_or_weak(amplitude: Float, share: float) -> dict[int, str]:
    """The reason for each row that is flat, or below this share of the median amplitude.

    amplitude: (channels,) in volts.
    """
    live = amplitude > 1e-15
    low = live & (amplitude < share * np.median(amplitude[live])) if live.any() else live
    reasons = dict.fromkeys(np.flatnonzero(low).tolist(), "abnormally low amplitude")
    return dict.fromkeys(np.flatnonzero(~live).tolist(), "flat") | reasons


def _neighbour_correlation(sample: Sample, positions: Float) -> tuple[Float, Float]:
    """Each channel's best absolute correlation with a neighbour, in a typical window and overall.

    positions: (channels, 3) in mm, NaN where unknown. Returns two arrays (channels,).
    """
    distance = np.nan_to_num(cdist(positions, positions))  # without a position, all are neighbours
    np.fill_diagonal(distance, np.inf)
    n_neighbours = min(_NEIGHBOURS, len(distance) - 1)
    radius = np.sort(np.where(distance > 0, distance, np.inf), axis=1)[:, n_neighbours - 1]
    is_neighbour = (distance <= radius[:, None]) & np.isfinite(distance)

    def best(data: Float) -> Float:
        """From data (channels, samples) to each channel's best correlation, (channels,)."""
        normalised = data - data.mean(axis=1, keepdims=True)
        normalised /= np.maximum(np.linalg.norm(normalised, axis=1, keepdims=True), np.float32(1e-18))
        return (np.abs(normalised @ normalised.T) * is_neighbour).max(axis=1)

    by_window = [best(window) for window in sample.windows(2.0).swapaxes(0, 1)]
    return np.median(by_window, axis=0), best(sample.data)
