"""What `decoding` stores."""

from dataclasses import dataclass

import pandas as pd

from bids_app.methods.decoding.outcomes import Outcomes
from bids_app.numerics.arrays import Float
from bids_app.results import Axis, Details, Label, LabelledArray, Table

SCORE, WINDOW, GENERALIZED = Label("score"), Label("score", part="window"), Label("score", "generalized")
EYES, EYES_WINDOW = Label("eyes"), Label("eyes", part="window")
PATTERN, TRAIN_TIME = "pattern", "train_time"

WITH_RUNS = "the outcome is confounded with the runs, so any difference between runs would be decoded"
WITH_TIME = "the outcome is confounded with time, so any slow change in the signal would be decoded"
REPEATS = "the outcomes repeat in a fixed cycle, which leaves too few distinct relabellings"
CONFOUNDS = (WITH_RUNS, WITH_TIME)

_ABOUT = {
    "summary": "How well the whole window predicts the outcome of held-out trials.",
    "scores": "How well each time predicts the outcome of held-out trials.",
    "confusions": "Which class the whole window's model chose for the held-out trials of each class.",
    "predictions": "Each trial's fold, and what the whole window's model predicted without that fold.",
}
_COLUMNS = {
    "participant": "Whose row it is.",
    "session": "The session.",
    "time": "From the event, in s.",
    "score": "The area under the ROC curve or, for a number, Pearson's r; the mean over the folds.",
    "ci_low": "The lower end of the score's 95 % interval; n/a if the design is confounded.",
    "ci_high": "Its upper end.",
    "p": "One-sided, against rotations of the outcomes' sequence.",
    "p_corrected": "One-sided, against the highest score at any time under each rotation of the outcomes.",
    "chance": "The score that is expected without any effect.",
    "n": "How many trials.",
    "eyes_score": "The score of the eye channels or components alone.",
    "eyes_p": "Its p in the whole window, against the same rotations; doubled, as the times are tested too.",
    "eyes_p_corrected": "The eyes' p, corrected over time and then doubled. The summary has the smallest.",
    "note": "Why there is no p.",
    "actual": "The trials' class.",
    "predicted": "The class or the number that the model predicted.",
    "share": "The share of the actual class's trials.",
    "run": "The number of the trial's run.",
    "onset": "In s.",
    "fold": "The fold in which the trial was held out.",
    "outcome": "The trial's class or number.",
    "decision": "The model's output for the second of two classes or, of more, for the trial's own.",
}


@dataclass(frozen=True)
class DecodingDetails(Details):
    classes: list[str]
    """Names the classes. A number has none."""
    counts: list[int]
    """Counts the trials of each class."""
    chance: float
    folds: int
    fold_kind: str
    """Is "runs" or "blocks"."""
    removed: list[str]
    """Names the terms whose responses were taken out."""
    eyes: list[str]
    """Names the channels or components that stand for the eyes, if there are any."""
    relabellings: int = 0
    """Counts the relabellings that the whole window's score was tested against."""
    why_no_test: str = ""


def tables(**rows: pd.DataFrame) -> dict[str, Table]:
    """Describe some tables, which are given by the suffixes of their files."""
    return {suffix: Table(table, _ABOUT[suffix], _COLUMNS) for suffix, table in rows.items()}


def apart_name(label: Label) -> str:
    """Name the array of a score for which training and test trials had their overlap removed apart."""
    return f"apart/{label}"


def score_array(scores: Float, outcomes: Outcomes, *axes: Axis) -> LabelledArray:
    """Label some scores with their axes and their unit."""
    return LabelledArray(scores, axes, "AUC" if outcomes.has_classes else "r", len(outcomes.values))


def confusions(pairs: pd.DataFrame, classes: list[str]) -> pd.DataFrame:
    """Sum rows of `actual`, `predicted` and `n` into one for each two classes, and add their `share`."""
    names = ["actual", "predicted"]
    counts = pairs.astype(dict.fromkeys(names, str)).groupby(names)["n"].sum()
    rows = counts.reindex(pd.MultiIndex.from_product([classes, classes], names=names), fill_value=0)
    table = rows.reset_index()
    return table.assign(share=table["n"] / table.groupby("actual")["n"].transform("sum"))
