"""The participant step of `multisensory`."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import sensor_table
from bids_app.dataset.tables import MISSING
from bids_app.methods.job import Job
from bids_app.methods.multisensory.conditions import replicate_arrays
from bids_app.methods.multisensory.estimability import diagnose, trial_design, with_enough_trials
from bids_app.methods.multisensory.gappy import GappyModels
from bids_app.methods.multisensory.models import Models
from bids_app.methods.multisensory.order import model_of_time
from bids_app.methods.multisensory.outputs import QUANTITIES, ModelDetails, peak_rows, tables_of
from bids_app.methods.multisensory.responses import cut_responses, early_response, select_contacts
from bids_app.methods.multisensory.settings import Multisensory
from bids_app.methods.multisensory.trials import audiovisual, first_events, pair_trials
from bids_app.methods.single_trials import SingleTrials
from bids_app.methods.usage import note_unestimated, usage_tables
from bids_app.numerics.arrays import Float, within
from bids_app.numerics.averages import mean_and_error
from bids_app.numerics.regression.deconvolution import jackknife_error
from bids_app.numerics.regression.habituation import without_slow_change
from bids_app.numerics.regression.interaction import KERNELS, TrialDesign
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.power import POWER_RATE, Power
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets, whole_trials
from bids_app.results import (
    CALIBRATED,
    PUBLISHED,
    Label,
    LabelledArray,
    Notes,
    Quantity,
    Result,
    at_channels,
    counted,
)

_MOST_COVERED = 0.5
_CROWDED = (
    "the previous trial's kernels cover most of the baseline, whose error would pass for an interaction; "
    "move 'baseline' closer to the sound, or shorten 'kernel_length'"
)


def run(job: Job, settings: Multisensory) -> Result:
    """Fit the auditory, visual and interaction kernels at every contact, and compare the two models."""
    job.honours_gaps = True
    listed = pair_trials(job.events, settings, job.notes)
    wanted = listed[listed["reason"] == ""]
    planned, _ = trial_design(wanted, settings, POWER_RATE)  # fails before the slow part
    source, sensors, unit = _voltage_or_power(job, settings)
    trials, onsets = _keep_whole_trials(listed, source, planned, settings, job)
    design, fitted = trial_design(trials, settings, source.timeline.rate)
    diagnosis = diagnose(design, fitted, job.notes)
    crowded = _check_baseline(listed, settings, job.notes)

    window, baseline = onsets.index(design.lags), onsets.index(source.timeline.lags(settings.baseline))
    kept = source.gaps.spare(onsets, source.timeline.lags(_span(design, settings)), len(sensors))
    kept = with_enough_trials(kept, trials)
    responses = cut_responses(source, window, baseline, trials["run"].to_numpy(), kept)
    models = Models if kept.all() else GappyModels
    calibrated = models(design, trials, fitted, responses[CALIBRATED], CALIBRATED, settings.folds)
    if calibrated.model == "interaction":
        habituation, confounded = model_of_time(design, trials, fitted, job.notes)
        calibrated = replace(calibrated, habituation=habituation, why_no_test=crowded or confounded)
    published = models(design, trials, fitted, responses[PUBLISHED], PUBLISHED, settings.folds)
    selection = select_contacts(sensors, responses[CALIBRATED], design, settings, job.notes)
    outlasting = list(selection["channel"][calibrated.outlasting(selection["selected"].to_numpy())])
    if outlasting:
        job.notes.add(
            "multisensory.response-outlasts-kernel", contacts=outlasting, seconds=settings.kernel_length
        )

    curves = _curves(calibrated, sensors, unit) | _curves(published, sensors, unit)
    _, error = mean_and_error(calibrated.responses.values[calibrated.comparison.trials])
    curves[Label("measured").error] = replace(curves[Label("measured")], data=error)
    summary = pd.concat([_summary_rows(calibrated, selection), _summary_rows(published, selection)])
    first, last = ["channel", "variant"], ["response", "response_p", "note"]
    rows = {
        "summary": summary[[*first, *summary.columns.drop(first + last), *last]],
        "design": diagnosis,
        "trials": _trial_rows(listed),
        "responses": pd.concat([_cell_means(calibrated, selection), _cell_means(published, selection)]),
        "peaks": peak_rows(curves, selection["selected"].to_numpy()),
    }
    if settings.outcome:
        rows["reports"] = _report_rows(listed)
    tables = {"sensors": sensor_table(sensors)} | tables_of(rows, unit)
    channels = sensors["channel"].tolist()
    tables |= usage_tables(channels, kept.mean(axis=1), "trials", job.notes)
    is_unknown = (np.isfinite(calibrated.coefficients).sum(axis=0) == 0) & (kept.mean(axis=1) < 1)
    note_unestimated(channels, is_unknown, "the kernels", job.notes)
    details = ModelDetails(unit, calibrated.model, models_time=bool(calibrated.habituation))
    return Result(tables, curves, replicate_arrays(calibrated), details.stored())


def preview(task_data: TaskData, settings: Multisensory, notes: Notes) -> list[str]:
    trials = pair_trials(task_data.events, settings, notes).query("reason == ''")
    both = audiovisual(trials)
    design, fitted = trial_design(trials, settings, POWER_RATE)
    rows = diagnose(design, fitted, notes)
    if (rows["rank"] == rows["regressors"]).all():
        model_of_time(design, trials, fitted, notes)
    asynchrony = trials["asynchrony"][both]
    spread = f"asynchronies from {asynchrony.min():.3g} to {asynchrony.max():.3g} s"
    lines = [f"{counted(both.sum(), 'audiovisual trial')}, {spread}; {np.sum(~both)} with one modality"]
    for row in rows.groupby("model").max().itertuples():
        rank = f"rank {row.rank} of {row.regressors}"
        lines.append(f"{row.Index} model: {rank}, variance inflation {row.vif:.2f}")
    return lines


def _voltage_or_power(job: Job, settings: Multisensory) -> tuple[Signal | Power, pd.DataFrame, str]:
    """Return the signal to analyse, its sensors, and the unit that the responses will have."""
    if settings.signal == "voltage":
        voltage = job.voltage(Defaults(), resample=POWER_RATE)
        return voltage, voltage.sensors, voltage.unit
    power = job.power(settings.signal)
    return power, power.voltage.sensors, "%"


def _span(design: TrialDesign, settings: Multisensory) -> tuple[float, float]:
    """Return the first and the last time of a trial with its baseline, in s."""
    return min(settings.baseline[0], design.times[0]), max(settings.baseline[1], design.times[-1])


def _keep_whole_trials(
    listed: pd.DataFrame, source: Signal | Power, design: TrialDesign, settings: Multisensory, job: Job
) -> tuple[pd.DataFrame, Onsets]:
    """Return the trials that lie in usable data. The others get their reason, in place in `listed`."""
    wanted = listed.index[listed["reason"] == ""]
    onsets = source.timeline.locate(listed["run"][wanted].to_numpy(), listed["onset"][wanted].to_numpy())
    span = _span(design, settings)
    whole = whole_trials(source.timeline, source.valid, onsets, span, job.notes)
    voltage = source.voltage if isinstance(source, Power) else source
    events, conditions = first_events(job.events, listed.loc[wanted])
    job.trials = SingleTrials.whole(voltage, events, conditions, whole, span)
    listed.loc[wanted[~whole], "reason"] = "touches an artefact, a gap or the edge of a run"
    return listed.loc[wanted[whole]].reset_index(drop=True), onsets[whole]


def _cell_means(models: Models, selection: pd.DataFrame) -> pd.DataFrame:
    """Return the selected contacts' mean response in each cell of the design, without deconvolution."""
    both, chosen = audiovisual(models.trials), selection["selected"].to_numpy()
    factors = ["condition", "exemplar", "outcome"]
    cells = pd.MultiIndex.from_frame(models.trials[both][factors])
    early = early_response(models.responses, models.design)[both][:, chosen]
    kept = ~np.isnan(early)
    wide = pd.DataFrame(np.nan_to_num(early), cells, selection["channel"][chosen])
    long = wide.stack().astype(float).to_frame("response")
    long["detrended"] = np.nan
    if models.variant == CALIBRATED:
        long["detrended"] = without_slow_change(early, _cell_regressors(models.trials[both])).ravel()
    by_cell = long[kept.ravel()].groupby(["channel", *factors], sort=False)
    means = by_cell["response"].agg(n="size", response="mean").reset_index()
    return means.assign(variant=models.variant, response_detrended=by_cell["detrended"].mean().to_numpy())


