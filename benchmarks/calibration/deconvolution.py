"""Eight participants with 60 overlapping pairs of events that evoke nothing."""

import numpy as np

from benchmarks.calibration import Values, any_rejects, rejects
from benchmarks.calibration.noise import chain, correlated_noise
from bids_app.numerics.inference.classical import one_sample, t_probability
from bids_app.numerics.inference.sign_flips import cluster_test
from bids_app.numerics.regression.deconvolution import deconvolve, jackknife_error
from bids_app.numerics.regression.design import Term


def null_study(rng: np.random.Generator) -> Values:
    kernels = []
    for participant in range(8):
        first = np.cumsum(rng.integers(30, 90, 60))
        terms = [Term(first, range(-5, 30)), Term(first + rng.integers(5, 25, 60), range(-5, 30))]
        fit = deconvolve(correlated_noise(rng, 4, first[-1] + 100), terms, folds=20 * (participant == 7))
        kernels.append(fit.kernels[0][0])
    t = kernels[-1][:, 5:20].mean(axis=1) / jackknife_error(fit.replicates[0][:, 0, :, 5:20].mean(axis=2))
    maps = np.array(kernels)[:, :, None]
    return {
        ("one participant's mean, per channel", "calibrated"): rejects(t_probability(t, fit.df[0])),
        ("the group's mean, per channel", "calibrated"): rejects(
            one_sample(maps[:, 0, 0, 5:20].mean(axis=1)).p
        ),
        ("the group's clusters", "calibrated"): any_rejects(cluster_test(maps, chain(4), rng).p),
    }
