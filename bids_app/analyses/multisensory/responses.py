"""Cuts trials from the signal, against a pooled baseline and against each trial's own."""

from dataclasses import dataclass

import numpy as np

from bids_app.derivatives.columns import CALIBRATED, PUBLISHED
from bids_app.numerics.arrays import Bool, Float, Int, within
from bids_app.numerics.regression.interaction import TrialDesign
from bids_app.numerics.threads import thread_map
from bids_app.preprocess.power import Power
from bids_app.preprocess.signal import Signal


@dataclass(frozen=True)
class Responses:
    values: Float
    """(trials, channels, times)."""
    levels: Float
    """(trials, channels): each trial's mean over the baseline, on the same scale."""

    def offset(self, trials: Bool) -> Float:
        """A subset of trials is referred to its own pooled baseline, so that subsets share no error."""
        return self.levels[trials].mean(axis=0)

    def mean(self, trials: Bool) -> Float:
        return self.values[trials].mean(axis=0) - self.offset(trials)[:, None]


def cut_responses(source: Signal | Power, window: Int, baseline: Int, runs: Int) -> dict[str, Responses]:
    """window, baseline: the samples (trials, times) of each trial."""
    if isinstance(source, Signal):
        parts = [against_baselines(row[None], window, baseline, runs, percent=False) for row in source.data]
    else:
        channels = range(len(source.voltage.data))
        parts = thread_map(
            lambda row: against_baselines(source.bands(row), window, baseline, runs, True), channels
        )
    pooled, levels, own = (np.stack(part, axis=1) for part in zip(*parts, strict=True))
    return {CALIBRATED: Responses(pooled, levels), PUBLISHED: Responses(own, np.zeros_like(levels))}


def against_baselines(
    bands: Float, window: Int, baseline: Int, runs: Int, percent: bool
) -> tuple[Float, Float, Float]:
    """From (bands, samples): responses and levels against the run's baseline, then against the trial's."""
    trials, own = bands[:, window], bands[:, baseline].mean(axis=2)
    pooled = np.empty_like(own)
    for run in np.unique(runs):
        pooled[:, runs == run] = own[:, runs == run].mean(axis=1, keepdims=True)

    def change(values: Float, base: Float) -> Float:
        if not percent:
            return values[0] - base[0, :, None]
        return np.einsum("bit,bi->it", values, 100 / len(bands) / np.maximum(base, np.float32(1e-30))) - 100

    return change(trials, pooled), change(own[..., None], pooled)[:, 0], change(trials, own)


def early_response(responses: Responses, design: TrialDesign) -> Float:
    """(trials, channels): the mean after auditory onset, without deconvolution."""
    return responses.values[:, :, within(design.times, (0, design.spans.amplitude))].mean(axis=2)
