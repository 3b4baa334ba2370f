"""Fits and compares the two models at every contact of one participant."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bids_app.methods.multisensory.responses import Responses
from bids_app.methods.multisensory.trials import asynchrony_bins, audiovisual
from bids_app.numerics.arrays import Bool, Float, Int, within
from bids_app.numerics.inference.classical import t_probability
from bids_app.numerics.regression.deconvolution import jackknife_error
from bids_app.numerics.regression.habituation import Habituation
from bids_app.numerics.regression.interaction import KERNELS, TrialDesign
from bids_app.results import ALPHA, CALIBRATED, PUBLISHED

MODELS = ("additive", "interaction")
PREDICTIONS = {"additive": "additive prediction", "interaction": "interaction prediction"}
_JACKKNIFE_PARTS = 20
_ERROR_START = -0.1  # s from auditory onset
_END_SECONDS, _END_P = 0.1, 0.02
_NOTABLE_END = 0.15  # as a share of the contact's larger amplitude


@dataclass(frozen=True)
class Comparison:
    errors: dict[str, Float]
    """Holds each model's mean absolute error (channels,)."""
    curves: dict[str, Float]
    """Holds the measured average and each model's prediction of it, (channels, times), by their terms."""
    trials: Bool
    """Marks the (trials,) that were averaged."""


