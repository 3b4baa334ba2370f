"""The forward model of one condition, validated in both ways."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from bids_app.methods.tracking.folds import Folds, RecordedTrial
from bids_app.methods.tracking.outputs import SummedRepeats
from bids_app.numerics.arrays import Bool, Float, true_spans
from bids_app.numerics.inference.clusters import permutation_p
from bids_app.numerics.inference.rotations import rotation_null
from bids_app.numerics.regression.deconvolution import jackknife_error
from bids_app.numerics.regression.moments import Moments, inner_regressors, lagged_moments, widened
from bids_app.numerics.regression.penalties import CrossValidation, PenaltyGrid, averaged_single_trials
from bids_app.numerics.regression.ridge import as_kernels, correlations, penalty_matrix, ridge_path, solve
from bids_app.results import ALPHA

_MARGIN_SECONDS = 0.1


def margin_of(lags: range, rate: float) -> int:
    """Return by how many samples a kernel is fitted beyond each end of its lags, at a rate in Hz.

    A feature resembles itself at neighbouring lags, so the outermost ones take up whatever response lies
    beyond them, as a spike. The margin takes that spike, and is then dropped.
    """
    return min(round(_MARGIN_SECONDS * rate), len(lags) - 1)


@dataclass(frozen=True)
class ForwardModel:
    """Validates the lags that were asked for, and fits the kernels with a margin around them."""

    trials: Sequence[RecordedTrial]
    folds: Folds
    lags: range
    bands: list[Bool]
    """Marks the (features,) of each band, which share a penalty."""
    grid: PenaltyGrid
    is_smooth: bool = False
    margin: int = 0

    @cached_property
    def validation(self) -> CrossValidation:
        sums = [fold.of_regressors(self._inner) for fold in self._wide_folds]
        matrices = [penalty_matrix(band, len(self.lags), self.is_smooth) for band in self.bands]
        return CrossValidation(sums, matrices, self.grid)

    @cached_property
    def _wide_folds(self) -> list[Moments]:
        lags = widened(self.lags, self.margin)
        return self.folds.moments(self.trials, lambda r: (r.trial.features, r.response), lags)

    @property
    def _inner(self) -> slice:
        return inner_regressors(self.lags, self.margin, len(self.bands[0]))

    def _wide_penalty(self, penalties: Float) -> Float:
        """Return λM (weights, weights) with the margin, given the penalty of each band (bands,)."""
        return penalty_matrix(penalties @ self.bands, len(self.lags) + 2 * self.margin, self.is_smooth)

    def _trimmed(self, weights: Float) -> Float:
        """Return the window's kernels (features, ..., channels, lags) of weights with the margin."""
        return as_kernels(weights[self._inner], len(self.lags))

    def accuracy(self) -> Float:
        """Return the held-out r (channels,), with the penalty chosen anew for each fold, without it."""
        folds, scores = self.validation.folds, []
        for index, fold in enumerate(folds):
            scores.append(correlations(self.validation.weights_without(index), fold.centred()))
        return np.average(scores, axis=0, weights=[fold.n for fold in folds])

    @cached_property
    def by_stimulus(self) -> SummedRepeats:
        lengths, stimuli, responses = [], [], []
        for stimulus, fold_of in self.folds.of_stimulus.items():
            repeats = [recorded for recorded in self.trials if recorded.trial.stimulus == stimulus]
            longest = max(repeats, key=lambda recorded: recorded.trial.features.shape[1])
            summed = np.zeros((len(longest.signal.data), len(fold_of)), np.float32)
            for recorded in repeats:
                response, valid = recorded.response, recorded.valid
                summed[:, : len(valid)] += (response - response[:, valid].mean(axis=1, keepdims=True)) * valid
            lengths.append((stimulus, len(fold_of)))
            stimuli.append(longest.trial.features)
            responses.append(summed)
        return SummedRepeats(
            stimuli=np.array(lengths),
            features=np.hstack(stimuli),
            response=np.hstack(responses),
            folds=np.concatenate(list(self.folds.of_stimulus.values())),
            fold_sizes=np.array([fold.n for fold in self.validation.folds]),
        )

    def significance(self, rotations: int) -> tuple[Float, Float]:
        """Return the p of each of the (channels,), and its p against the maxima over channels.

        They are NaN if the stimuli are too short to be rotated in enough ways.
        """
        data, folds = self.by_stimulus, self.validation.folds
        null = rotation_null(data.features, data.response, data.folds, folds, self.lags, rotations)
        if 1 / len(null) > ALPHA:
            return np.full(null.shape[1], np.nan), np.full(null.shape[1], np.nan)
        return np.mean(null >= null[0], axis=0), permutation_p(null.max(axis=1), null[0])

    def kernels(self, penalties: Float) -> tuple[Float, Float]:
        """Return the kernels (features, channels, lags) at penalties (bands,), and their standard errors."""
        kernels, replicates = self.kernels_and_replicates(penalties)
        return kernels, jackknife_error(replicates)

    def kernels_and_replicates(self, penalties: Float) -> tuple[Float, Float]:
        """Return the same kernels, and those without each fold, (folds, features, channels, lags)."""
        total, penalty = reduce(add, self._wide_folds), self._wide_penalty(penalties)
        replicates = []
        for fold in self._wide_folds:
            replicates.append(solve((total - fold).centred(), penalty * (1 - fold.n / total.n)))
        weights = solve(total.centred(), penalty)
        return self._trimmed(weights), np.array([self._trimmed(replicate) for replicate in replicates])

    def path(self, scale: float) -> Float:
        """Return the kernels (features, penalties, channels, lags) at the grid's penalties times a scale."""
        total = reduce(add, self._wide_folds).centred()
        matrix = self._wide_penalty(np.ones(len(self.bands))) if self.is_smooth else None
        weights = ridge_path(total.xx, total.xy, matrix, scale * self.grid.values)
        return self._trimmed(weights).astype(np.float32)

    def as_published(self) -> tuple[Float, Float] | None:
        """Return the paper's kernels (features, penalties, channels, lags), and r (penalties, channels)."""

        def moments_of(index: int) -> Moments:
            recorded = self.trials[index]
            features, response = recorded.trial.features, recorded.response
            spans = [slice(*span) for span in true_spans(recorded.valid)]
            return reduce(add, (lagged_moments(features, response, self.lags, span) for span in spans))

        if len(self.trials) < 2:
            return None
        matrix = self.validation.matrix
        weights, r = averaged_single_trials(moments_of, len(self.trials), matrix, self.grid.values)
        return as_kernels(weights, len(self.lags)), r
