"""The cluster tests of a result: running them, the table `_clusters.tsv`, and its part of a report."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.cohort import Cohort, Stack
from bids_app.analyses.content import Finding, Item, Listing, p_text
from bids_app.analyses.inference import ALPHA, CALIBRATED, SHARED_COLUMNS
from bids_app.analyses.settings import ClusterSettings
from bids_app.derivatives.result import Result, Table
from bids_app.errors import listing
from bids_app.notes import counted
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.inference.clusters import Clusters
from bids_app.numerics.inference.sign_flips import cluster_test

_LISTED, _LEAST = 20, 5
_TAILS = {"both": 0, "positive": 1, "negative": -1}
_CLUSTER_COLUMNS = SHARED_COLUMNS | {
    "measure": "What was tested.",
    "sign": "1 for a positive cluster, -1 for a negative one.",
    "mass": "The sum of the statistic over the cluster.",
    "p": "Corrected for all channels, frequencies and times of the measure.",
    "tmin": "The cluster's first time, in s.",
    "tmax": "Its last time, in s.",
    "fmin": "Its lowest frequency, in Hz.",
    "fmax": "Its highest frequency, in Hz.",
    "channels": "Its channels, separated by commas, those with the most points first.",
}


class ClusterTable:
    def __init__(self, channels: list[str]) -> None:
        self._channels = np.array(channels, object)
        self._rows: list[dict[str, Any]] = []
        self.masks: dict[str, Bool] = {}
        """For each measure, the (channels, frequencies, times) of its significant clusters."""

    def add(
        self,
        measure: str,
        found: Clusters,
        frequencies: Float,
        times: Float,
        n: int,
        channels: list[str] | None = None,
    ) -> None:
        names = self._channels if channels is None else np.array(channels, object)
        self.masks[measure] = np.append(found.p <= ALPHA, False)[found.labels]
        for index in range(min(max(_LISTED, int(np.sum(found.p <= ALPHA))), len(found.p))):
            channel, frequency, time = np.nonzero(found.labels == index)
            sizes = np.bincount(channel)
            self._rows.append(
                {"measure": measure, "sign": int(np.sign(found.masses[index])), "mass": found.masses[index]}
                | {"p": found.p[index], "tmin": times[time.min()], "tmax": times[time.max()]}
                | {"fmin": frequencies[frequency.min()], "fmax": frequencies[frequency.max()]}
                | {"channels": ",".join(names[np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]])}
                | {"variant": CALIBRATED, "n": n}
            )

    def test(
        self,
        cohort: Cohort,
        measure: str,
        stack: Stack,
        settings: ClusterSettings,
        tail: int = 0,
        neighbours: int = 0,
    ) -> None:
        """Test a measure against zero across participants. tail, neighbours: the method's defaults."""
        tail = _TAILS.get(settings.tail, tail)
        if 2 ** (stack.n - (tail == 0)) < 1 / ALPHA:
            what = "no cluster test was run" if stack.n < 3 else f"no cluster can reach p = {ALPHA}"
            cohort.notes.warn(
                f"Too few participants have some or all measures: the averages are written, but {what}."
            )
        if stack.n < 3:
            return
        linked = cohort.neighbours
        counts = np.isfinite(stack.data).any(axis=(2, 3)).sum(axis=0)
        # With so few, t is so wild that it would set the threshold for all the other channels.
        thin = counts < min(_LEAST, counts.max())
        if (untested := thin & (counts > 0)).any():
            names = listing(cohort.sensors["channel"][untested])
            cohort.notes.info(f"Too few participants for a cluster test at {names}.", untested.sum())
        data = np.where(thin[:, None, None], np.nan, stack.data)
        if cohort.scalp and not linked.any():
            cohort.notes.warn("Without channel positions, clusters do not extend across channels.")
        found = cluster_test(
            data[np.isfinite(data).any(axis=(1, 2, 3))],
            linked,
            cohort.rng,
            permutations=settings.permutations,
            tail=tail,
            threshold=settings.threshold,
            min_neighbours=neighbours if settings.min_neighbours is None else settings.min_neighbours,
        )
        self.add(measure, found, stack.frequencies, stack.times, stack.n)

    def attach(self, result: Result) -> Result:
        columns = ["measure", "sign", "mass", "p", "tmin", "tmax", "fmin", "fmax", "channels", "variant", "n"]
        about = f"The significant clusters of each measure, and others up to the {_LISTED} largest."
        return replace(
            result,
            tables={
                **result.tables,
                "clusters": Table(pd.DataFrame(self._rows, columns=columns), about, _CLUSTER_COLUMNS),
            },
            arrays={
                **result.arrays,
                **{f"significant/{i}": mask for i, mask in enumerate(self.masks.values())},
            },
            details={**result.details, "tested": list(self.masks)},
        )


def significant(result: Result, measure: str, channel: int | slice = slice(None)) -> Bool | None:
    """The (channels, frequencies, times) in a measure's significant clusters; None if it was not tested."""
    tested = result.details.get("tested", [])
    return result.arrays[f"significant/{tested.index(measure)}"][channel] if measure in tested else None


def channels_in(mask: Bool) -> Bool:
    return np.asarray(mask.any(axis=(1, 2)))


def cluster_items(result: Result, headlines: list[str] | None = None) -> Iterator[Item]:
    """A finding for the best cluster of each measure, or of these, and the table of all."""
    rows, quiet = result.table("clusters"), []
    for measure in headlines or result.details.get("tested", []):
        own = rows[(rows["measure"] == measure) & (rows["p"] <= ALPHA)]
        if own.empty:
            quiet.append(measure)
            continue
        best = own.iloc[0]
        spans = []
        if np.isfinite(best.tmin):
            spans.append(f"{best.tmin:.2f} to {best.tmax:.2f} s")
        if np.isfinite(best.fmin):
            spans.append(f"{best.fmin:.3g} to {best.fmax:.3g} Hz")
        yield Finding(
            f"{measure}: {counted(len(own), 'significant cluster')}. The largest is "
            f"{'positive' if best.sign > 0 else 'negative'} ({p_text(best.p)}) and spans "
            f"{', '.join([*spans, listing(best.channels.split(','), 5)])}."
        )
    if quiet:
        yield Finding(f"No significant cluster for {listing(quiet)}.")
    if len(rows):
        caption = (
            "The three largest clusters of each measure, and any other significant one. A cluster's p says "
            "that there is an effect somewhere; its edges are not exact."
        )
        kept = rows[(rows.groupby("measure").cumcount() < 3) | (rows["p"] <= ALPHA)]
        yield Listing(
            caption, kept.assign(channels=[listing(names.split(","), 6) for names in kept["channels"]])
        )
