"""Finds bad scalp channels and bad contacts in a band-passed sample."""

import numpy as np
from scipy.spatial.distance import cdist

from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.preprocess.sample import Sample

# A channel is large if it exceeds these volts for this share of the time.
_LARGE_VOLTS, _LARGE_SHARE = 100e-6, 0.05
_NOISE_VOLTS, _NOISE_TIMES_TYPICAL = 30e-6, 6.0  # a noisy channel's own signal has an SD above both
_POP_VOLTS, _LEAST_POPS = 150e-6, 6  # from peak to peak within a second, and in how many seconds
_NEIGHBOURS = 8  # how many of the closest channels each is compared with
_FRONTAL_Y = 30.0  # mm on fsaverage; blinks are expected in front of this
_MAD_TO_SD = 1.4826  # from the median absolute deviation of Gaussian noise to its standard deviation


def bad_scalp_channels(sample: Sample, positions: Float) -> dict[int, str]:
    """The reason for each bad row of the sample. positions: (channels, 3) in mm on fsaverage, or NaN.

    Amplitude that neighbours share is signal, however large: alpha, sleep, and a child's EEG. So a channel is
    judged by its own part, which is what its neighbours cannot predict.
    """
    amplitude = _amplitude(sample)
    bad = _flat_or_weak(amplitude, 0.1)
    rows = np.array([row for row in range(len(amplitude)) if row not in bad])
    if len(rows) < 4:
        return bad
    live, positions = sample[rows.tolist()], positions[rows]
    window_correlation, overall_correlation = _neighbour_correlation(live, positions)
    centred = Sample(live.data - np.median(live.data, axis=0), live.rate)
    covariance = np.cov(centred.data)
    neighbours = _nearest_channels(positions, covariance)
    own = Sample(_own_weights(covariance, neighbours).astype(np.float32) @ centred.data, live.rate)
    spread, own_spread = np.sqrt(np.diag(covariance)), own.data.std(axis=1)
    own_share = (own_spread / np.maximum(spread, 1e-30)) ** 2
    is_frontal = ~(positions[:, 1] < _FRONTAL_Y)
    # Blinks are large too, but they reach the neighbours alike, which a loose electrode's noise does not.
    blinking = (overall_correlation > 0.8) & is_frontal

    large = np.mean(np.abs(centred.data) > _LARGE_VOLTS, axis=1) > _LARGE_SHARE
    large &= spread > 2 * np.median(spread)
    large &= (own_share > 0.5) | (_share_without_twin(covariance, neighbours) > 0.85)
    usual = _amplitude(own)  # one gross moment costs its time, and not the channel
    noisy = (usual > max(_NOISE_VOLTS, _NOISE_TIMES_TYPICAL * np.median(usual))) & (own_share > 0.2)
    # On a sparse cap, or in noise, no channel resembles another, and the test says nothing.
    uncorrelated = (
        (window_correlation < 0.4) & (np.median(window_correlation) > 0.7) & (len(rows) >= _NEIGHBOURS)
    )
    reasons = {
        "pops in over 5 % of the seconds": _popping(centred, own, neighbours, is_frontal) & ~blinking,
        "noise that its neighbours lack": noisy & ~blinking,
        "uncorrelated with its neighbours": uncorrelated,
        "beyond ±100 µV for over 5 % of the time": large & ~blinking,
    }
    for reason, is_bad in reasons.items():  # a later reason wins
        bad |= dict.fromkeys(rows[is_bad].tolist(), reason)
    return bad


def _nearest_channels(positions: Float, covariance: Float) -> Int:
    """The rows (channels, neighbours) of each channel's closest others; without positions, the most alike.

    positions: (channels, 3) in mm, NaN where unknown. covariance: (channels, channels).
    """
    remoteness = np.nan_to_num(cdist(positions, positions), nan=1e6)
    unplaced = ~np.isfinite(positions[:, 0]) | (np.isfinite(positions[:, 0]).sum() <= _NEIGHBOURS)
    remoteness[unplaced] = -_likeness(covariance)[unplaced]
    np.fill_diagonal(remoteness, np.inf)
    return np.argsort(remoteness, axis=1, kind="stable")[:, : min(_NEIGHBOURS, len(positions) - 1)]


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


def _likeness(covariance: Float) -> Float:
    """The absolute correlations, (channels, channels) like the covariance."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 1e-60))
    return np.abs(covariance) / np.outer(spread, spread)


def _own_weights(covariance: Float, neighbours: Int) -> Float:
    """The matrix (channels, channels) that takes from each channel its regression on its neighbours."""
    weights = np.eye(len(covariance))
    for row, others in enumerate(neighbours):
        among = covariance[np.ix_(others, others)]
        weights[row, others] = -np.linalg.lstsq(among, covariance[others, row], rcond=1e-7)[0]
    return weights


def _share_without_twin(covariance: Float, neighbours: Int) -> Float:
    """The share (channels,) of variance that is left when the most alike neighbour may not help.

    Two electrodes on one loose lead, or bridged by gel, predict each other's noise.
    """
    by_likeness = np.argsort(-np.take_along_axis(_likeness(covariance), neighbours, axis=1), axis=1)
    weights = _own_weights(covariance, np.take_along_axis(neighbours, by_likeness[:, 1:], axis=1))
    return np.vecdot(weights @ covariance, weights) / np.maximum(np.diag(covariance), 1e-60)


def _popping(centred: Sample, own: Sample, neighbours: Int, is_frontal: Bool) -> Bool:
    """Which (channels,) often jump alone. Masking every jump would cost all the others that time."""
    swings = np.ptp(own.windows(1.0), axis=2)
    typical = np.median(swings, axis=1, keepdims=True)
    pops = swings > np.maximum(max(_POP_VOLTS, 4 * np.median(typical)), 3 * typical)
    pops &= swings >= swings[neighbours].max(axis=1)  # a pop leaks into the own part of its neighbours
    is_whole_swing = swings > 0.7 * np.ptp(centred.windows(1.0), axis=2)
    pops &= is_whole_swing | ~is_frontal[:, None]  # and not what is left of a blink
    return (pops.mean(axis=1) > _LARGE_SHARE) & (pops.sum(axis=1) >= _LEAST_POPS)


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
