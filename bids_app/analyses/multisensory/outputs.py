"""What `multisensory` stores besides its curves, and reading it back."""

from dataclasses import dataclass

import pandas as pd

from bids_app.anatomy.sensors import SENSOR_COLUMNS
from bids_app.derivatives.columns import described
from bids_app.derivatives.details import Details
from bids_app.derivatives.result import Result, Table
from bids_app.numerics.arrays import Bool
from bids_app.numerics.regression.interaction import KERNELS

_ABOUT = {
    "summary": "Amplitudes, errors and class of each contact, in both variants.",
    "design": "What the asynchronies allow each model to estimate.",
    "trials": "Every trial, and why it was left out if it was.",
    "responses": "The selected contacts' mean response in each cell of the design, without deconvolution.",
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
    for name in KERNELS:
        columns[name] = f"The mean of the {name} kernel over amplitude_length, in {unit}."
        columns[f"{name}_alone"] = f"The amplitude of the average of held-out {name}-only trials, in {unit}."
        for half in (1, 2):
            columns[f"{name}_half{half}"] = f"The {name} amplitude from half {half} of the trials, in {unit}."
    return described(rows, _ABOUT, columns)


def selected(result: Result) -> Bool:
    """(channels,), of a participant's result."""
    return result.table("summary")["selected"].to_numpy()[: len(result.channels)]


def mean_responses(cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """From the rows of `_responses.tsv`, each contact's mean response over everything but these keys."""
    contact = [column for column in ("participant", "channel") if column in cells]
    sums = cells.assign(response=cells["response"] * cells["n"]).groupby([*contact, *keys], as_index=False)
    rows = sums[["response", "n"]].sum()
    return rows.assign(response=rows["response"] / rows["n"])
