"""The summary of `timefrequency`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bids_app.analyses.inference import CALIBRATED, SHARED_COLUMNS
from bids_app.derivatives.result import Map, Table

_COLUMNS = SHARED_COLUMNS | {
    "measure": "power, in percent change; or coherence, as pairwise phase consistency.",
    "peak": "The map's value of largest magnitude.",
    "peak_time": "Its time, in s.",
    "peak_frequency": "Its frequency, in Hz.",
}


def summary_table(channels: list[str], conditions: list[str], maps: Mapping[str, Map]) -> Table:
    frames = []
    for name in conditions:
        for measure, item in {"power": maps[name], "coherence": maps[f"{name} (ppc)"]}.items():
            flat = item.data.reshape(len(channels), -1)
            peak = np.abs(np.nan_to_num(flat)).argmax(axis=1)
            frequency, time = np.unravel_index(peak, item.data.shape[1:])
            where = {"peak_time": item.times[time], "peak_frequency": item.frequencies[frequency]}
            own = {
                "channel": channels,
                "condition": name,
                "measure": measure,
                "peak": flat[np.arange(len(flat)), peak],
            }
            frames.append(pd.DataFrame(own | where | {"n": item.n, "variant": CALIBRATED}))
    return Table(pd.concat(frames, ignore_index=True), "The peak of each map at each channel.", _COLUMNS)