@dataclass(frozen=True)
class Models:
    """Fits the additive and the interaction model of one variant, in the unit of the responses."""

    design: TrialDesign
    trials: pd.DataFrame
    fitted: Bool
    """Marks the (trials,) that are not held out for validation."""
    responses: Responses
    variant: str
    folds: int = 5
    habituation: Habituation | None = None
    """Is given if the asynchronies depend on time, which is then modelled."""
    why_no_test: str = ""
    kept: Bool | np.bool_ = np.True_
    """Marks the (trials,) that the gaps of these contacts have spared."""

    def fit(self, trials: Bool, model: str = "interaction") -> Float:
        """Fit some (trials,), and return (sticks, channels) with NaN where the model lacks a stick."""
        trials = trials & self.kept
        if not trials.any():
            return np.full((self.design.matrices.shape[2], self.responses.values.shape[1]), np.nan)
        if self.habituation:
            coefficients = self.habituation.fit(self.responses.less_levels, trials, model == "interaction")
        else:
            offset = self.responses.offset(trials)
            coefficients = self.design.fit(self.responses.values, trials, model == "interaction", offset)
        missing = self.design.matrices.shape[2] - len(coefficients)
        return np.pad(coefficients, ((0, missing), (0, 0)), constant_values=np.nan)

    @cached_property
    def model(self) -> str:
        """Name the fuller model that can be estimated."""
        interaction = self.fit(self.fitted)[self.design.n_additive :]
        return "interaction" if np.isfinite(interaction).any() else "additive"

    @cached_property
    def coefficients(self) -> Float:
        return self.fit(self.fitted, self.model)

    @cached_property
    def parts(self) -> Int:
        """Number the (trials,) by their part in the jackknife. One that is not fitted gets -1."""
        n_trials = int(self.fitted.sum())
        n_parts = min(_JACKKNIFE_PARTS, n_trials)
        part = self._split_trials(n_parts)
        if self.habituation:  # neighbours in a block share slow noise, so they are left out together
            part[self.fitted] = np.arange(n_trials) * n_parts // n_trials
        return part

    @cached_property
    def replicates(self) -> Float:
        """Return the coefficients (parts, sticks, channels) without each part of the trials."""
        others = [self.fitted & (self.parts != part) for part in range(self.parts.max() + 1)]
        return np.array([self.fit(trials, self.model) for trials in others])

    @cached_property
    def df(self) -> Float | int:
        """Return the degrees of freedom of the errors from the replicates."""
        return len(self.replicates) - 1

    @cached_property
    def comparison(self) -> Comparison:
        if self.variant == PUBLISHED:
            return self._as_published()
        return self._held_out()

    def summary(self) -> pd.DataFrame:
        """Tabulate each contact's amplitudes, the test and the class of its interaction, and the errors."""
        amplitudes = {kernel: self.design.amplitude(self.coefficients, kernel) for kernel in KERNELS}
        replicates = [self.design.amplitude(replicate, "interaction") for replicate in self.replicates]
        error = jackknife_error(np.array(replicates))
        t = amplitudes["interaction"] / np.where(error > 0, error, np.nan)
        p = t_probability(t, self.df)
        if self.why_no_test:
            p = np.full(len(t), np.nan)
        enhancing = amplitudes["interaction"] * (amplitudes["auditory"] + amplitudes["visual"]) > 0
        interaction = np.nan_to_num(self.coefficients[self.design.places["interaction"]])
        peak_time = self.design.sticks["interaction"][np.abs(interaction).argmax(axis=0)] / self.design.rate
        peak_time = np.where(interaction.any(axis=0), peak_time, np.nan)
        columns = amplitudes | {"interaction_p": p, "interaction_peak_time": peak_time}
        columns |= {f"error_{model}": self.comparison.errors[model] for model in MODELS}
        columns["class"] = np.select(
            [np.isnan(p), p >= ALPHA, enhancing], ["n/a", "additive", "superadditive"], "subadditive"
        )
        if self.variant == CALIBRATED:
            for half in (1, 2):
                coefficients = self.fit(self.fitted & (self._split_trials(2) == half - 1), self.model)
                for kernel in KERNELS:
                    columns[f"{kernel}_half{half}"] = self.design.amplitude(coefficients, kernel)
        early = within(self.design.times, (0, self.design.spans.amplitude))
        for name, curve in {"measured": "measured", "predicted": PREDICTIONS[self.model]}.items():
            if curve in self.comparison.curves:
                columns[f"audiovisual_{name}"] = self.comparison.curves[curve][:, early].mean(axis=1)
        return pd.DataFrame({"variant": self.variant, **columns, "note": self.why_no_test})

    def outlasting(self, chosen: Bool) -> Bool:
        """Mark those of the chosen (channels,) whose auditory or visual kernel ends far from zero."""
        amplitudes = [self.design.amplitude(self.coefficients, kernel) for kernel in ("auditory", "visual")]
        least = _NOTABLE_END * np.abs(amplitudes).max(axis=0)
        n_last, outlasts = max(round(_END_SECONDS * self.design.rate), 1), np.zeros_like(chosen)
        for kernel in ("auditory", "visual"):
            last = self.design.places[kernel][-n_last:]
            end = self.coefficients[last].mean(axis=0)
            error = jackknife_error(self.replicates[:, last].mean(axis=1))
            p = t_probability(end / np.where(error > 0, error, np.nan), self.df)
            outlasts |= (np.abs(end) > least) & (2 * chosen.sum() * p < _END_P)
        return chosen & outlasts

    def _as_published(self) -> Comparison:
        """Score both models on the natural trials, which only the interaction model was fitted to."""
        natural = self.trials["natural"].to_numpy() & audiovisual(self.trials) & self.kept
        if not natural.any() or not (self.fitted & self.kept & ~natural).any():
            return self._no_comparison()
        measured, errors, curves = self.responses.mean(natural), {}, {}
        for model, trials in {"additive": self.fitted & ~natural, "interaction": self.fitted}.items():
            curves[PREDICTIONS[model]] = self.design.predict_mean(self.fit(trials, model), natural)
            errors[model] = self._error(measured - curves[PREDICTIONS[model]])
        return Comparison(errors, curves | {"measured": measured}, natural)

    def _held_out(self) -> Comparison:
        """Score both models on the averages of held-out trials with like asynchronies."""
        fold_of, both = self._split_trials(self.folds), audiovisual(self.trials)
        bins = asynchrony_bins(self.trials)
        natural = both & self.trials["natural"].to_numpy()
        shown = (natural if natural.any() else both) & self.kept
        if not shown.any():
            return self._no_comparison()
        errors: dict[str, list[Float]] = {model: [] for model in MODELS}
        shape = self.responses.values.shape[1:]
        curves: dict[str, Float] = {term: np.zeros(shape) for term in PREDICTIONS.values()}
        for fold in range(self.folds):
            test = self.fitted & self.kept & (fold_of == fold)
            groups = [test & (bins == k) for k in np.unique(bins[test])]
            averages = [self.responses.mean(group, baseline_of=test) for group in groups]
            for model in MODELS:
                coefficients = self.fit(self.fitted & ~test, model)
                for group, average in zip(groups, averages, strict=True):
                    errors[model].append(self._error(average - self.design.predict_mean(coefficients, group)))
                if (test & shown).any():
                    prediction = self.design.predict_mean(coefficients, test & shown)
                    curves[PREDICTIONS[model]] += prediction * np.sum(test & shown) / shown.sum()
        curves["measured"] = self.responses.mean(shown, baseline_of=self.fitted & self.kept)
        mean_errors = {model: np.mean(errors[model], axis=0) for model in MODELS}
        return Comparison(mean_errors, curves, shown)

    def _no_comparison(self) -> Comparison:
        unknown = np.full(self.responses.values.shape[1], np.nan)
        return Comparison(dict.fromkeys(MODELS, unknown), {}, np.zeros_like(self.fitted))

    def _error(self, residual: Float) -> Float:
        """Return the mean magnitude (channels,) of a residual (channels, times) during the response."""
        scored = within(self.design.times, (_ERROR_START, self.design.spans.kernel))
        return np.abs(residual[:, scored]).mean(axis=1)

    def _split_trials(self, n: int) -> Int:
        """Deal the (trials,) into n parts, each with every asynchrony. A trial that is not fitted gets -1."""
        part = np.full(len(self.fitted), -1)
        rows = np.flatnonzero(self.fitted)
        part[rows[np.argsort(self.design.kind[rows], kind="stable")]] = np.arange(len(rows)) % n
        return part
