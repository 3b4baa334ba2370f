"""The tables of `multisensory`: their columns, and reading them back."""

import pandas as pd

from bids_app.analyses.inference import SHARED_COLUMNS
from bids_app.anatomy.sensors import SENSOR_COLUMNS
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


def table(suffix: str, rows: pd.DataFrame, unit: str) -> Table:
    columns = (
        SENSOR_COLUMNS
        | SHARED_COLUMNS
        | {
            "selected": "Whether the contact lies in the region and responds.",
            "response": f"The mean after auditory onset, over amplitude_length, in {unit}.",
            "response_p": (
                "For the response against baseline, Bonferroni-corrected for the contacts in the region."
            ),
            **{
                kernel: f"The mean of the {kernel} kernel over amplitude_length, in {unit}."
                for kernel in KERNELS
            },
            **{
                f"{k}_half{h}": f"The {k} amplitude from half {h} of the trials, in {unit}."
                for k in KERNELS
                for h in (1, 2)
            },
            **{
                f"{k}_alone": f"The amplitude of the average of held-out {k}-only trials, in {unit}."
                for k in KERNELS[:2]
            },
            "interaction_p": (
                "Two-sided, from a jackknife over trials; not corrected for the number of contacts."
            ),
            "interaction_peak_time": "The time of the interaction's largest magnitude, in s.",
            "error_additive": f"The additive model's mean absolute error, in {unit}.",
            "error_interaction": f"The interaction model's mean absolute error, in {unit}.",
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
    )
    return Table(rows.reset_index(drop=True), _ABOUT[suffix], columns)


def selected(result: Result) -> Bool:
    """For each channel of a participant's result."""
    return result.table("summary")["selected"].to_numpy()[: len(result.channels)]


def mean_responses(cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """From the rows of `_responses.tsv`, each contact's mean response over everything but these keys."""
    contact = [column for column in ("participant", "channel") if column in cells]
    sums = cells.assign(response=cells["response"] * cells["n"]).groupby([*contact, *keys], as_index=False)
    rows = sums[["response", "n"]].sum()
    return rows.assign(response=rows["response"] / rows["n"])
