"""Fits and compares the two models at every contact of one participant."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bids_app.analyses.multisensory.responses import Responses
from bids_app.analyses.multisensory.trials import audiovisual
from bids_app.derivatives.columns import CALIBRATED, PUBLISHED
from bids_app.derivatives.statistics import ALPHA
from bids_app.numerics.arrays import Bool, Float, Int, within
from bids_app.numerics.inference.classical import t_probability
from bids_app.numerics.regression.deconvolution import jackknife_error
from bids_app.numerics.regression.interaction import KERNELS, TrialDesign

MODELS = ("additive", "interaction")
_JACKKNIFE = 20
_LEAD_IN = 0.1


@dataclass(frozen=True)
class Comparison:
    errors: dict[str, Float]
    """For each model, (channels,)."""
    curves: dict[str, Float]
    """The measured average, and each model's prediction of it: (channels, times)."""
    n: int


@dataclass(frozen=True)
class Models:
    design: TrialDesign
    trials: pd.DataFrame
    fitted: Bool
    """The trials that are not held out for validation."""
    responses: Responses
    variant: str
    folds: int = 5

    def fit(self, trials: Bool, model: str = "interaction") -> Float:
        """(sticks, channels), with NaN for the sticks of an interaction that is not fitted."""
        own = self.design.fit(
            self.responses.values, trials, model == "interaction", self.responses.offset(trials)
        )
        return np.pad(own, ((0, self.design.matrices.shape[2] - len(own)), (0, 0)), constant_values=np.nan)

    @cached_property
    def model(self) -> str:
        """The fuller model that can be estimated."""
        return MODELS[int(np.isfinite(self.fit(self.fitted)[self.design.n_additive :]).any())]

    @cached_property
    def coefficients(self) -> Float:
        return self.fit(self.fitted, self.model)

    @cached_property
    def replicates(self) -> Float:
        part = self._dealt(min(_JACKKNIFE, int(self.fitted.sum())))
        return np.array([self.fit(self.fitted & (part != k), self.model) for k in range(part.max() + 1)])

    @cached_property
    def comparison(self) -> Comparison:
        return self._as_published() if self.variant == PUBLISHED else self._held_out()

    def summary(self) -> pd.DataFrame:
        amplitudes = {kernel: self.design.amplitude(self.coefficients, kernel) for kernel in KERNELS}
        error = jackknife_error(
            np.array([self.design.amplitude(own, "interaction") for own in self.replicates])
        )
        p = t_probability(
            amplitudes["interaction"] / np.where(error > 0, error, np.nan), len(self.replicates) - 1
        )
        enhancing = amplitudes["interaction"] * (amplitudes["auditory"] + amplitudes["visual"]) > 0
        kernel = np.nan_to_num(self.coefficients[self.design.places["interaction"]])
        peak = self.design.sticks["interaction"][np.abs(kernel).argmax(axis=0)] / self.design.rate
        columns = amplitudes | {
            "interaction_p": p,
            "interaction_peak_time": np.where(kernel.any(axis=0), peak, np.nan),
        }
        columns |= {f"error_{model}": self.comparison.errors[model] for model in MODELS}
        columns["class"] = np.select(
            [np.isnan(p), p >= ALPHA, enhancing], ["n/a", "additive", "superadditive"], "subadditive"
        )
        if self.variant == CALIBRATED:
            for half in (1, 2):
                own = self.fit(self.fitted & (self._dealt(2) == half - 1), self.model)
                columns |= {f"{kernel}_half{half}": self.design.amplitude(own, kernel) for kernel in KERNELS}
        return pd.DataFrame({"variant": self.variant, **columns})

    def _as_published(self) -> Comparison:
        natural = self.trials["natural"].to_numpy() & audiovisual(self.trials)
        if not natural.any() or not (self.fitted & ~natural).any():
            return Comparison(dict.fromkeys(MODELS, np.full(self.coefficients.shape[1], np.nan)), {}, 0)
        fits = {
            "additive": self.fit(self.fitted & ~natural, "additive"),
            "interaction": self.fit(self.fitted),
        }
        curves = {model: self.design.predict_mean(own, natural) for model, own in fits.items()}
        measured = self.responses.mean(natural)
        errors = {model: self._error(measured - curve) for model, curve in curves.items()}
        return Comparison(errors, curves | {"measured": measured}, int(natural.sum()))

    def _held_out(self) -> Comparison:
        """Each model's error on the averages of held-out trials with like asynchronies."""
        fold, both = self._dealt(self.folds), audiovisual(self.trials)
        shown = both & self.trials["natural"].to_numpy() if (both & self.trials["natural"]).any() else both
        errors: dict[str, list[Float]] = {model: [] for model in MODELS}
        curves = {model: np.zeros(self.responses.values.shape[1:]) for model in MODELS}
        for k in range(self.folds):
            test = self.fitted & (fold == k)
            groups = [test & (self._kinds == kind) for kind in np.unique(self._kinds[test])]
            measured = [
                self.responses.values[own].mean(axis=0) - self.responses.offset(test)[:, None]
                for own in groups
            ]
            for model in MODELS:
                own = self.fit(self.fitted & ~test, model)
                errors[model] += [
                    self._error(m - self.design.predict_mean(own, g))
                    for m, g in zip(measured, groups, strict=True)
                ]
                if (test & shown).any():
                    curves[model] += (
                        self.design.predict_mean(own, test & shown) * np.sum(test & shown) / shown.sum()
                    )
        mean = self.responses.values[shown].mean(axis=0) - self.responses.offset(self.fitted)[:, None]
        return Comparison(
            {m: np.mean(own, axis=0) for m, own in errors.items()},
            {**curves, "measured": mean},
            int(shown.sum()),
        )

    def _error(self, difference: Float) -> Float:
        return np.abs(difference[:, within(self.design.times, (-_LEAD_IN, self.design.spans.kernel))]).mean(
            axis=1
        )

    @cached_property
    def _kinds(self) -> Int:
        """Visual only, auditory only, and three equal ranges of the asynchrony."""
        asynchrony = self.trials["asynchrony"].to_numpy()
        both = audiovisual(self.trials)
        edges = np.linspace(asynchrony[both].min(), asynchrony[both].max(), 4)[1:3]
        return np.where(both, 2 + np.searchsorted(edges, asynchrony), self.trials["heard"])

    def _dealt(self, n: int) -> Int:
        """Deal the fitted trials in turn, sorted by design, so that every part has every asynchrony."""
        part = np.full(len(self.fitted), -1)
        rows = np.flatnonzero(self.fitted)
        part[rows[np.argsort(self.design.kind[rows], kind="stable")]] = np.arange(len(rows)) % n
        return part
