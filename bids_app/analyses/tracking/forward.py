"""The forward model of one condition, validated in both ways."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from bids_app.analyses.tracking.folds import Folds, RecordedTrial
from bids_app.numerics.arrays import Float, true_spans
from bids_app.numerics.inference.clusters import permutation_p
from bids_app.numerics.inference.rotations import rotation_null
from bids_app.numerics.regression.deconvolution import jackknife_error
from bids_app.numerics.regression.moments import Moments, lagged_moments
from bids_app.numerics.regression.penalties import CrossValidation, PenaltyGrid, averaged_single_trials
from bids_app.numerics.regression.ridge import as_kernels, correlations, ridge_path, solve


@dataclass(frozen=True)
class ForwardModel:
    trials: Sequence[RecordedTrial]
    folds: Folds
    lags: range
    bands: list[Float]
    """The penalty matrix of each band."""
    grid: PenaltyGrid

    @cached_property
    def validation(self) -> CrossValidation:
        sums = self.folds.moments(self.trials, lambda own: (own.trial.features, own.response), self.lags)
        return CrossValidation(sums, self.bands, self.grid)

    def accuracy(self) -> Float:
        """Held-out r for each channel, with the penalty chosen anew for each fold, without it."""
        folds = self.validation.folds
        scores = [
            correlations(self.validation.weights_without(k), fold.centred()) for k, fold in enumerate(folds)
        ]
        return np.average(scores, axis=0, weights=[fold.n for fold in folds])

    def significance(self, rotations: int) -> tuple[Float, Float]:
        """For each channel its own p, and its p against the maxima over channels."""
        stimuli, responses = [], []
        for stimulus, fold_of in self.folds.of_stimulus.items():
            repeats = [own for own in self.trials if own.trial.stimulus == stimulus]
            stimuli.append(
                max((own.trial.features for own in repeats), key=lambda features: features.shape[1])
            )
            responses.append(np.zeros((len(repeats[0].signal.data), len(fold_of)), np.float32))
            for own in repeats:
                response = own.response
                responses[-1][:, : len(own.valid)] += (
                    response - response[:, own.valid].mean(axis=1, keepdims=True)
                ) * own.valid
        fold_of = np.concatenate(list(self.folds.of_stimulus.values()))
        null = rotation_null(
            np.hstack(stimuli), np.hstack(responses), fold_of, self.validation.folds, self.lags, rotations
        )
        return np.mean(null >= null[0], axis=0), permutation_p(null.max(axis=1), null[0])

    def kernels(self, penalties: Float) -> tuple[Float, Float]:
        """The kernels (features, channels, lags), and their standard errors."""
        total = self.validation.total
        penalty = self.validation.penalty(penalties)
        without = [
            solve((total - fold).centred(), penalty * (1 - fold.n / total.n))
            for fold in self.validation.folds
        ]
        weights = solve(total.centred(), penalty)
        errors = jackknife_error(np.array(without))
        return as_kernels(weights, len(self.lags)), as_kernels(errors, len(self.lags))

    def path(self, scale: float) -> Float:
        """The kernels (features, penalties, channels, lags) at each penalty of the grid times a scale."""
        total = self.validation.total.centred()
        weights = ridge_path(total.xx, total.xy, self.validation.matrix, scale * self.grid.values)
        return as_kernels(weights, len(self.lags)).astype(np.float32)

    def as_published(self) -> tuple[Float, Float] | None:
        """For every penalty: kernels (features, penalties, channels, lags), and r (penalties, channels)."""

        def moments_of(index: int) -> Moments:
            own = self.trials[index]
            response = own.response
            return reduce(
                add,
                (
                    lagged_moments(own.trial.features, response, self.lags, slice(*span))
                    for span in true_spans(own.valid)
                ),
            )

        if len(self.trials) < 2:
            return None
        weights, r = averaged_single_trials(
            moments_of, len(self.trials), self.validation.matrix, self.grid.values
        )
        return as_kernels(weights, len(self.lags)), r
