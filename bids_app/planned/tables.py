"""The stored form of a participant's planned measures."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from bids_app.results import Details, Result

MEASURES, COURSES, TOPOGRAPHIES, TRIALS = "measures", "courses", "topographies", "trials"
CONTACTS, HELD_OUT = "members", "heldout"
CONDITION, CONTRAST = "condition", "contrast"
_SIDECAR_KEYS = ("Description", "Sources", "Parameters", "FormatVersion", "Fingerprint")
ABOUT = {
    MEASURES: "Each planned measure, for each condition at each region.",
    COURSES: "The time course or the spectrum that each planned measure is taken from.",
    TOPOGRAPHIES: "Each planned measure at every channel; for links, the mean of the channel's pairs.",
    CONTACTS: "The contacts that make up each region of each planned measure.",
    HELD_OUT: "The value of each chosen contact in the half of the recording that did not choose it.",
}
COLUMNS = {
    "measure": "The planned measure.",
    "condition": "The term, condition or contrast; n/a for a whole recording.",
    "region": "The region, channel or atlas label.",
    "mean": "The mean within the window and the band. Power is averaged first, and then given in dB.",
    "se": "Its standard error from blocks of time, which is the standardized measurement error.",
    "unit": "The unit of the mean, its error and the peak.",
    "n": "How many trials or windows it rests on; for a contrast, those of its rarest part.",
    "p": "Two-sided, against `null`, and not corrected. With a `control` it is the larger of the two.",
    "note": "Why a value is missing, or what else to know of it.",
    "peak": "The highest local peak of the measure's polarity within the window.",
    "peak_time": "Its time, in s.",
    "half_area_time": "The time, in s, that halves the area on that side of zero.",
    "onset": "The time, in s, at which the response first reaches half of that peak.",
    "onset_low": "The lower end of the onset's 95 % interval, from resampling blocks of time.",
    "onset_high": "The upper end.",
    "ci_low": "The lower end of the mean's 95 % confidence interval.",
    "ci_high": "The upper end.",
    "statistic": "Student's t against `null`.",
    "df": "Its degrees of freedom, which count blocks of time and not trials.",
    "p_corrected": "Corrected by Holm's method for all rows of its `kind`.",
    "kind": "condition or contrast.",
    "null": "The value without any effect; n/a if there is none.",
    "control": "The mean on another scale or against another baseline, on which an effect must hold too. "
    "For connectivity and coupling it is the estimate that the amount of data does not bias.",
    "channels": "How many channels the region has here.",
    "time": "In s.",
    "frequency": "In Hz.",
    "value": "In the measure's unit.",
    "channel": "The channel.",
    "half": "The half of the recording that chose the contact, 1 or 2.",
    "share": "1 for a plain member; for a contact that was chosen by response, the share of the two halves "
    "of the recording that chose it.",
}


@dataclass(frozen=True)
class PlannedDetails(Details):
    planned: dict[str, Any] | None = None
    """Holds the stored `MeasurePlan`."""
    why_no_group_test: dict[str, str] | None = None
    """Says for some conditions why the group cannot test them against their null."""
    controlled: list[str] | None = None
    """Names the conditions whose differences must hold on the column `control` too."""
    absent_channels: dict[str, list[str]] | None = None
    """Names the channels of each region that the result lacks or, in a group, that every result does."""
    trial_columns: dict[str, list[str]] | None = None
    """Gives the measure and the region of each such column of `_trials.tsv`."""
    network_axes: list[str] | None = None
    """Names the axes of what was measured, if that is links or a comodulogram."""


def has_planned(result: Result) -> bool:
    return bool(PlannedDetails.of(result).planned)


def events_column(name: str, trial_columns: Collection[str]) -> str:
    """Return what `_trials.tsv` calls a column of events.tsv, whose name may be one of ours."""
    return f"{name}_" if name in ("condition", "run", "masked", *_SIDECAR_KEYS, *trial_columns) else name
