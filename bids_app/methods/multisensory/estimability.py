"""What the trials at hand can estimate."""

import numpy as np
import pandas as pd

from bids_app.errors import DataError
from bids_app.methods.multisensory.settings import Multisensory
from bids_app.methods.multisensory.trials import audiovisual
from bids_app.numerics.arrays import Bool
from bids_app.numerics.regression.efficiency import efficiency
from bids_app.numerics.regression.interaction import TrialDesign
from bids_app.results import Notes, counted

_LEAST_TRIALS = 10
_LEAST_ASYNCHRONY_RANGE = 0.03  # s
_NOTABLE_INFLATION = 20.0


def trial_design(trials: pd.DataFrame, settings: Multisensory, rate: float) -> tuple[TrialDesign, Bool]:
    """Return the design at a rate in Hz, and the fitted (trials,), which must tell the kernels apart."""
    both = audiovisual(trials)
    fitted = both | (settings.unisensory == "fit")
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
    design = TrialDesign(trials["asynchrony"].to_numpy(), trials["heard"].to_numpy(), rate, settings.spans)
    return design, fitted


def with_enough_trials(kept: Bool, trials: pd.DataFrame) -> Bool:
    """Take all trials (channels, trials) from the contacts whose gaps leave too few for the kernels."""
    return kept & (kept[:, audiovisual(trials)].sum(axis=1, keepdims=True) >= _LEAST_TRIALS)


def diagnose(design: TrialDesign, fitted: Bool, notes: Notes) -> pd.DataFrame:
    """Return the rows of `_design.tsv`, and note what the fitted (trials,) cannot estimate."""
    additive, full = efficiency(design, fitted, False), efficiency(design, fitted, True)
    if additive.rank < additive.regressors:
        rank = f"the rank is {additive.rank} of {additive.regressors}"
        cause = f"The auditory and the visual response cannot be estimated apart: {rank}."
        raise DataError(cause, "The asynchronies must vary more.")
    unreached = int(np.sum(np.diag(design.gram(fitted, True)) == 0))
    if full.rank < full.regressors - unreached or unreached == len(design.sticks["interaction"]):
        notes.add("multisensory.no-interaction")
    elif unreached:
        notes.add("multisensory.uncovered-lags", lags=unreached)
    worst = max(filter(np.isfinite, [*additive.inflation.values(), *full.inflation.values()]))
    if worst > _NOTABLE_INFLATION:
        notes.add("multisensory.inflated-variance", inflation=worst)
    rows = []
    for name, model in (("additive", additive), ("interaction", full)):
        for kernel, vif in model.inflation.items():
            rows.append((name, kernel, int(fitted.sum()), model.regressors, model.rank, vif))
    return pd.DataFrame(rows, columns=["model", "term", "events", "regressors", "rank", "vif"])
