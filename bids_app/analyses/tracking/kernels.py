"""Gathers a participant's kernels and accuracies, in both variants."""

from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.tracking.forward import ForwardModel
from bids_app.analyses.tracking.outputs import kernel_name, root_mean_square
from bids_app.analyses.tracking.settings import Tracking
from bids_app.analyses.tracking.trials import Stimuli
from bids_app.derivatives.columns import CALIBRATED, PUBLISHED
from bids_app.derivatives.quantities import Quantity
from bids_app.derivatives.result import Curve
from bids_app.notes import Notes
from bids_app.numerics.arrays import Float
from bids_app.numerics.regression.penalties import PenaltyGrid
from bids_app.preprocess.signal import Signal


class Kernels:
    """The kernels of every penalty are saved, since the group picks one for all."""

    def __init__(self, signal: Signal, stimuli: Stimuli, lags: range, settings: Tracking) -> None:
        self.signal = signal
        self.stimuli = stimuli
        self.settings = settings
        self.times = np.array(lags) / signal.rate
        self.grid = PenaltyGrid(np.array(settings.lambdas))
        self.summary: list[pd.DataFrame] = []
        self.curve: list[pd.DataFrame] = []
        self.curves: dict[str, Curve] = {}
        self.arrays: dict[str, Any] = {}
        self.penalties: list[float] = []

    def calibrated(self, models: dict[str, ForwardModel], notes: Notes) -> None:
        """The conditions share one penalty per sample, so that their kernels shrink alike."""
        sizes = np.array([model.validation.total.n for model in models.values()])
        scores = [model.validation.curve().mean(axis=1) for model in models.values()]
        chosen = self.grid.values[[self.grid.best_for_kernels(np.mean(scores, axis=0), sizes.mean())]]
        if self.settings.banded:
            chosen = np.exp(np.mean([np.log(model.validation.choose()) for model in models.values()], axis=0))
        self.penalties = chosen.tolist()
        if not all(map(self.grid.is_inside, chosen)):
            notes.warn("The best λ lies at an end of 'lambdas', so the range was extended.")
        for (condition, model), size, score in zip(models.items(), sizes / sizes.mean(), scores, strict=True):
            kernels, errors = model.kernels(chosen * size)
            if not self.settings.banded:
                self.arrays[f"{CALIBRATED}/{list(models).index(condition)}/kernels"] = model.path(size)
            p, corrected = model.significance(self.settings.rotations)
            self._add(
                condition,
                model,
                CALIBRATED,
                {Quantity.ESTIMATE: kernels, Quantity.STANDARD_ERROR: errors},
                score,
                chosen[0] * size,
                r=model.accuracy(),
                p=p,
                p_corrected=corrected,
            )

    def published(self, models: dict[str, ForwardModel]) -> None:
        fits = {condition: fit for condition, model in models.items() if (fit := model.as_published())}
        for condition, (kernels, r) in fits.items():
            best = self.grid.best(np.mean([own.mean(axis=1) for _, own in fits.values()], axis=0))
            self._add(
                condition,
                models[condition],
                PUBLISHED,
                {Quantity.PUBLISHED: kernels[:, best]},
                r.mean(axis=1),
                self.grid.values[best],
                r=r[best],
            )
            index = list(models).index(condition)
            self.arrays |= {
                f"published/{index}/kernels": kernels.astype(np.float32),
                f"published/{index}/r": r,
            }

    def _add(
        self,
        condition: str,
        model: ForwardModel,
        variant: str,
        kernels: dict[Quantity, Float],
        scores: Float,
        penalty: float,
        **columns: Float,
    ) -> None:
        for quantity, values in kernels.items():
            for feature, own in zip(self.stimuli.names, values, strict=True):
                name = quantity.of(kernel_name(feature, condition, self.settings))
                self.curves[name] = Curve(own, self.times, len(model.trials), self.signal.unit)
        rms = root_mean_square(next(iter(kernels.values()))[0], self.times, self.settings.rms_window)
        where = {"condition": condition, "variant": variant}
        self.summary.append(
            pd.DataFrame(
                {
                    "channel": self.signal.channels,
                    **where,
                    **columns,
                    "rms": rms,
                    "lambda": penalty,
                    "n": len(model.trials),
                }
            )
        )
        self.curve.append(pd.DataFrame(where | {"lambda": self.grid.values, "r": scores}))
