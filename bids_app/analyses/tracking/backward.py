"""Reconstructs the first feature from the channels, and decodes attention from the reconstruction."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.analyses.tracking.folds import Folds, RecordedTrial
from bids_app.analyses.tracking.settings import Tracking
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_and_error
from bids_app.numerics.regression.moments import lagged_prediction
from bids_app.numerics.regression.penalties import CrossValidation, PenaltyGrid
from bids_app.numerics.regression.ridge import as_kernels, penalty_matrix, solve


@dataclass(frozen=True)
class BackwardModel:
    decoder: Float
    """(channels, lags): the weight of the response at each lag after the stimulus."""
    pattern: Float
    """Its forward transform, in the response's unit."""
    accuracy: pd.DataFrame
    decoding: pd.DataFrame


def backward_model(
    trials: Sequence[RecordedTrial], folds: Folds, lags: range, settings: Tracking, rate: float
) -> BackwardModel:
    reduction, scale = _principal_axes(trials, settings.components)
    reverse = range(-lags[-1], -lags[0] + 1)
    sums = folds.moments(
        trials, lambda own: (reduction @ own.response / scale, own.trial.features[:1]), reverse
    )
    matrix = penalty_matrix(np.ones(len(reduction), bool), len(lags), settings.penalty == "smooth")
    validation = CrossValidation(sums, [matrix], PenaltyGrid(np.array(settings.lambdas)))
    held_out = [validation.weights_without(fold) for fold in range(folds.count)]

    pieces = defaultdict(list)
    for own in trials:
        components = reduction @ own.response / scale
        rival = own.trial.rival
        heard = np.array([own.trial.features[0], np.full(len(own.valid), np.nan) if rival is None else rival])
        parts = [
            np.vstack([lagged_prediction(components, held_out[fold], reverse, rows), heard[:, rows]])
            for fold, rows in folds.pieces(own)
        ]
        if parts:
            pieces[own.trial.condition].append(np.hstack(parts))

    total = validation.total.centred()
    weights = solve(total, validation.penalty(validation.choose()))
    pattern = total.xx @ weights / (weights.T @ total.xx @ weights)
    decoder, forward = (reduction.T @ as_kernels(own, len(lags))[:, 0, ::-1] for own in (weights, pattern))
    accuracy = [
        (name, *mean_and_error(np.array([_agreement(trial) for trial in own]))[0], len(own))
        for name, own in pieces.items()
    ]
    decoding = [
        row for name, own in pieces.items() for row in _decoding(name, own, settings.decoding_windows, rate)
    ]
    return BackwardModel(
        decoder / scale,
        forward * scale,
        pd.DataFrame(accuracy, columns=["condition", "r", "r_competitor", "n"]),
        pd.DataFrame(decoding, columns=["condition", "window", "accuracy", "n"]),
    )


def _principal_axes(trials: Sequence[RecordedTrial], most: int) -> tuple[Float, float]:
    """They bound the model's size. Also returns the typical channel's spread."""
    covariance = np.mean([np.atleast_2d(np.cov(own.response[:, own.valid])) for own in trials], axis=0)
    variances, axes = np.linalg.eigh(covariance)
    count = min(most, int(np.sum(variances > 1e-9 * variances[-1])))
    return axes[:, -count:].T, float(np.sqrt(variances.mean()))


def _agreement(rows: Float) -> Float:
    """The reconstruction's r with the attended and the ignored feature. rows: (3, ..., samples)."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    sizes = np.linalg.norm(centred, axis=-1)
    return np.vecdot(centred[0], centred[1:]) / np.maximum(sizes[0] * sizes[1:], 1e-12)


def _decoding(
    condition: str, trials: list[Float], windows: Sequence[float], rate: float
) -> list[tuple[str, float, float, int]]:
    rows = []
    for seconds in windows:
        n = max(round(seconds * rate), 3)
        cut = [own[:, : own.shape[1] // n * n].reshape(3, -1, n) for own in trials if np.isfinite(own).all()]
        if sum(own.shape[1] for own in cut):
            attended, ignored = _agreement(np.hstack(cut))
            rows.append(
                (condition, seconds, float(np.mean(np.sign(attended - ignored)) + 1) / 2, len(attended))
            )
    return rows
