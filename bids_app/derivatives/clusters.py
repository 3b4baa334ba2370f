"""The stored form of cluster tests: the table `_clusters.tsv`, and a mask of the significant points."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.derivatives.columns import CALIBRATED, SHARED_COLUMNS
from bids_app.derivatives.details import Details
from bids_app.derivatives.result import Result, Table
from bids_app.derivatives.statistics import ALPHA
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.inference.clusters import Clusters

_LISTED = 20
_COLUMNS = {
    "measure": "What was tested.",
    "sign": "1 for a positive cluster or one of F, and -1 for a negative one.",
    "mass": "The sum of the statistic over the cluster.",
    "p": "Corrected for all channels, frequencies and times of the measure.",
    "tmin": "The cluster's first time, in s.",
    "tmax": "Its last time, in s.",
    "fmin": "Its lowest frequency, in Hz.",
    "fmax": "Its highest frequency, in Hz.",
    "channels": "Its channels, separated by commas, those with the most points first.",
    "variant": SHARED_COLUMNS["variant"],
    "n": SHARED_COLUMNS["n"],
}


@dataclass(frozen=True)
class ClusterDetails(Details):
    tested: Sequence[str] = ()
    """The measures that had a cluster test, in the order of the stored masks."""


@dataclass
class ClusterTable:
    """Gathers the clusters of one measure after another."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    masks: dict[str, Bool] = field(default_factory=dict)
    """For each measure, which of its (channels, frequencies, times) lie in a significant cluster."""
    point_p: dict[str, Float] = field(default_factory=dict)
    """Likewise each point's corrected p, for the measures that TFCE tested."""
    extra: dict[str, str] = field(default_factory=dict)
    """The descriptions of further columns, which the caller adds to the rows."""

    def add(
        self, measure: str, clusters: Clusters, channels: list[str], frequencies: Float, times: Float, n: int
    ) -> list[dict[str, Any]]:
        """The clusters lie on (channels, frequencies, times), in Hz and s. Returns the new rows."""
        first = len(self.rows)
        if clusters.point_p is not None:
            self.point_p[measure] = clusters.point_p
        is_significant = clusters.p <= ALPHA
        self.masks[measure] = np.append(is_significant, False)[clusters.labels]
        n_listed = min(max(_LISTED, int(is_significant.sum())), len(clusters.p))
        for index in range(n_listed):
            channel, frequency, time = np.nonzero(clusters.labels == index)
            sizes = np.bincount(channel)
            by_size = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
            row = {
                "measure": measure,
                "sign": int(np.sign(clusters.masses[index])),
                "mass": clusters.masses[index],
                "p": clusters.p[index],
                "tmin": times[time.min()],
                "tmax": times[time.max()],
                "fmin": frequencies[frequency.min()],
                "fmax": frequencies[frequency.max()],
                "channels": ",".join(channels[place] for place in by_size),
                "variant": CALIBRATED,
                "n": n,
            }
            self.rows.append(row)
        return self.rows[first:]

    def __add__(self, other: "ClusterTable") -> "ClusterTable":
        return ClusterTable(self.rows + other.rows, self.masks | other.masks, self.point_p | other.point_p)

    def attach(self, result: Result) -> Result:
        about = f"The significant clusters of each measure, and others up to the {_LISTED} largest."
        columns = _COLUMNS | self.extra
        table = Table(pd.DataFrame(self.rows, columns=list(columns)), about, columns)
        masks = {}
        for index, (measure, mask) in enumerate(self.masks.items()):
            masks[f"significant/{index}"] = mask
            if measure in self.point_p:
                masks[f"p/{index}"] = self.point_p[measure]
        return replace(
            result,
            tables={**result.tables, "clusters": table},
            arrays={**result.arrays, **masks},
            details={**result.details, **ClusterDetails(list(self.masks)).stored()},
        )


def tested_measures(result: Result) -> Sequence[str]:
    return ClusterDetails.of(result).tested


def used_tfce(result: Result) -> bool:
    return any(name.startswith("p/") for name in result.arrays)


def significant(result: Result, measure: str, channel: int | slice = slice(None)) -> Bool | None:
    """Which (channels, frequencies, times) lie in a significant cluster; None if there was no test."""
    tested = tested_measures(result)
    return result.arrays[f"significant/{tested.index(measure)}"][channel] if measure in tested else None


def channels_in(mask: Bool) -> Bool:
    """From (channels, frequencies, times) to the (channels,) that have any point in the mask."""
    return np.asarray(mask.any(axis=(1, 2)))
