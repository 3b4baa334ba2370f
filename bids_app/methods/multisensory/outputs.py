"""What `multisensory` stores besides its curves, and reading it back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import SENSOR_COLUMNS
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.regression.interaction import KERNELS
from bids_app.results.columns import CALIBRATED, PUBLISHED, described
from bids_app.results.details import Details
from bids_app.results.labels import Quantity
from bids_app.results.result import Curve, Result, Table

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
    """For a participant, the fuller model that could be estimated."""
    participants: list[str] | None = None
    """For the group. Its tables also hold those who have no selected contact."""


def tables_of(rows: dict[str, pd.DataFrame], unit: str) -> dict[str, Table]:
    columns = _COLUMNS | {
        "response": f"The mean after auditory onset, over amplitude_length, in {unit}.",
        "error_additive": f"The additive model's mean absolute error, in {unit}.",
        "error_interaction": f"The interaction model's mean absolute error, in {unit}.",
    }
    columns |= {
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
    """(channels,), of a participant's result."""
    return result.table("summary")["selected"].to_numpy()[: len(result.channels)]


def peak_rows(curves: Mapping[str, Curve], at_contacts: Callable[[str], Float]) -> pd.DataFrame:
    """The rows of `_peaks.tsv`. at_contacts: gives a curve at the selected contacts, (contacts, times)."""
    rows = []
    for variant, quantity in {CALIBRATED: Quantity.ESTIMATE, PUBLISHED: Quantity.PUBLISHED}.items():
        for name in (*KERNELS, "measured", "additive prediction", "interaction prediction"):
            if (stored := quantity.of(name)) not in curves:
                continue
            times = curves[stored].times
            times, traces = times[times >= 0], np.nan_to_num(at_contacts(stored)[:, times >= 0])
            if len(traces := traces[traces.any(axis=1)]):
                mean, own_times = traces.mean(axis=0), times[np.abs(traces).argmax(axis=1)]
                peak = np.abs(mean).argmax()
                rows.append((name, variant, mean[peak], times[peak], np.median(own_times), len(traces)))
    return pd.DataFrame(
        rows, columns=["curve", "variant", "peak", "peak_time", "median_peak_time", "contacts"]
    )


def mean_responses(cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """From the rows of `_responses.tsv`, each contact's mean response over everything but these keys."""
    contact = [column for column in ("participant", "channel") if column in cells]
    sums = cells.assign(response=cells["response"] * cells["n"]).groupby([*contact, *keys], as_index=False)
    rows = sums[["response", "n"]].sum()
    return rows.assign(response=rows["response"] / rows["n"])