def _cell_regressors(trials: pd.DataFrame) -> Float:
    """Return indicators (trials, cells) of each condition's reports, and of the exemplars if they recur."""
    factors = [trials["condition"] + "/" + trials["outcome"]]
    if trials["exemplar"].nunique() <= len(trials) / 4:
        factors.append(trials["exemplar"])
    return np.hstack([pd.get_dummies(factor).to_numpy(float) for factor in factors])


def _check_baseline(trials: pd.DataFrame, settings: Multisensory, notes: Notes) -> str:
    """Warn of responses within the baseline, and give the reason against a test if they fill most of it."""
    early = trials["asynchrony"] < settings.baseline[1]
    last_onset = trials["onset"] + trials["asynchrony"].fillna(0).clip(lower=0)
    previous_end = last_onset.groupby(trials["run"]).shift() + settings.kernel_length
    overlapped = previous_end > trials["onset"] + settings.baseline[0]
    if early.any():
        notes.add("multisensory.picture-in-baseline", trials=early.sum())
    if overlapped.any():
        notes.add("multisensory.response-in-baseline", trials=overlapped.sum())
    covered = (previous_end - trials["onset"] - settings.baseline[0]) / np.ptp(settings.baseline)
    return _CROWDED if covered.clip(0, 1).mean() > _MOST_COVERED else ""


