"""Lets the responses of a multisensory design change slowly over the session.

If asynchronies come in blocks, a response that habituates differs between them, and the interaction takes
that up. So the auditory and the visual kernel each get a smooth course of their own here.
"""

import numpy as np
from scipy import linalg

from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.regression.interaction import TrialDesign, solve_sticks

_DEGREE = 3
_STEP_SECONDS = 0.05  # the change of a kernel is constant over this many of its lags
_RIDGE = 1e-3  # in samples; it only keeps a change that the trials cannot show from failing the fit


def slow_courses(n_trials: int) -> Float:
    """Return centred courses (trials, 3) that span a smooth change over trials in the order of time.

    They are polynomials in the square root of a trial's place, since habituation is fastest at the start.
    """
    root = np.sqrt((np.arange(n_trials) + 0.5) / n_trials)
    courses = np.polynomial.legendre.legvander(2 * root - 1, _DEGREE)[:, 1:]
    return courses - courses.mean(axis=0)


def without_slow_change(values: Float, cells: Float) -> Float:
    """Remove from values (trials, channels) the slow change that shows beside regressors (trials, cells).

    A channel's values that are NaN are left out.
    """
    courses = slow_courses(len(values))
    regressors, is_known = np.hstack([courses, cells]), ~np.isnan(values)
    slopes = np.linalg.lstsq(regressors, np.nan_to_num(values))[0][:_DEGREE]
    for channel in np.flatnonzero(~is_known.all(axis=0)):
        trials = is_known[:, channel]
        slopes[:, channel] = np.linalg.lstsq(regressors[trials], values[trials, channel])[0][:_DEGREE]
    return values - courses @ slopes


class Habituation:
    """Fits a design whose trials are in the order of time. Its kernels are those of the average trial."""

    def __init__(self, design: TrialDesign) -> None:
        self.design = design
        self._courses = slow_courses(len(design.kind))
        width = max(round(_STEP_SECONDS * design.rate), 1)
        steps = []
        for kernel in ("auditory", "visual"):
            sticks = design.matrices[:, :, design.places[kernel]]
            steps.append(np.add.reduceat(sticks, np.arange(0, sticks.shape[2], width), axis=2))
        self._steps = np.concatenate(steps, axis=2, dtype=float)  # (kinds, times, steps)
        self._sticks_by_steps = design.matrices.swapaxes(1, 2) @ self._steps
        self._steps_by_steps = self._steps.swapaxes(1, 2) @ self._steps

    def fit(self, responses: Float, trials: Bool, interaction: bool) -> Float:
        """Return the coefficients (sticks, channels), with the arguments and NaN of `TrialDesign.fit`."""
        gram, leaks = self._without_changes(trials, interaction)
        sums = np.tensordot(self._weights(trials).astype(np.float32), responses, 1)
        change_product = np.einsum("kts,kpct->psc", self._steps, sums, optimize=True)
        product = self.design.product(responses, trials)
        product[: len(gram)] -= leaks.T @ change_product.reshape(len(leaks), -1)
        return solve_sticks(gram, product)

    def inflation(self, trials: Bool) -> float:
        """Return the factor by which the changes raise the variance of the interaction's amplitude."""
        plain = self.design.gram(trials, True)
        chosen = np.zeros((len(plain), 1))
        chosen[self.design.early("interaction")] = 1
        variances = []
        for gram in (self._without_changes(trials, True)[0], plain):
            variances.append(self.design.amplitude(solve_sticks(gram, chosen), "interaction")[0])
        return float(np.nan_to_num(variances[0] / variances[1], nan=np.inf))

    def _weights(self, trials: Bool) -> Float:
        """Return each course at the chosen (trials,) of each kind, as (kinds, courses, trials)."""
        return self.design.members(trials)[:, None] * self._courses.T

    def _without_changes(self, trials: Bool, interaction: bool) -> tuple[Float, Float]:
        """Return the sticks' XᵀX with the changes regressed out, and that regression (changes, sticks)."""
        gram, weights = self.design.gram(trials, interaction), self._weights(trials)
        cross = np.tensordot(weights.sum(axis=2), self._sticks_by_steps[:, : len(gram)], (0, 0))
        cross = cross.swapaxes(1, 2).reshape(-1, len(gram))
        changes = np.tensordot(weights @ self._courses, self._steps_by_steps, (0, 0))
        changes = changes.swapaxes(1, 2).reshape(len(cross), -1) + _RIDGE * np.eye(len(cross))
        leaks = linalg.cho_solve(linalg.cho_factor(changes, check_finite=False), cross, check_finite=False)
        return gram - cross.T @ leaks, leaks
