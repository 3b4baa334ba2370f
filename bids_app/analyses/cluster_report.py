"""What a report says of a result's cluster tests."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bids_app.analyses.content import Finding, Item, Listing, p_text
from bids_app.derivatives.clusters import ClusterDetails, tested_measures
from bids_app.derivatives.result import Result
from bids_app.derivatives.statistics import ALPHA
from bids_app.errors import listing
from bids_app.notes import counted


def cluster_items(result: Result, headlines: Sequence[str] = ()) -> Iterator[Item]:
    """The findings of `cluster_findings`, and the table of all clusters."""
    yield from cluster_findings(result, headlines)
    if len(rows := result.table("clusters")):
        yield cluster_listing(rows)


def cluster_findings(result: Result, headlines: Sequence[str] = ()) -> Iterator[Finding]:
    """The best cluster of each measure, or of these; and which measures had no test."""
    rows = result.table("clusters")
    without_effect = []
    for measure in headlines or tested_measures(result):
        clusters = rows[(rows["measure"] == measure) & (rows["p"] <= ALPHA)]
        if clusters.empty:
            without_effect.append(measure)
            continue
        best = clusters.iloc[0]
        yield Finding(
            f"{measure}: {counted(len(clusters), 'significant cluster')}. The clearest is "
            f"{'positive' if best.sign > 0 else 'negative'} ({p_text(best.p)}) and spans {extent(best)}."
        )
    if without_effect:
        yield Finding(f"No significant cluster for {listing(without_effect)}.")
    yield from untestable_findings(result)


def untestable_findings(result: Result) -> Iterator[Finding]:
    """Where no cluster could have been significant, and why."""
    details, measures = ClusterDetails.of(result), defaultdict(list)
    for measure, reason in (details.untestable or {}).items():
        measures[reason].append(measure)
    for reason, names in measures.items():
        yield Finding(f"No test of {listing(names)}: {reason}.")
    if details.uncovered:
        yield Finding(f"No test at {listing(details.uncovered)}, which too few participants have.")


def extent(cluster: pd.Series) -> str:
    """The times, frequencies and channels of a row of `_clusters.tsv`, in words."""
    spans = []
    if np.isfinite(cluster.tmin):
        spans.append(f"{cluster.tmin:.2f} to {cluster.tmax:.2f} s")
    if np.isfinite(cluster.fmin):
        spans.append(f"{cluster.fmin:.3g} to {cluster.fmax:.3g} Hz")
    return ", ".join([*spans, listing(cluster.channels.split(","), 5)])


def cluster_listing(rows: pd.DataFrame) -> Listing:
    caption = (
        "The three clearest clusters of each measure, and any other significant one. A cluster's p says "
        "that there is an effect somewhere; its edges are not exact."
    )
    kept = rows[(rows.groupby("measure").cumcount() < 3) | (rows["p"] <= ALPHA)]
    shortened = [listing(names.split(","), 6) for names in kept["channels"]]
    return Listing(caption, kept.assign(channels=shortened))
