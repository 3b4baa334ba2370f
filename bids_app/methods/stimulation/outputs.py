"""Describes what `stimulation` stores besides its curves."""

from dataclasses import dataclass

import pandas as pd

from bids_app.anatomy.sensors import SENSOR_COLUMNS
from bids_app.results import ALPHA, Details, Label, Result, Table
from bids_app.results.columns import SHARED_COLUMNS

SHARE = Label("share of sites", "responsive")
"""Labels the share of the sites to which each channel responds."""
LEAST_PULSES = 6
"""With n trials no exact p is under 2 / 2**n, so fewer than these cannot reach 0.05."""

_COLUMNS = {
    "site": "The stimulated contacts, in either order.",
    "term": "The name of the site's curve, which includes the current if the site had several.",
    "current": "In mA.",
    "peak": "The mean's largest peak or trough within peak_window, against its baseline.",
    "peak_time": "The time of that peak, in s.",
    "late_peak": "The largest peak or trough after peak_window.",
    "late_peak_time": "The time of that peak, in s.",
    "unit": "The unit of the peaks.",
    "score": "The sum of the projections of the trials' shapes onto each other, over its SD under the null.",
    "p": "For a shape that the trials share, by flipping their signs; not corrected.",
    "p_site": "The same, corrected for the channels of this site.",
    "p_corrected": "The same, corrected for all sites and channels together.",
    "note": "Why the connection does not count as tested.",
    "distance": "From the middle of the site to the channel, in mm.",
    "pulses": "How many usable pulses the site had.",
    "tested": "How many connections were tested, with enough pulses to be significant.",
    "significant": "How many of them have a p_corrected of 0.05 or less.",
    "site_region": "The atlas region of the site.",
    "channel_region": "The atlas region of the recording channel.",
    "participants": "How many participants have a tested connection between these regions.",
    "participants_responding": "How many of them have a significant one.",
    "share": "The share of significant connections, as the mean over those participants.",
    "median_peak_time": "The median over participants of their significant connections' median, in s.",
}
_ABOUT = {
    "summary": "The response to each site at each channel that was not stimulated.",
    "sites": "Each stimulated site, which lies midway between its contacts.",
    "connections": "The connections between regions, from the stimulated one to the recording one.",
}


@dataclass(frozen=True)
class StimulationDetails(Details):
    reference: str = ""
    """Says in words what the trials were referenced to."""
    rate: float = 0.0
    baseline: tuple[float, float] = (0.0, 0.0)


def are_tested(summary: pd.DataFrame) -> pd.Series:
    """Mark the rows of a summary whose test could have rejected.

    The flips are random, so a p may fall just under its exact floor. Such a test did reject, and counts.
    """
    p = summary["p_corrected"]
    return p.notna() & ((summary["n"] >= LEAST_PULSES) | (p <= ALPHA))


def tested_rows(result: Result) -> pd.DataFrame:
    """Return the rows of a participant's summary whose test could have rejected."""
    summary = result.table("summary")
    return summary[are_tested(summary)]


def tables(**rows: pd.DataFrame) -> dict[str, Table]:
    """Describe some tables, which go by their file suffix."""
    columns = SENSOR_COLUMNS | SHARED_COLUMNS | _COLUMNS
    return {suffix: Table(rows[suffix].reset_index(drop=True), _ABOUT[suffix], columns) for suffix in rows}
