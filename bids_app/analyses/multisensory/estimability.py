"""What the trials at hand can estimate."""

import numpy as np
import pandas as pd

from bids_app.analyses.multisensory.trials import audiovisual
from bids_app.errors import DataError
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool
from bids_app.numerics.regression.efficiency import efficiency
from bids_app.numerics.regression.interaction import KERNELS, TrialDesign

_LEAST_TRIALS = 10
_LEAST_SPREAD = 0.03
_DOUBTFUL = 20.0


def require_trials(trials: pd.DataFrame, fitted: Bool) -> None:
    both = audiovisual(trials) & fitted
    if both.sum() < _LEAST_TRIALS:
        cause = (
            f"With {counted(both.sum(), 'usable audiovisual trial')}, the kernels and their errors cannot "
            "be estimated."
        )
        raise DataError(cause, f"That takes {_LEAST_TRIALS}; check the pairing, and what was left out.")
    asynchrony = trials["asynchrony"][both]
    if np.ptp(asynchrony) < _LEAST_SPREAD and not (fitted & ~both).any():
        raise DataError(
            f"The asynchrony is fixed at {asynchrony.median():.3g} s, so the auditory and the visual "
            "response cannot be estimated apart: any part of one could equally belong to the other.",
            "The experiment needs varying asynchronies, or trials with one modality.",
        )


def diagnose(design: TrialDesign, fitted: Bool, notes: Notes) -> pd.DataFrame:
    """The rows of `_design.tsv`."""
    found = {"additive": efficiency(design, fitted, False), "interaction": efficiency(design, fitted, True)}
    if found["additive"].rank < found["additive"].regressors:
        cause = (
            "The auditory and the visual response cannot be estimated apart: the rank is "
            f"{found['additive'].rank}"
        )
        raise DataError(f"{cause} of {found['additive'].regressors}.", "The asynchronies must vary more.")
    unreached = int(np.sum(np.diag(design.gram(fitted, True)) == 0))
    if found["interaction"].rank < found["interaction"].regressors - unreached or unreached == len(
        design.sticks["interaction"]
    ):
        notes.warn(
            "The interaction cannot be estimated, so the kernels are the additive model's. At each time "
            "after auditory onset, it needs trials in which the visual event is active and trials in which "
            "it is not."
        )
    elif unreached:
        notes.warn(
            f"No trial reaches {counted(unreached, 'stick')} of the interaction; its amplitude is that of "
            "the rest."
        )
    if (
        worst := max(v for model in found.values() for v in model.inflation.values() if np.isfinite(v))
    ) > _DOUBTFUL:
        notes.warn(
            f"The asynchronies vary little, which inflates the variance of a kernel up to {worst:.0f}-fold."
        )
    rows = [
        (name, kernel, int(fitted.sum()), model.regressors, model.rank, model.inflation[kernel])
        for name, model in found.items()
        for kernel in KERNELS
        if kernel in model.inflation
    ]
    return pd.DataFrame(rows, columns=["model", "term", "events", "regressors", "rank", "vif"])
