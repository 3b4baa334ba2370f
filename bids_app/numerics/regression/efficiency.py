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
    """Return the rank, variance inflation and expected standard errors of a multisensory design.

    Parameters
    ----------
    asynchronies : sequence (asynchronies,)
        Visual minus auditory onset, in seconds.
    trials, auditory_only, visual_only : int
        How many trials there are of each asynchrony, which may also be (asynchronies,), and of each sense.
    interaction : bool
        Whether the model has an interaction kernel.
    noise, noise_timescale : float
        The standard deviation of one trial's response, in the unit wanted for the errors, and the seconds in
        which its autocorrelation falls to 1/e; 0 is white noise.

    Examples
    --------
    >>> design = design_efficiency([-0.3, 0.0, 0.3], 40, auditory_only=20, visual_only=20)
    >>> design.rank == design.regressors
    True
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
    """Return what the trials (trials,) of a design can estimate, with noise as in `design_efficiency`."""
    gram = design.gram(trials, interaction)
    kernels = KERNELS[: 2 + interaction]
    rank = int(np.linalg.matrix_rank(gram, hermitian=True))
    if rank < len(gram):
        infinite = dict.fromkeys(kernels, np.inf)
        return Efficiency(len(gram), rank, infinite, infinite.copy(), infinite.copy())
    covariance = inverse = linalg.inv(gram)
    if timescale:
        correlation = np.exp(-np.abs(design.times[:, None] - design.times) / timescale)
        matrices = design.matrices[:, :, : len(gram)]
        counts = np.bincount(design.kind[trials], minlength=len(matrices))
        noise_gram = np.tensordot(counts, matrices.swapaxes(1, 2) @ correlation @ matrices, 1)
        covariance = inverse @ noise_gram @ inverse

    inflation, stick_error, amplitude_error = {}, {}, {}
    for kernel in kernels:
        sticks = design.places[kernel]
        early = design.early(kernel)
        inflation[kernel] = float((np.diag(inverse) * np.diag(gram))[sticks].max())
        stick_error[kernel] = float(noise * np.sqrt(np.diag(covariance))[sticks].mean())
        amplitude_error[kernel] = float(noise * np.sqrt(covariance[np.ix_(early, early)].mean()))
    return Efficiency(len(gram), rank, inflation, stick_error, amplitude_error)