def _unisensory(models: Models) -> dict[str, tuple[Float, int]]:
    """Return each modality's average (channels, times from onset) of the held-out trials, and their count."""
    heard = models.trials["heard"].to_numpy()
    after = within(models.design.times, (0, models.design.spans.kernel))
    averages = {}
    for name, trials in (("auditory", ~models.fitted & heard), ("visual", ~models.fitted & ~heard)):
        if trials.any():
            averages[name] = models.responses.mean(trials)[:, after], int(trials.sum())
    return averages


def _summary_rows(models: Models, selection: pd.DataFrame) -> pd.DataFrame:
    rows = selection.join(models.summary())
    early = slice(1, len(models.design.early("auditory")) + 1)
    for name, (average, _) in _unisensory(models).items():
        rows[f"{name}_alone"] = average[:, early].mean(axis=1)
    return rows


def _curves(models: Models, sensors: pd.DataFrame, unit: str) -> dict[Label, LabelledArray]:
    """Return one variant's kernels, its measured and predicted averages, and the unisensory averages."""
    design, quantity, curves = models.design, QUANTITIES[models.variant], {}

    def from_onset(values: Float, n: int) -> LabelledArray:
        return at_channels(values, sensors, unit, n, times=np.arange(values.shape[1]) / design.rate)

    fits = {Label("", quantity): models.coefficients}
    if models.variant == CALIBRATED:
        fits[Label("").error] = jackknife_error(models.replicates)
        fits[Label("", Quantity.ADDITIVE)] = models.fit(models.fitted, "additive")
    for (kind, coefficients), kernel in product(fits.items(), KERNELS):
        sticks = coefficients[design.places[kernel]].T
        if np.isfinite(sticks).any() or kind.quantity != Quantity.ADDITIVE:
            from_zero = np.pad(sticks, ((0, 0), (1, 0)))
            curves[replace(kind, term=kernel)] = from_onset(from_zero, int(models.fitted.sum()))
    n = int(models.comparison.trials.sum())
    for term, values in models.comparison.curves.items():
        curves[Label(term, quantity)] = at_channels(values, sensors, unit, n, times=design.times)
    if models.variant == CALIBRATED:
        for name, (average, n) in _unisensory(models).items():
            curves[Label(name, Quantity.ALONE)] = from_onset(average, n)
    return curves


def _trial_rows(trials: pd.DataFrame) -> pd.DataFrame:
    rows = trials.assign(run=trials["run"] + 1, included=trials["reason"] == "")
    rows["asynchrony"] = rows["asynchrony"].where(rows["heard"])
    labels = ["condition", "exemplar", "outcome"]
    return rows[["run", "onset", "modality", "asynchrony", *labels, "included", "reason"]]


def _report_rows(trials: pd.DataFrame) -> pd.DataFrame:
    answered = trials[trials["outcome"] != MISSING]
    counts = pd.crosstab(answered["condition"], answered["outcome"]).stack().rename("n").reset_index()
    return counts.assign(share=counts["n"] / counts.groupby("condition")["n"].transform("sum"))
