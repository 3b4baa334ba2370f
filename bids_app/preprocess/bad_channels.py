"""Finds bad scalp channels and bad contacts in a band-passed sample."""

import numpy as np
from scipy.spatial.distance import cdist

from bids_app.numerics.arrays import Float
from bids_app.preprocess.sample import Sample

_LARGE_VOLTS, _LARGE_SHARE = 100e-6, 0.05
_NEIGHBOURS = 8
_FRONTAL_Y = 30.0


def bad_scalp_channels(sample: Sample, positions: Float) -> dict[int, str]:
    """The reason for each bad row. positions: (channels, 3) on fsaverage, NaN where unknown."""
    amplitude = _amplitude(sample)
    bad = _faint(amplitude, 0.1)
    rows = np.array([row for row in range(len(amplitude)) if row not in bad])
    if len(rows) < 4:
        return bad
    live = sample[rows.tolist()]
    typical, overall = _likeness(live, positions[rows])
    centred = live.data - np.median(live.data, axis=0)
    large = np.mean(np.abs(centred) > _LARGE_VOLTS, axis=1) > _LARGE_SHARE
    spread = centred.std(axis=1)
    # Blinks are large too, but they reach the neighbours alike, which a loose electrode's noise does not.
    blinking = (overall > 0.8) & ~(positions[rows, 1] < _FRONTAL_Y)
    loud = large & ~blinking & (spread > 2 * np.median(spread))
    # On a sparse cap, or in noise, no channel resembles another, and the test says nothing.
    alone = (typical < 0.4) & (np.median(typical) > 0.7) & (len(rows) >= _NEIGHBOURS)
    bad |= dict.fromkeys(rows[alone].tolist(), "uncorrelated with its neighbours")
    return bad | dict.fromkeys(rows[loud].tolist(), "beyond ±100 µV for over 5 % of the time")


def bad_contacts(sample: Sample, kinds: list[str]) -> dict[int, str]:
    """Contacts are compared with others of their kind, and generously: healthy ones differ severalfold."""
    amplitude = _amplitude(sample)
    bad: dict[int, str] = {}
    for kind in dict.fromkeys(kinds):
        rows = np.flatnonzero(np.array(kinds) == kind)
        faint = _faint(amplitude[rows], 0.02)
        bad |= {int(rows[row]): reason for row, reason in faint.items()}
        rows = np.delete(rows, list(faint))
        if len(rows) >= 4:
            level = np.log(amplitude[rows] / np.median(amplitude[rows]))
            outlying = level > max(np.log(5), 3.5 * 1.4826 * np.median(np.abs(level)))
            bad |= dict.fromkeys(rows[outlying].tolist(), "outlying amplitude")
    return bad


def _amplitude(sample: Sample) -> Float:
    """The standard deviation in a typical window."""
    return np.median(sample.windows(2.0).std(axis=2), axis=1)


def _faint(amplitude: Float, share: float) -> dict[int, str]:
    live = amplitude > 1e-15
    low = live & (amplitude < share * np.median(amplitude[live])) if live.any() else live
    reasons = dict.fromkeys(np.flatnonzero(low).tolist(), "abnormally low amplitude")
    return dict.fromkeys(np.flatnonzero(~live).tolist(), "flat") | reasons


def _likeness(sample: Sample, positions: Float) -> tuple[Float, Float]:
    """Each channel's best correlation with a neighbour: in a typical window, and over the whole sample."""
    distance = np.nan_to_num(cdist(positions, positions))  # without a position, all are neighbours
    np.fill_diagonal(distance, np.inf)
    far = np.sort(np.where(distance > 0, distance, np.inf), axis=1)[
        :, min(_NEIGHBOURS, len(distance) - 1) - 1
    ]
    near = (distance <= far[:, None]) & np.isfinite(distance)

    def best(data: Float) -> Float:
        unit = data - data.mean(axis=1, keepdims=True)
        unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), np.float32(1e-18))
        return (np.abs(unit @ unit.T) * near).max(axis=1)

    return np.median([best(window) for window in sample.windows(2.0).swapaxes(0, 1)], axis=0), best(
        sample.data
    )
