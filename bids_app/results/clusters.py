"""The stored form of cluster tests: the table `_clusters.tsv`, and a mask of the significant points."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.inference.clusters import Clusters
from bids_app.results.columns import CALIBRATED, SHARED_COLUMNS
from bids_app.results.details import Details
from bids_app.results.result import Result, Table
from bids_app.results.statistics import ALPHA

_LISTED = 20
_COLUMNS = {
    "measure": "What was tested.",
    "sign": "1 for a positive cluster or one of F, -1 for a negative one, and 0 in a row without a cluster.",
    "mass": "The sum of the statistic over the cluster.",
    "p": "Corrected for all channels, frequencies and times of the measure; n/a if no effect could pass.",
    "tmin": "The cluster's first time, in s.",
    "tmax": "Its last time, in s.",
    "fmin": "Its lowest frequency, in Hz.",
    "fmax": "Its highest frequency, in Hz.",
    "channels": "Its channels, separated by commas, those with the most points first.",
    "variant": SHARED_COLUMNS["variant"],
    "n": SHARED_COLUMNS["n"],
    "note": "Why there is no p.",
}


@dataclass(frozen=True)
class ClusterDetails(Details):
    tested: Sequence[str] = ()
    """The measures that have a stored mask, in the masks' order."""
    untestable: dict[str, str] | None = None
    """The measures in which no cluster could have been significant, each with the reason."""
    uncovered: list[str] | None = None
    """The channels at which none could, in some of the other measures."""


@dataclass(frozen=True)
class ClusterTest:
    clusters: Clusters | None
    """None if no test was run."""
    reasons: Sequence[str] = ()
    """For each channel, why no cluster could have been significant there; empty where one could."""

    @classmethod
    def not_run(cls, reason: str) -> "ClusterTest":
        return cls(None, [reason])

    @classmethod
    def without_clusters(cls, shape: tuple[int, ...], reason: str) -> "ClusterTest":
        """With an empty mask (channels, frequencies, times), so that later masks keep their place."""
        return cls(Clusters(np.full(shape, -1), np.empty(0), np.empty(0)), [reason] * shape[0])

    @property
    def reason(self) -> str:
        """Why no cluster could have been significant at any channel; empty if one could."""
        return self.reasons[0] if self.reasons and all(self.reasons) else ""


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
    untestable: dict[str, str] = field(default_factory=dict)
    uncovered: list[str] = field(default_factory=list)

    def add(
        self, measure: str, test: ClusterTest, channels: list[str], frequencies: Float, times: Float, n: int
    ) -> list[dict[str, Any]]:
        """The clusters lie on (channels, frequencies, times), in Hz and s. Returns their rows."""
        rows = []
        if test.clusters is not None:
            reasons = test.reasons or [""] * len(channels)
            rows = self._add_clusters(measure, test.clusters, reasons, channels, frequencies, times)
        if test.reason:
            self.untestable[measure] = test.reason
        else:
            self.uncovered += [name for name, why in zip(channels, test.reasons, strict=False) if why]
        if test.reason and not rows:
            without_cluster = {"measure": measure, "sign": 0, "channels": "n/a", "note": test.reason}
            self.rows.append(
                dict.fromkeys(_COLUMNS, np.nan) | without_cluster | {"variant": CALIBRATED, "n": n}
            )
        for row in rows:
            row |= {"variant": CALIBRATED, "n": n}
        self.rows += rows
        return rows

    def _add_clusters(
        self,
        measure: str,
        clusters: Clusters,
        reasons: Sequence[str],
        channels: list[str],
        frequencies: Float,
        times: Float,
    ) -> list[dict[str, Any]]:
        could_reject = (np.array(reasons) == "")[:, None, None]
        if clusters.point_p is not None:
            self.point_p[measure] = np.where(could_reject, clusters.point_p, np.nan)
        is_significant = clusters.p <= ALPHA
        self.masks[measure] = np.append(is_significant, False)[clusters.labels] & could_reject
        n_listed = min(max(_LISTED, int(is_significant.sum())), len(clusters.p))
        rows = []
        for index in range(n_listed):
            channel, frequency, time = np.nonzero(clusters.labels == index)
            sizes = np.bincount(channel)
            by_size = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
            row = {
                "measure": measure,
                "sign": int(np.sign(clusters.masses[index])),
                "mass": clusters.masses[index],
                "p": np.nan if reasons[by_size[0]] else clusters.p[index],
                "tmin": times[time.min()],
                "tmax": times[time.max()],
                "fmin": frequencies[frequency.min()],
                "fmax": frequencies[frequency.max()],
                "channels": ",".join(channels[place] for place in by_size),
                "note": reasons[by_size[0]],
            }
            rows.append(row)
        return rows

    def __add__(self, other: "ClusterTable") -> "ClusterTable":
        return ClusterTable(
            self.rows + other.rows,
            self.masks | other.masks,
            self.point_p | other.point_p,
            untestable=self.untestable | other.untestable,
            uncovered=self.uncovered + other.uncovered,
        )

    def attach(self, result: Result) -> Result:
        about = f"The significant clusters of each measure, and others up to the {_LISTED} largest."
        columns = _COLUMNS | self.extra
        table = Table(pd.DataFrame(self.rows, columns=list(columns)), about, columns)
        masks = {}
        for index, (measure, mask) in enumerate(self.masks.items()):
            masks[f"significant/{index}"] = mask
            if measure in self.point_p:
                masks[f"p/{index}"] = self.point_p[measure]
        uncovered = list(dict.fromkeys(self.uncovered))
        details = ClusterDetails(list(self.masks), self.untestable or None, uncovered or None)
        return replace(
            result,
            tables={**result.tables, "clusters": table},
            arrays={**result.arrays, **masks},
            details={**result.details, **details.stored()},
        )


def tested_measures(result: Result) -> Sequence[str]:
    """The measures in which a cluster could have been significant."""
    details = ClusterDetails.of(result)
    return [measure for measure in details.tested if measure not in (details.untestable or {})]


def used_tfce(result: Result) -> bool:
    return any(name.startswith("p/") for name in result.arrays)


def significant(result: Result, measure: str, channel: int | slice = slice(None)) -> Bool | None:
    """Which (channels, frequencies, times) lie in a significant cluster; None if there was no test."""
    if measure not in tested_measures(result):
        return None
    return result.arrays[f"significant/{ClusterDetails.of(result).tested.index(measure)}"][channel]


def channels_in(mask: Bool) -> Bool:
    """From (channels, frequencies, times) to the (channels,) that have any point in the mask."""
    return np.asarray(mask.any(axis=(1, 2)))
