"""What a multisensory design can estimate, and how precisely."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bids_app.numerics.arrays import Bool
from bids_app.numerics.checks import finite, require
from bids_app.numerics.regression.interaction import KERNELS, Spans, TrialDesign


@dataclass(frozen=True)
class Efficiency:
    """What a design can estimate. The errors are infinite if the rank falls short."""

    regressors: int
    rank: int
    inflation: dict[str, float]
    """For each kernel, the largest variance inflation factor of its sticks."""
    stick_error: dict[str, float]
    """For each kernel, the mean standard error of a stick."""
    amplitude_error: dict[str, float]
    """For each kernel, the standard error of its amplitude."""


def design_efficiency(
    asynchronies: Sequence[float],
    trials: int | Sequence[int],
    *,
    auditory_only: int = 0,
    visual_only: int = 0,
    interaction: bool = True,
    noise: float = 1.0,
    noise_timescale: float = 0.0,
) -> Efficiency:
    """Rank, variance inflation and expected standard errors of a planned multisensory experiment.

    asynchronies: visual minus auditory onset in seconds. trials: how many of each. noise: the standard
    deviation of one trial's response, in the unit wanted for the errors. noise_timescale: the seconds in
    which its autocorrelation falls to 1/e; 0 is white noise.
    """
    planned = np.repeat(finite(asynchronies, "asynchronies", "asynchronies"), trials)
    require(len(planned) and np.abs(planned).max() <= 3, "asynchronies must be in seconds, from -3 to 3.")
    asynchrony = np.concatenate([planned, np.full(auditory_only, np.nan), np.zeros(visual_only)])
    heard = np.arange(len(asynchrony)) < len(planned) + auditory_only
    design = TrialDesign(asynchrony, heard, 100.0, Spans())
    return efficiency(design, np.ones(len(heard), bool), interaction, noise, noise_timescale)


def efficiency(
    design: TrialDesign, trials: Bool, interaction: bool, noise: float = 1.0, timescale: float = 0.0
) -> Efficiency:
    gram = design.gram(trials, interaction)
    kernels = KERNELS[: 2 + interaction]
    rank = int(np.linalg.matrix_rank(gram, hermitian=True))
    if rank < len(gram):
        return Efficiency(len(gram), rank, *(dict.fromkeys(kernels, np.inf) for _ in range(3)))
    covariance = inverse = linalg.inv(gram)
    if timescale:
        correlation = np.exp(-np.abs(design.times[:, None] - design.times) / timescale)
        parts = zip(np.bincount(design.kind[trials]), design.matrices[:, :, : len(gram)], strict=False)
        covariance = inverse @ np.sum([n * x.T @ correlation @ x for n, x in parts], axis=0) @ inverse
    return Efficiency(
        regressors=len(gram),
        rank=rank,
        inflation={k: float((np.diag(inverse) * np.diag(gram))[design.places[k]].max()) for k in kernels},
        stick_error={
            k: float(noise * np.sqrt(np.diag(covariance))[design.places[k]].mean()) for k in kernels
        },
        amplitude_error={
            k: float(noise * np.sqrt(covariance[np.ix_(*[design.early(k)] * 2)].mean())) for k in kernels
        },
    )
