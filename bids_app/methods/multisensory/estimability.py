"""What the trials at hand can estimate."""

import numpy as np
import pandas as pd

from bids_app.errors import DataError
from bids_app.methods.multisensory.trials import audiovisual
from bids_app.numerics.arrays import Bool
from bids_app.numerics.regression.efficiency import efficiency
from bids_app.numerics.regression.interaction import KERNELS, TrialDesign
from bids_app.results.notes import Notes, counted

_LEAST_TRIALS = 10
_LEAST_ASYNCHRONY_RANGE = 0.03  # s
_NOTABLE_INFLATION = 20.0


def require_trials(trials: pd.DataFrame, fitted: Bool) -> None:
    """fitted: (trials,), which enter the fit."""
    both = audiovisual(trials) & fitted
    if both.sum() < _LEAST_TRIALS:
        cause = f"The kernels cannot be estimated from {counted(both.sum(), 'usable audiovisual trial')}."
        raise DataError(cause, f"At least {_LEAST_TRIALS} are needed. Check the pairing and the exclusions.")
    asynchrony = trials["asynchrony"][both]
    if np.ptp(asynchrony) < _LEAST_ASYNCHRONY_RANGE and not (fitted & ~both).any():
        raise DataError(
            f"The asynchrony is fixed at {asynchrony.median():.3g} s, so the auditory and the visual "
            "response cannot be estimated apart: any part of one could equally belong to the other.",
            "The experiment needs varying asynchronies, or trials with one modality.",
        )


def diagnose(design: TrialDesign, fitted: Bool, notes: Notes) -> pd.DataFrame:
    """The rows of `_design.tsv`. fitted: (trials,), which enter the fit."""
    additive, full = efficiency(design, fitted, False), efficiency(design, fitted, True)
    if additive.rank < additive.regressors:
        rank = f"the rank is {additive.rank} of {additive.regressors}"
        cause = f"The auditory and the visual response cannot be estimated apart: {rank}."
        raise DataError(cause, "The asynchronies must vary more.")
    unreached = int(np.sum(np.diag(design.gram(fitted, True)) == 0))
    if full.rank < full.regressors - unreached or unreached == len(design.sticks["interaction"]):
        notes.warn(
            "The interaction cannot be estimated, so the kernels are the additive model's. At each time "
            "after auditory onset, it needs trials in which the visual event is active and trials in which "
            "it is not."
        )
    elif unreached:
        lags = counted(unreached, "lag")
        notes.warn(f"No trial covers {lags} of the interaction, so its amplitude comes from the other lags.")
    worst = max(filter(np.isfinite, [*additive.inflation.values(), *full.inflation.values()]))
    if worst > _NOTABLE_INFLATION:
        notes.warn(
            f"The asynchronies vary little, which inflates the variance of a kernel up to {worst:.0f}-fold."
        )
    rows = []
    for name, model in (("additive", additive), ("interaction", full)):
        for kernel in KERNELS:
            if kernel in model.inflation:
                vif = model.inflation[kernel]
                rows.append((name, kernel, int(fitted.sum()), model.regressors, model.rank, vif))
    return pd.DataFrame(rows, columns=["model", "term", "events", "regressors", "rank", "vif"])
