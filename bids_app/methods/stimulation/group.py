"""The group level of `stimulation`. Patients share no sites, so it counts connections between regions."""

from collections.abc import Iterator

import pandas as pd

from bids_app.group.alignment import channel_keys
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure
from bids_app.methods.stimulation.outputs import SHARE, tables, tested_rows
from bids_app.methods.stimulation.settings import Stimulation
from bids_app.results import ALPHA, Result

_REGIONS = ["site_region", "channel_region"]


def measures(cohort: Cohort, settings: Stimulation) -> Iterator[Measure]:
    """Offer the share of the sites to which a contact responds. It is averaged and compared, not tested."""
    yield Measure(SHARE, null=None)


def outputs(averages: Averages, settings: Stimulation) -> Result:
    """Add the share of significant connections between each two regions, with the patient as the unit."""
    parts = [_tested_pairs(result).assign(participant=label) for label, result in averages.cohort.results()]
    by_patient = (
        pd.concat(parts)
        .groupby([*_REGIONS, "participant"])
        .agg(tested=("passes", "size"), significant=("passes", "sum"), peak_time=("peak_time", "median"))
    )
    by_patient["share"] = by_patient["significant"] / by_patient["tested"]
    by_patient["responds"] = by_patient["significant"] > 0
    connections = by_patient.groupby(_REGIONS).agg(
        participants=("tested", "size"),
        participants_responding=("responds", "sum"),
        tested=("tested", "sum"),
        significant=("significant", "sum"),
        share=("share", "mean"),
        median_peak_time=("peak_time", "median"),
    )
    return averages.result(tables(connections=connections.reset_index()))


def _tested_pairs(result: Result) -> pd.DataFrame:
    """Return a participant's tested connections with their regions, and the peak time of those that pass."""
    rows, sites = tested_rows(result), result.table("sites")
    site_regions = dict(zip(sites["term"], channel_keys(sites, by_name=False), strict=True))
    channel_regions = dict(zip(result.channels, channel_keys(result.sensors, by_name=False), strict=True))
    passes = rows["p_corrected"] <= ALPHA
    return pd.DataFrame(
        {
            "site_region": rows["term"].map(site_regions),
            "channel_region": rows["channel"].map(channel_regions),
            "passes": passes,
            "peak_time": rows["peak_time"].where(passes),
        }
    )
