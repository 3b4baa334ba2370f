"""What `coupling` stores."""

from dataclasses import dataclass

import pandas as pd

from bids_app.results import ALPHA, Details, Result, Table

Z, BY_PHASE, WAVE = "z", "amplitude by phase", "wave"
"""Are the quantities of a participant's further arrays."""
SHARP, SPIKES, EVOKED = "sharp waves or harmonics", "spikes or large transients", "an evoked response"
"""Are what a `note` may name. Several are joined by semicolons."""
CAUSES = SHARP, SPIKES, EVOKED

SUMMARY_COLUMNS = {
    "condition": "The condition, or all for the whole recording.",
    "channel": "The channel.",
    "phase_frequency": "The middle of the slow band at the channel's strongest point, in Hz.",
    "amplitude_frequency": "The middle of the fast band there, in Hz.",
    "index": "The mean vector length over the mean amplitude. Amplitude that swings by 20 % gives 0.1.",
    "z": "By how many of the surrogates' standard deviations the squared index exceeds their mean.",
    "p_corrected": "Corrected for all channels and frequencies of the condition.",
    "preferred_phase": "The slow phase with the largest fast amplitude, in radians; 0 is the wave's peak.",
    "n": "How many segments count.",
    "locked_share": "The share of the fast band's power that survives averaging by the slow phase.",
    "note": "What could have made this point without any coupling of two rhythms.",
}


@dataclass(frozen=True)
class CouplingDetails(Details):
    conditions: list[str]
    contrasts: dict[str, dict[str, float]]
    seconds: float
    """Is the length of a segment."""
    phase_bands: list[list[float]]
    """Gives the edges in Hz of each slow band."""
    amplitude_widths: list[float]
    """Gives for each slow band how wide the fast bands are, in Hz; the widest, if they differ."""
    confounded: list[str] | None = None
    """Names the conditions that come in too few turns for a contrast to be told from passing time."""


def summary_table(rows: pd.DataFrame) -> Table:
    return Table(rows[list(SUMMARY_COLUMNS)], "The strongest point of each channel.", SUMMARY_COLUMNS)


def flagged(summary: pd.DataFrame, cause: str = "") -> pd.DataFrame:
    """Return the rows whose note names a cause, or any, less those whose test found no coupling."""
    notes = summary["note"].fillna("").astype(str)
    is_named = notes.str.contains(cause or "|".join(CAUSES))
    return summary[is_named & ~(summary["p_corrected"].astype(float) > ALPHA)]


def conditions_of(result: Result) -> list[str]:
    return CouplingDetails.of(result).conditions
