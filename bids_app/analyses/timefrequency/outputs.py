"""What `timefrequency` stores besides its maps."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from bids_app.derivatives.columns import CALIBRATED, SHARED_COLUMNS
from bids_app.derivatives.details import Details
from bids_app.derivatives.quantities import Quantity
from bids_app.derivatives.result import Map, Result, Table

MEASURES = {"power": Quantity.ESTIMATE, "coherence": Quantity.PPC}
_COLUMNS = SHARED_COLUMNS | {
    "measure": "power, in percent change; or coherence, as pairwise phase consistency.",
    "peak": "The map's value of largest magnitude.",
    "peak_time": "Its time, in s.",
    "peak_frequency": "Its frequency, in Hz.",
}


@dataclass(frozen=True)
class MapDetails(Details):
    conditions: list[str]
    """Followed by the contrasts."""


def conditions_of(result: Result) -> list[str]:
    return MapDetails.of(result).conditions


def summary_table(channels: list[str], conditions: list[str], maps: Mapping[str, Map]) -> Table:
    frames = []
    for name in conditions:
        for measure, quantity in MEASURES.items():
            tfr = maps[quantity.of(name)]
            _, frequency, time = peak = tfr.peaks()
            rows = pd.DataFrame({"channel": channels, "condition": name, "measure": measure})
            rows = rows.assign(peak=tfr.data[peak], peak_time=tfr.times[time])
            frames.append(rows.assign(peak_frequency=tfr.frequencies[frequency], n=tfr.n, variant=CALIBRATED))
    return Table(pd.concat(frames, ignore_index=True), "The peak of each map at each channel.", _COLUMNS)
