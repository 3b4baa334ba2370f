"""The participant step of `multisensory`."""

from itertools import product

import numpy as np
import pandas as pd

from bids_app.analyses.job import Job
from bids_app.analyses.multisensory.estimability import diagnose, require_trials
from bids_app.analyses.multisensory.models import Models
from bids_app.analyses.multisensory.outputs import ModelDetails, tables_of
from bids_app.analyses.multisensory.responses import cut_responses, early_response
from bids_app.analyses.multisensory.selection import select_contacts
from bids_app.analyses.multisensory.settings import Multisensory
from bids_app.analyses.multisensory.trials import audiovisual, pair_trials
from bids_app.anatomy.sensors import sensor_table
from bids_app.dataset.tables import MISSING
from bids_app.dataset.task_data import TaskData
from bids_app.derivatives.columns import CALIBRATED, PUBLISHED
from bids_app.derivatives.quantities import Quantity
from bids_app.derivatives.result import Curve, Result
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool, Float, within
from bids_app.numerics.regression.deconvolution import jackknife_error
from bids_app.numerics.regression.interaction import KERNELS, TrialDesign
from bids_app.preprocess.power import POWER_RATE
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import whole_trials


def run(job: Job, settings: Multisensory) -> Result:
    listed = pair_trials(job.events, settings, job.notes)
    planned = _design(listed[listed["reason"] == ""], settings, POWER_RATE)[0]  # fails before the slow part
    source = (
        job.voltage(Defaults(), resample=POWER_RATE)
        if settings.signal == "voltage"
        else job.power(settings.signal)
    )
    sensors, unit = (
        (source.sensors, source.unit) if isinstance(source, Signal) else (source.voltage.sensors, "%")
    )
    timeline = source.timeline
    wanted = listed.index[listed["reason"] == ""]
    onsets = timeline.locate(listed["run"][wanted].to_numpy(), listed["onset"][wanted].to_numpy())
    span = min(settings.baseline[0], planned.times[0]), max(settings.baseline[1], planned.times[-1])
    whole = whole_trials(timeline, source.valid, onsets, span, job.notes)
    listed.loc[wanted[~whole], "reason"] = "touches an artefact, a gap or the edge of a run"

    trials = listed.loc[wanted[whole]].reset_index(drop=True)
    onsets = onsets[whole]
    design, fitted = _design(trials, settings, timeline.rate)
    diagnosis = diagnose(design, fitted, job.notes)
    _check_baseline(listed, settings, job.notes)
    indices = onsets.index(design.lags), onsets.index(timeline.lags(settings.baseline))
    responses = cut_responses(source, *indices, trials["run"].to_numpy())
    models = {
        variant: Models(design, trials, fitted, own, variant, settings.folds)
        for variant, own in responses.items()
    }

    selection = select_contacts(sensors, responses[CALIBRATED], design, settings, job.notes)
    summary = pd.concat([selection.join(own.summary()).assign(**_alone(own)) for own in models.values()])
    cells = cell_means(trials, {v: early_response(own, design) for v, own in responses.items()}, selection)
    rows = {"summary": _ordered(summary), "design": diagnosis, "trials": _listing(listed), "responses": cells}
    if settings.outcome:
        rows["reports"] = _reports(listed)
    tables = {"sensors": sensor_table(sensors)} | tables_of(rows, unit)
    curves = _curves(models[CALIBRATED], unit) | _curves(models[PUBLISHED], unit)
    return Result(tables, curves, details=ModelDetails(unit, models[CALIBRATED].model).stored())


def preview(task_data: TaskData, settings: Multisensory, notes: Notes) -> list[str]:
    trials = pair_trials(task_data.events, settings, notes).query("reason == ''")
    both = audiovisual(trials)
    rows = diagnose(*_design(trials, settings, POWER_RATE), notes)
    spread = (
        f"asynchronies from {trials['asynchrony'][both].min():.3g} to "
        f"{trials['asynchrony'][both].max():.3g} s"
    )
    models = rows.groupby("model").max().itertuples()
    return [
        f"{counted(both.sum(), 'audiovisual trial')}, {spread}; {np.sum(~both)} with one modality",
        *(
            f"{row.Index} model: rank {row.rank} of {row.regressors}, variance inflation {row.vif:.2f}"
            for row in models
        ),
    ]


