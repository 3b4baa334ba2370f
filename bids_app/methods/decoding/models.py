"""Trains and scores the models of every fold, from a signal's samples or from a band's power."""

from dataclasses import dataclass

import numpy as np

from bids_app.methods.decoding.bands import BandTrials
from bids_app.methods.decoding.design import Validation
from bids_app.methods.decoding.features import Features
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.decoding.validation import mean_over_folds

MOST_BAND_COURSES = 200
"""A band's filters are fitted anew for each labelling, so only this many get a whole time course."""


@dataclass(frozen=True)
class Decoded:
    """Holds the scores, averaged over the folds. The first labelling is the observed one."""

    window: Float
    """Is (labellings,)."""
    course: Float
    """Is (labellings, times)."""
    predictions: Float
    """Holds the whole window's held-out predictions (trials, columns), less the training targets' mean."""
    patterns: Float | None = None
    """Is (columns, channels, times), or (columns, channels) for a band."""
    generalized: Float | None = None
    """Is (training times, times)."""


def decode_samples(
    features: Features, validation: Validation, generalize: bool = False, with_patterns: bool = True
) -> Decoded:
    """Decode each time and the whole window, from what each fold's training trials have corrected."""
    windows, courses, patterns, matrices = [], [], [], []
    predictions, chance = np.zeros(validation.outcomes.targets.shape), validation.outcomes.chance
    for fold in validation.each_fold():
        samples = features.of_fold(fold.is_training)
        scores, predictions[fold.is_test] = fold.over_window(samples)
        windows.append(scores)
        courses.append(fold.over_time(samples))
        if with_patterns:
            patterns.append(fold.patterns(samples))
        if generalize:
            matrices.append(fold.across_times(samples))
    return Decoded(
        mean_over_folds(windows, chance),
        mean_over_folds(courses, chance),
        predictions,
        mean_of_known(np.array(patterns), axis=0) if with_patterns else None,
        mean_over_folds(matrices, chance) if generalize else None,
    )


def decode_band(band: BandTrials, validation: Validation, generalize: bool) -> Decoded:
    """Decode the power along spatial filters, which are fitted anew for each fold and labelling."""
    outcomes, n_folds, n_labellings = validation.outcomes, len(validation.folds), len(validation.orders)
    targets = outcomes.targets
    if outcomes.has_classes:
        targets = np.eye(len(outcomes.classes))[outcomes.values.astype(int)]
    windows = np.zeros((n_folds, n_labellings))
    courses = np.zeros((n_folds, min(n_labellings, MOST_BAND_COURSES), len(band.times)))
    predictions, matrices = np.zeros(outcomes.targets.shape), []
    for number, is_training in enumerate(validation.training):
        band_fold = band.of_fold(is_training)
        for index, order in enumerate(validation.orders):
            fold = validation.fold(number, slice(index, index + 1))
            whole, sliding = band_fold.log_variances(targets[order], sliding=index < MOST_BAND_COURSES)
            scores, predicted = fold.over_window(whole[:, :, None])
            windows[number, index] = scores[0]
            if sliding is not None:
                courses[number, index] = fold.over_time(sliding)[0]
            if index == 0:
                predictions[fold.is_test] = predicted
            if index == 0 and generalize and sliding is not None:
                matrices.append(fold.across_times(sliding))
    return Decoded(
        mean_over_folds(list(windows), outcomes.chance),
        mean_over_folds(list(courses), outcomes.chance),
        predictions,
        band.patterns(targets)[-outcomes.targets.shape[1] :],
        mean_over_folds(matrices, outcomes.chance) if generalize else None,
    )
