"""What `multisensory` stores besides its curves, and reading it back."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import SENSOR_COLUMNS
from bids_app.methods.multisensory.models import PREDICTIONS
from bids_app.numerics.arrays import Bool
from bids_app.numerics.regression.interaction import KERNELS
from bids_app.results import CALIBRATED, PUBLISHED, Details, Label, LabelledArray, Quantity, Result, Table
from bids_app.results.columns import described

QUANTITIES = {CALIBRATED: Quantity.ESTIMATE, PUBLISHED: Quantity.PUBLISHED}
"""Gives the quantity under which each variant's curves are stored."""
_ABOUT = {
    "summary": "Amplitudes, errors and class of each contact, in both variants.",
    "design": "What the asynchronies allow each model to estimate.",
    "trials": "Every trial, and why it was left out if it was.",
    "responses": "The selected contacts' mean response in each cell of the design, without deconvolution.",
    "peaks": "The peak of each curve's mean over the selected contacts; a description.",
    "reports": "The perceptual reports in each condition.",
}
_COLUMNS = SENSOR_COLUMNS | {
    "selected": "Whether the contact lies in the region and responds.",
    "response_p": "For the response against baseline, Bonferroni-corrected for the contacts in the region.",
    "interaction_p": "Two-sided, from a jackknife over trials; not corrected for the number of contacts.",
    "interaction_peak_time": "The time of the interaction's largest magnitude, in s.",
    "class": "subadditive or superadditive if interaction_p is under 0.05, else additive.",
    "note": "Why a calibrated row has no interaction_p. The group's tests then leave its interaction out.",
    "model": "additive or interaction.",
    "term": "The kernel.",
    "events": "How many trials enter the fit.",
    "regressors": "How many sticks the model has.",
    "rank": "The model's rank.",
    "vif": "The kernel's largest variance inflation factor; n/a if the rank falls short.",
    "run": "The run's place among the unit's runs, from 1.",
    "onset": "Of the sound, or of the picture if there is no sound, in s.",
    "modality": "audiovisual, auditory or visual.",
    "asynchrony": "Visual minus auditory onset, in s.",
    "exemplar": "The stimulus exemplar.",
    "outcome": "The perceptual report.",
    "included": "Whether the trial was analysed.",
    "reason": "Why it was not.",
    "curve": "A kernel, the measured audiovisual average, or a model's prediction of it.",
    "peak_time": "The time of that value, in s.",
    "median_peak_time": "The median over the contacts of each one's own time of peak, in s.",
    "contacts": "How many contacts are selected.",
    "share": "The share of the condition's trials with this report.",
}


@dataclass(frozen=True)
class ModelDetails(Details):
    unit: str
    model: str | None = None
    """Names, for a participant, the fuller model that could be estimated."""
    participants: list[str] | None = None
    """Lists the people of a group result, whose tables also hold those who have no selected contact."""
    models_time: bool | None = None
    """Says whether the calibrated kernels, of any participant, were allowed to change over the session."""


def tables_of(rows: dict[str, pd.DataFrame], unit: str) -> dict[str, Table]:
    """Describe some rows, which go by the suffix of their file, for responses in this unit."""
    columns = _COLUMNS | {
        "response": f"The mean after auditory onset, over amplitude_length, in {unit}.",
        "response_detrended": f"The calibrated response less its slow change over the trials, in {unit}.",
        "error_additive": f"The additive model's mean absolute error, in {unit}.",
        "error_interaction": f"The interaction model's mean absolute error, in {unit}.",
        "peak": f"The value of largest magnitude from the onset on, in {unit}.",
        "audiovisual_measured": f"The audiovisual average's mean over amplitude_length, in {unit}.",
        "audiovisual_predicted": f"The same as the fuller model predicts it, in {unit}.",
    }
    for name in KERNELS:
        columns[name] = f"The mean of the {name} kernel over amplitude_length, in {unit}."
        columns[f"{name}_alone"] = f"The amplitude of the average of held-out {name}-only trials, in {unit}."
        for half in (1, 2):
            columns[f"{name}_half{half}"] = f"The {name} amplitude from half {half} of the trials, in {unit}."
    return described(rows, _ABOUT, columns)


def selected(result: Result) -> Bool:
    """Mark the selected (channels,) of a participant's result."""
    return result.table("summary")["selected"].to_numpy()[: len(result.channels)]


def peak_rows(curves: Mapping[Label, LabelledArray], chosen: Bool | slice = slice(None)) -> pd.DataFrame:
    """Return the rows of `_peaks.tsv`, from curves (contacts, times) at the chosen contacts."""
    rows, names = [], (*KERNELS, "measured", *PREDICTIONS.values())
    for (variant, quantity), name in product(QUANTITIES.items(), names):
        curve = curves.get(Label(name, quantity))
        if curve is None:
            continue
        after = curve.times >= 0
        times, traces = curve.times[after], np.nan_to_num(curve.data[chosen][:, after])
        traces = traces[traces.any(axis=1)]
        if len(traces):
            mean, peak_times = traces.mean(axis=0), times[np.abs(traces).argmax(axis=1)]
            peak = np.abs(mean).argmax()
            rows.append((name, variant, mean[peak], times[peak], np.median(peak_times), len(traces)))
    columns = ["curve", "variant", "peak", "peak_time", "median_peak_time", "contacts"]
    return pd.DataFrame(rows, columns=columns)


def mean_responses(cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Average each contact's rows of `_responses.tsv` over everything but these keys."""
    contact = cells.filter(["participant", "channel"]).columns
    sums = cells.assign(response=cells["response"] * cells["n"]).groupby([*contact, *keys], as_index=False)
    rows = sums[["response", "n"]].sum()
    return rows.assign(response=rows["response"] / rows["n"])
