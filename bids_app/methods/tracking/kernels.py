"""Gathers a participant's kernels and accuracies, in both variants."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.tracking.backward import BackwardModel
from bids_app.methods.tracking.conditions import replicates_name
from bids_app.methods.tracking.forward import ForwardModel
from bids_app.methods.tracking.outputs import kernel_label, root_mean_square
from bids_app.methods.tracking.settings import Tracking
from bids_app.methods.tracking.trials import Stimuli
from bids_app.numerics.arrays import Float
from bids_app.numerics.regression.deconvolution import jackknife_error
from bids_app.numerics.regression.penalties import PenaltyGrid
from bids_app.planned.estimates import packed_replicates
from bids_app.preprocess.signal import Signal
from bids_app.results import ALPHA, CALIBRATED, PUBLISHED, Label, LabelledArray, Notes, Quantity, at_channels

_TOO_SHORT = f"the stimuli are too short to be rotated in enough ways to reach p = {ALPHA}"


class Kernels:
    """The kernels of every penalty are saved, since the group picks one for all."""

    def __init__(self, signal: Signal, stimuli: Stimuli, lags: range, settings: Tracking) -> None:
        self.signal = signal
        self.stimuli = stimuli
        self.settings = settings
        self.times = np.array(lags) / signal.rate
        self.grid = PenaltyGrid(np.array(settings.lambdas))
        self.summary: list[pd.DataFrame] = []
        self.penalty_search: list[pd.DataFrame] = []
        self.labelled: dict[Label, LabelledArray] = {}
        self.arrays: dict[str, Any] = {}
        self.penalties: list[float] = []

    def add_calibrated(self, models: dict[str, ForwardModel], notes: Notes) -> None:
        """Fit the conditions with one penalty per sample, so that their kernels shrink alike."""
        sizes = np.array([model.validation.total.n for model in models.values()])
        scores = [model.validation.curve().mean(axis=1) for model in models.values()]
        chosen = self.grid.values[[self.grid.best_for_kernels(np.mean(scores, axis=0), sizes.mean())]]
        if self.settings.banded:
            chosen = np.exp(np.mean([np.log(model.validation.choose()) for model in models.values()], axis=0))
        self.penalties = chosen.tolist()
        if not all(map(self.grid.is_inside, chosen)):
            notes.add("tracking.penalty-at-end")
        typical = float(np.mean([model.by_stimulus.response.std() for model in models.values()])) or 1.0
        for index, (condition, model) in enumerate(models.items()):
            self.arrays |= model.by_stimulus.stored(index, typical)
            share = sizes[index] / sizes.mean()
            kernels, replicates = model.kernels_and_replicates(chosen * share)
            for feature, kernel in enumerate(kernels):
                self.arrays |= packed_replicates(
                    replicates_name(feature, index), kernel, replicates[:, feature]
                )
            if not self.settings.banded:
                self.arrays[f"{CALIBRATED}/{index}/kernels"] = model.path(share)
            p, corrected = model.significance(self.settings.rotations)
            self._add_kernels(kernels, condition, len(model.trials))
            self._add_kernels(jackknife_error(replicates), condition, len(model.trials), is_error=True)
            columns: dict[str, Any] = {"r": model.accuracy(), "p": p, "p_corrected": corrected}
            columns |= {"rms": self._rms(kernels), "lambda": chosen[0] * share, "n": len(model.trials)}
            columns["note"] = _TOO_SHORT if np.isnan(p).all() else ""
            self._add_rows(condition, CALIBRATED, columns, scores[index])

    def add_published(self, models: dict[str, ForwardModel]) -> None:
        """Average single-trial kernels, with the penalty at which they best predict each other's trials."""
        fits = {}
        for condition, model in models.items():
            fit = model.as_published()
            if fit:
                fits[condition] = fit
        if not fits:
            return
        best = self.grid.best(np.mean([r.mean(axis=1) for _, r in fits.values()], axis=0))
        for condition, (kernels, r) in fits.items():
            model, index = models[condition], list(models).index(condition)
            self._add_kernels(kernels[:, best], condition, len(model.trials), quantity=Quantity.PUBLISHED)
            columns: dict[str, Any] = {"r": r[best], "rms": self._rms(kernels[:, best])}
            columns |= {"lambda": self.grid.values[best], "n": len(model.trials)}
            self._add_rows(condition, PUBLISHED, columns, r.mean(axis=1))
            self.arrays[f"{PUBLISHED}/{index}/kernels"] = kernels.astype(np.float32)
            self.arrays[f"{PUBLISHED}/{index}/r"] = r

    def add_backward(self, model: BackwardModel, conditions: list[str], n_trials: int) -> None:
        feature, unit = self.stimuli.names[0], self.signal.unit
        self._add(Label(feature, Quantity.DECODER), model.decoder, f"1/{unit}", n_trials)
        self._add(Label(feature, Quantity.FORWARD_TRANSFORM), model.pattern, unit, n_trials)
        if len(model.decisions):
            numbered = model.decisions.assign(condition=model.decisions["condition"].map(conditions.index))
            self.arrays["decisions"] = numbered.to_numpy(float)

    def _add_kernels(self, kernels: Float, condition: str, n_trials: int, **fields: Any) -> None:
        """Add kernels (features, channels, lags), in the signal's unit per SD of the feature."""
        for feature, kernel in zip(self.stimuli.names, kernels, strict=True):
            label = replace(kernel_label(feature, condition, self.settings), **fields)
            self._add(label, kernel, self.signal.unit, n_trials)

    def _add(self, label: Label, kernel: Float, unit: str, n_trials: int) -> None:
        self.labelled[label] = at_channels(kernel, self.signal.sensors, unit, n_trials, times=self.times)

    def _add_rows(self, condition: str, variant: str, columns: dict[str, Any], scores: Float) -> None:
        """Add columns (channels,) to the summary, and the mean r (penalties,) to the penalty search."""
        where = {"condition": condition, "variant": variant}
        self.summary.append(pd.DataFrame({"channel": self.signal.channels, **where, **columns}))
        self.penalty_search.append(pd.DataFrame(where | {"lambda": self.grid.values, "r": scores}))

    def _rms(self, kernels: Float) -> Float:
        """Return the size (channels,) of the first of some kernels (features, channels, lags)."""
        return root_mean_square(kernels[0], self.times, self.settings.rms_window)
