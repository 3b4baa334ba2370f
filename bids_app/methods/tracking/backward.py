"""Reconstructs the first feature from the channels, and decodes attention from the reconstruction."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.methods.tracking.folds import Folds, RecordedTrial
from bids_app.methods.tracking.outputs import DECISION_COLUMNS
from bids_app.methods.tracking.settings import Tracking
from bids_app.methods.tracking.trials import Trial
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_and_error
from bids_app.numerics.regression.moments import lagged_prediction
from bids_app.numerics.regression.penalties import CrossValidation, PenaltyGrid
from bids_app.numerics.regression.ridge import as_kernels, penalty_matrix, solve


@dataclass(frozen=True)
class BackwardModel:
    decoder: Float
    """Gives the weight (channels, lags) of the response at each lag after the stimulus."""
    pattern: Float
    """Is the decoder's forward transform (channels, lags), in the response's unit."""
    accuracy: pd.DataFrame
    decisions: pd.DataFrame
    """Has a row for each window of each length in which attention was decoded."""


def backward_model(
    trials: Sequence[RecordedTrial], folds: Folds, lags: range, settings: Tracking, rate: float
) -> BackwardModel:
    reduction, scale = _principal_axes(trials, settings.components)
    back_lags = range(-lags[-1], -lags[0] + 1)

    def components(recorded: RecordedTrial) -> Float:
        """Return the response (components, samples), in units of the typical channel's spread."""
        return reduction @ recorded.response / scale

    sums = folds.moments(trials, lambda r: (components(r), r.trial.features[:1]), back_lags)
    matrix = penalty_matrix(np.ones(len(reduction), bool), len(lags), settings.penalty == "smooth")
    validation = CrossValidation(sums, [matrix], PenaltyGrid(np.array(settings.lambdas)))
    held_out = list(map(validation.weights_without, range(folds.count)))

    reconstructed, decisions = defaultdict(list), []
    for recorded in trials:
        signals, talkers, pieces = components(recorded), _talkers(recorded.trial), []
        for fold, rows in folds.pieces(recorded):
            reconstruction = lagged_prediction(signals, held_out[fold], back_lags, rows)
            times = np.arange(rows.start, rows.stop) / rate
            pieces.append(np.vstack([reconstruction, talkers[:, rows], times]))
        if pieces:
            stack = np.hstack(pieces)
            reconstructed[recorded.trial.condition].append(stack[:3])
            decisions += _decisions(recorded.trial, stack, settings.decoding_windows, rate)
    accuracy = []
    for condition, stacks in reconstructed.items():
        r, _ = mean_and_error(np.array(list(map(_correlations, stacks))))
        accuracy.append((condition, *r, len(stacks)))

    total = validation.total.centred()
    weights = solve(total, validation.penalty(validation.choose()))
    pattern = total.xx @ weights / (weights.T @ total.xx @ weights)
    return BackwardModel(
        reduction.T @ as_kernels(weights, len(lags))[:, 0, ::-1] / scale,
        reduction.T @ as_kernels(pattern, len(lags))[:, 0, ::-1] * scale,
        pd.DataFrame(accuracy, columns=["condition", "r", "r_competitor", "n"]),
        pd.DataFrame(decisions, columns=DECISION_COLUMNS),
    )


def _talkers(trial: Trial) -> Float:
    """Return the first feature (2, samples) of the attended talker, and of the ignored one or else NaN."""
    if trial.competitor is None:
        return np.array([trial.features[0], np.full(len(trial.known), np.nan)])
    return np.array([trial.features[0], trial.competitor])


def _principal_axes(trials: Sequence[RecordedTrial], most: int) -> tuple[Float, float]:
    """Return axes (components, channels), which bound the model's size, and the typical channel's spread."""
    covariance = np.mean([np.atleast_2d(np.cov(r.response[:, r.valid])) for r in trials], axis=0)
    variances, axes = np.linalg.eigh(covariance)
    count = min(most, int(np.sum(variances > 1e-9 * variances[-1])))
    return axes[:, -count:].T, float(np.sqrt(variances.mean()))


def _correlations(rows: Float) -> Float:
    """Correlate a reconstruction with the attended and the ignored feature: (3, ..., samples) to (2, ...)."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    sizes = np.linalg.norm(centred, axis=-1)
    return np.vecdot(centred[0], centred[1:]) / np.maximum(sizes[0] * sizes[1:], 1e-12)


def _decisions(trial: Trial, stack: Float, windows: Sequence[float], rate: float) -> list[tuple]:
    """Return rows of `DECISION_COLUMNS`. stack: (4, samples), as for `_correlations` and the time in s."""
    if not np.isfinite(stack).all():
        return []
    rows = []
    for seconds in windows:
        n = max(round(seconds * rate), 3)
        cut = stack[:, : stack.shape[1] // n * n].reshape(len(stack), -1, n)
        attended, ignored = _correlations(cut[:3])
        correct = (np.sign(attended - ignored) + 1) / 2  # a tie counts as half
        for time, right in zip(cut[3].mean(axis=1), correct, strict=True):
            rows.append((trial.condition, seconds, trial.stimulus, time, right))
    return rows
