"""Stores cluster tests: the table `_clusters.tsv`, and the points of every cluster in it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.inference.clusters import Clusters
from bids_app.results.axes import CHANNEL, FREQUENCY, TIME, Axis, lattice_shape, node_names
from bids_app.results.clusters import ClusterDetails, extent_columns
from bids_app.results.columns import CALIBRATED, SHARED_COLUMNS
from bids_app.results.labels import Label, stored_names
from bids_app.results.result import Result, Table
from bids_app.results.statistics import ALPHA, NUISANCE, Row

_LISTED = 20
_COLUMNS = {
    "measure": "What was tested.",
    "sign": "1 for a positive cluster or one of F, -1 for a negative one, and 0 in a row without a cluster.",
    "mass": "The sum of the statistic over the cluster; for phase_population, of its excess.",
    "p": "Corrected for all points of the measure; n/a if no effect could pass.",
    "tmin": "The cluster's first time, in s.",
    "tmax": "Its last time, in s.",
    "fmin": "Its lowest frequency, in Hz.",
    "fmax": "Its highest frequency, in Hz.",
    "channels": "Its channels, separated by commas, those with the most points first.",
    "variant": SHARED_COLUMNS["variant"],
    "n": SHARED_COLUMNS["n"],
    "note": "Why there is no p.",
    "cluster": "The number that marks its points in the measure's array clusters/N of _arrays.h5, or -1.",
    "points": "How many points it has.",
}


@dataclass(frozen=True)
class ClusterTest:
    """The outcome of one measure's test."""

    axes: Sequence[Axis]
    n: int
    """How many trials or participants the test rests on."""
    clusters: Clusters | None
    """Is None if no test was run."""
    reasons: Sequence[str] = ()
    """Says for each channel why no cluster could have been significant there. Empty means that one could."""

    @classmethod
    def not_run(cls, axes: Sequence[Axis], n: int, reason: str) -> "ClusterTest":
        return cls(axes, n, None, [reason])

    @classmethod
    def without_clusters(cls, axes: Sequence[Axis], n: int, reason: str) -> "ClusterTest":
        """Return a test that stores an empty mask, so that later masks keep their numbers."""
        shape = lattice_shape(axes)
        return cls(axes, n, Clusters(np.full(shape, -1), np.empty(0), np.empty(0)), [reason] * shape[0])

    def as_nuisance(self) -> "ClusterTest":
        """Return the same clusters without any p, as suits a term that only absorbs overlap."""
        return replace(self, reasons=[NUISANCE] * lattice_shape(self.axes)[0])

    @property
    def reason(self) -> str:
        """Return why no cluster could have been significant at any channel, or nothing if one could."""
        return self.reasons[0] if self.reasons and all(self.reasons) else ""

    @property
    def could_reject(self) -> Bool:
        """Mark the (channels, 1, 1) at which a cluster could have been significant."""
        return (np.array(self.reasons or [""]) == "")[:, None, None]

    @property
    def significant(self) -> Bool:
        """Mark the (channels, frequencies, times) that lie in a significant cluster."""
        assert self.clusters is not None
        return np.append(self.clusters.p <= ALPHA, False)[self.clusters.labels] & self.could_reject

    def p_at_points(self) -> Float:
        """Return the corrected p (channels, frequencies, times), with NaN where no effect could pass."""
        assert self.clusters is not None
        return np.where(self.could_reject, self.clusters.p_at_points(), np.nan)

    def rows(self, most: int = _LISTED) -> list[Row]:
        """Describe every significant cluster, and others up to the `most` clearest."""
        if self.clusters is None:
            return []
        clusters, rows = self.clusters, []
        n_listed = max(most, int(np.sum(clusters.p <= ALPHA)))
        for index, mass in enumerate(clusters.masses[:n_listed]):
            points = np.flatnonzero(clusters.labels == index)
            main_node = int(np.bincount(points // clusters.labels[0].size).argmax())
            reason = self.reasons[main_node] if self.reasons else ""
            row = {"sign": int(np.sign(mass)), "mass": mass, "p": np.nan if reason else clusters.p[index]}
            rows.append(row | {"note": reason, "cluster": index, "points": len(points)})
            places = np.unravel_index(points, list(map(len, self.axes))) if self.axes else ()
            for axis, indices in zip(self.axes, places, strict=True):
                rows[-1] |= _extent(axis, indices)
        return rows


@dataclass
class ClusterTable:
    """Gathers the clusters of one measure after another, and attaches them to a result."""

    rows: list[Row] = field(default_factory=list)
    stored: dict[Label, dict[str, Any]] = field(default_factory=dict)
    """Holds the arrays of each measure that was tested, by their kind."""
    described: dict[Label, dict[str, Any]] = field(default_factory=dict)
    """Holds each measure's entry in `ClusterDetails.labels`."""
    columns: dict[str, str] = field(default_factory=dict)
    """Describes the columns beyond the usual ones."""
    untestable: dict[Label, str] = field(default_factory=dict)
    uncovered: list[str] = field(default_factory=list)
    nuisances: set[Label] = field(default_factory=set)
    """Holds the measures that get no p, since they only absorb overlap."""

    def add(
        self, measure: Label, test: ClusterTest, describes: Label | None = None, null: float = 0.0
    ) -> list[Row]:
        """Add a measure's test, and return the rows of its clusters, to which the caller may add columns.

        describes: the array that the test is about, if that is not the one with the measure's label.
        """
        if measure in self.described:
            raise ValueError(f"Two tested measures have the label '{measure}'.")
        if measure in self.nuisances or test.reason == NUISANCE:
            self.nuisances.add(measure)
            test = test.as_nuisance()
        described = describes or measure
        self.described[measure] = {"measure": measure.stored(), "describes": described.stored(), "null": null}
        shared = {"measure": measure, "channels": "n/a", "variant": CALIBRATED, "n": test.n}
        rows = [shared | row for row in test.rows()]
        self.rows += rows
        for axis in test.axes:
            if axis.name not in (CHANNEL, FREQUENCY, TIME):
                self.described[measure].setdefault("axes", {})[axis.name] = (
                    axis.unit if axis.is_ordered else None
                )
                about = f"The cluster's extent along the axis {axis.name}, in {axis.unit or 'its points'}."
                self.columns |= dict.fromkeys(extent_columns(axis), about)
        if test.clusters is not None:
            self.stored[measure] = _arrays(test, len(rows))
        if test.reason:
            self.untestable[measure] = test.reason
            if not rows:
                self.rows.append(shared | {"sign": 0, "note": test.reason, "cluster": -1, "points": 0})
        elif any(test.reasons):
            self.uncovered += np.array(node_names(test.axes))[~test.could_reject.ravel()].tolist()
        return rows

    def number_last(self, measures: Iterable[Label]) -> None:
        """Give the arrays of some measures the last numbers, so that adding them renumbers no others."""
        for measure in measures:
            if measure in self.stored:
                self.stored[measure] = self.stored.pop(measure)

    def significant(self, measure: Label) -> Bool | None:
        """Mark the (channels, frequencies, times) in significant clusters, or return None without a test."""
        return self.stored[measure]["significant"] if measure in self.stored else None

    def listed_p(self, measure: Label, shape: tuple[int, ...]) -> Float:
        """Return the p of the listed cluster in which each point of a measure lies, or NaN, in this shape."""
        p = np.full(shape, np.nan)
        for row in self.rows:
            if row["measure"] == measure and row["cluster"] >= 0:
                p[self.stored[measure]["clusters"].reshape(shape) == row["cluster"]] = row["p"]
        return p

    def attach(self, result: Result) -> Result:
        """Return the result with the table, the arrays and the details of these tests."""
        names = stored_names(self.described)
        columns = _COLUMNS | self.columns
        rows = pd.DataFrame(self.rows, columns=list(columns))
        rows["measure"] = rows["measure"].map(names)
        about = f"The significant clusters of each measure, and others up to the {_LISTED} clearest."
        arrays = dict(result.arrays)
        for index, stored in enumerate(self.stored.values()):
            arrays |= {f"{kind}/{index}": array for kind, array in stored.items()}
        details = ClusterDetails(
            tested=[names[measure] for measure in self.stored],
            untestable={names[measure]: reason for measure, reason in self.untestable.items()} or None,
            nuisances=[names[measure] for measure in self.described if measure in self.nuisances] or None,
            uncovered=list(dict.fromkeys(self.uncovered)) or None,
            labels={names[measure]: entry for measure, entry in self.described.items()},
        )
        tables = {**result.tables, "clusters": Table(rows, about, columns)}
        return replace(result, tables=tables, arrays=arrays, details={**result.details, **details.stored()})


def _arrays(test: ClusterTest, n_listed: int) -> dict[str, Any]:
    assert test.clusters is not None
    labels = np.where(test.clusters.labels < n_listed, test.clusters.labels, -1)
    arrays = {"significant": test.significant, "clusters": labels.astype(np.min_scalar_type(-n_listed - 1))}
    if test.clusters.point_p is not None:
        arrays["p"] = test.p_at_points()
    return arrays


def _extent(axis: Axis, indices: Any) -> Row:
    """Give the ends of a cluster along an ordered axis, or else its points, those it covers most first."""
    if axis.is_ordered:
        values = [axis.points[indices].min(), axis.points[indices].max()]
    else:
        sizes = np.bincount(indices)
        by_size = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        values = [",".join(map(str, axis.points[by_size]))]
    return dict(zip(extent_columns(axis), values, strict=True))