def cell_means(trials: pd.DataFrame, early: dict[str, Float], selection: pd.DataFrame) -> pd.DataFrame:
    """early: for each variant, the response (trials, channels) without deconvolution."""
    both = audiovisual(trials)
    chosen = selection["selected"].to_numpy()
    frames = []
    for variant, values in early.items():
        cells = pd.DataFrame(
            values[both][:, chosen],
            pd.MultiIndex.from_frame(trials[both][["condition", "exemplar", "outcome"]]),
            selection["channel"][chosen],
        )
        long = (
            cells.stack().astype(float).groupby(["channel", "condition", "exemplar", "outcome"], sort=False)
        )
        frames.append(long.agg(n="size", response="mean").reset_index().assign(variant=variant))
    return pd.concat(frames, ignore_index=True)


def _design(trials: pd.DataFrame, settings: Multisensory, rate: float) -> tuple[TrialDesign, Bool]:
    fitted = audiovisual(trials) | (settings.unisensory == "fit")
    require_trials(trials, fitted)
    return TrialDesign(
        trials["asynchrony"].to_numpy(), trials["heard"].to_numpy(), rate, settings.spans
    ), fitted


def _check_baseline(trials: pd.DataFrame, settings: Multisensory, notes: Notes) -> None:
    early = trials["asynchrony"] < settings.baseline[1]
    ends = (trials["onset"] + trials["asynchrony"].fillna(0).clip(lower=0)).groupby(trials["run"]).shift()
    crowded = ends + settings.kernel_length > trials["onset"] + settings.baseline[0]
    for mask, what in ((early, "the visual onset"), (crowded, "the previous trial's response")):
        if mask.any():
            notes.warn(
                f"The baseline holds {what} in {counted(mask.sum(), 'trial')}. Consider another 'baseline'."
            )


def _unisensory(models: Models) -> dict[str, tuple[Float, int]]:
    """The averages of the held-out trials, from their onset on."""
    heard = models.trials["heard"].to_numpy()
    after = within(models.design.times, (0, models.design.spans.kernel))
    chosen = {"auditory": ~models.fitted & heard, "visual": ~models.fitted & ~heard}
    return {
        name: (models.responses.mean(own)[:, after], int(own.sum()))
        for name, own in chosen.items()
        if own.any()
    }


def _alone(models: Models) -> dict[str, Float]:
    early = slice(1, len(models.design.early("auditory")) + 1)
    return {f"{name}_alone": mean[:, early].mean(axis=1) for name, (mean, _) in _unisensory(models).items()}


def _curves(models: Models, unit: str) -> dict[str, Curve]:
    design = models.design
    n = int(models.fitted.sum())
    main = Quantity.PUBLISHED if models.variant == PUBLISHED else Quantity.ESTIMATE

    def from_onset(values: Float, n: int = n) -> Curve:
        return Curve(values, np.arange(values.shape[1]) / design.rate, n, unit)

    coefficients = {main: models.coefficients}
    if models.variant == CALIBRATED:
        coefficients[Quantity.STANDARD_ERROR] = jackknife_error(models.replicates)
        coefficients[Quantity.ADDITIVE] = models.fit(models.fitted, "additive")
    curves = {}
    for (quantity, values), kernel in product(coefficients.items(), KERNELS):
        sticks = values[design.places[kernel]].T
        if np.isfinite(sticks).any() or quantity is not Quantity.ADDITIVE:
            curves[quantity.of(kernel)] = from_onset(np.pad(sticks, ((0, 0), (1, 0))))
    for name, values in models.comparison.curves.items():
        label = name if name == "measured" else f"{name} prediction"
        curves[main.of(label)] = Curve(values, design.times, models.comparison.n, unit)
    if models.variant == CALIBRATED:
        curves |= {Quantity.ALONE.of(name): from_onset(*mean) for name, mean in _unisensory(models).items()}
    return curves


def _ordered(summary: pd.DataFrame) -> pd.DataFrame:
    last = ["response", "response_p"]
    return summary[["channel", "variant", *summary.columns.drop(["channel", "variant", *last]), *last]]


def _listing(trials: pd.DataFrame) -> pd.DataFrame:
    modality = np.where(audiovisual(trials), "audiovisual", np.where(trials["heard"], "auditory", "visual"))
    rows = trials.assign(run=trials["run"] + 1, modality=modality, included=trials["reason"] == "")
    rows["asynchrony"] = rows["asynchrony"].where(rows["heard"])
    return rows[
        ["run", "onset", "modality", "asynchrony", "condition", "exemplar", "outcome", "included", "reason"]
    ]


def _reports(trials: pd.DataFrame) -> pd.DataFrame:
    answered = trials[trials["outcome"] != MISSING]
    counts = pd.crosstab(answered["condition"], answered["outcome"]).stack().rename("n").reset_index()
    return counts.assign(share=counts["n"] / counts.groupby("condition")["n"].transform("sum"))
