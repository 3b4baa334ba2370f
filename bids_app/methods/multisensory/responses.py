"""The contacts' responses, against a pooled baseline and each trial's own, and which contacts respond."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import matching_channels
from bids_app.dataset.tables import MISSING
from bids_app.errors import suggest
from bids_app.methods.multisensory.settings import Multisensory
from bids_app.numerics.arrays import Bool, Float, Int, within
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.classical import one_sample
from bids_app.numerics.regression.interaction import TrialDesign
from bids_app.numerics.threads import thread_map
from bids_app.preprocess.power import Power
from bids_app.preprocess.signal import Signal
from bids_app.results import CALIBRATED, PUBLISHED, Notes


@dataclass(frozen=True)
class Responses:
    values: Float
    """Holds (trials, channels, times), in percent change for power, and else in the signal's unit."""
    levels: Float
    """Holds each trial's mean over the baseline, (trials, channels), on the same scale. Both are NaN where
    a channel has lost a trial to a gap."""

    @cached_property
    def kept(self) -> Bool:
        """Mark the trials that each channel has, (trials, channels)."""
        return ~np.isnan(self.levels)

    @cached_property
    def less_levels(self) -> Float:
        """Return the values less each trial's baseline level, which removes any drift of that level."""
        return self.values - self.levels[..., None]

    def offset(self, trials: Bool) -> Float:
        """Pool the baseline (channels,) of some (trials,), so that separate subsets share no error."""
        return self._average(self.levels[trials])

    def mean(self, trials: Bool, baseline_of: Bool | None = None) -> Float:
        """Average some (trials,) into (channels, times), against their baseline or that of others."""
        offset = self.offset(trials if baseline_of is None else baseline_of)
        return self._average(self.values[trials]) - offset[:, None]

    def _average(self, values: Float) -> Float:
        return values.mean(axis=0) if self.kept.all() else mean_of_known(values)


def cut_responses(
    source: Signal | Power, window: Int, baseline: Int, runs: Int, kept: Bool
) -> dict[str, Responses]:
    """Return each variant's responses.

    window, baseline: samples (trials, times). runs: (trials,). kept: (channels, trials), those without a gap.
    """

    def of_channel(row: int) -> list[Float]:
        bands = source.data[row][None] if isinstance(source, Signal) else source.bands(row)
        trials = kept[row]
        parts = against_baselines(
            bands, window[trials], baseline[trials], runs[trials], isinstance(source, Power)
        )
        whole = [np.full((len(trials), *part.shape[1:]), np.nan, part.dtype) for part in parts]
        for of_all, part in zip(whole, parts, strict=True):
            of_all[trials] = part
        return whole

    against_run, levels, against_trial = zip(*thread_map(of_channel, range(len(kept))), strict=True)
    calibrated = Responses(np.stack(against_run, axis=1), np.stack(levels, axis=1))
    published = Responses(np.stack(against_trial, axis=1), 0 * np.abs(calibrated.levels))
    return {CALIBRATED: calibrated, PUBLISHED: published}


def against_baselines(
    bands: Float, window: Int, baseline: Int, runs: Int, percent: bool
) -> tuple[Float, Float, Float]:
    """Cut the trials of one channel (bands, samples), at the samples that `cut_responses` takes.

    Returns the responses (trials, times) and baseline levels (trials,) against the run's pooled baseline,
    and the responses (trials, times) against each trial's own.
    """
    trials, trial_means = bands[:, window], bands[:, baseline].mean(axis=2)
    run_means = np.empty_like(trial_means)
    for run in np.unique(runs):
        run_means[:, runs == run] = trial_means[:, runs == run].mean(axis=1, keepdims=True)

    def change(values: Float, base: Float) -> Float:
        """Refer values (bands, trials, times) to a base (bands, trials), and average the bands."""
        if not percent:
            return values[0] - base[0, :, None]
        return np.einsum("bit,bi->it", values, 100 / len(bands) / np.maximum(base, np.float32(1e-30))) - 100

    levels = change(trial_means[..., None], run_means)[:, 0]
    return change(trials, run_means), levels, change(trials, trial_means)


def early_response(responses: Responses, design: TrialDesign) -> Float:
    """Return the mean (trials, channels) after auditory onset, without deconvolution."""
    return responses.values[:, :, within(design.times, (0, design.spans.amplitude))].mean(axis=2)


def select_contacts(
    sensors: pd.DataFrame, responses: Responses, design: TrialDesign, settings: Multisensory, notes: Notes
) -> pd.DataFrame:
    """Tabulate each contact's response against its baseline, and whether it is selected."""
    inside = matching_channels(sensors, settings.region) | ("all" in settings.region)
    if not inside.any() and (sensors["desikan"] == MISSING).all():
        inside[:] = True
        notes.add("multisensory.no-labels")
    elif not inside.any():
        hint = suggest(settings.region[0], set(sensors["desikan"]))
        notes.add("multisensory.empty-region", region=settings.region, suggestion=hint)
    tests = [one_sample(row) for row in (early_response(responses, design) - responses.levels).T]
    p = np.minimum(np.array([test.p for test in tests]) * max(inside.sum(), 1), 1)
    selected = inside & (p < settings.selection_p)
    counts = {"selected": selected.sum(), "inside": inside.sum()}
    notes.add("multisensory.selected-contacts", np.sum(~selected), is_routine=bool(selected.any()), **counts)
    rows = pd.DataFrame({"channel": sensors["channel"], "selected": selected})
    return rows.assign(response=[test.estimate for test in tests], response_p=p)
