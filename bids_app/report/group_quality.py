"""The group's section on data quality: every participant's cleaning, side by side."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_app.report.parts.content import Item, Listing, Plot
from bids_app.report.plotting.style import GREY, colour, panels, short
from bids_app.report.saved import SavedResult, SavedResults

_TITLES = {
    "bad_channels": "Bad channels",
    "removed_components": "Components",
    "lost_time": "Lost time (%)",
    "trials": "Trials",
    "lost_trials": "Lost trials (%)",
    "noise": "Noise (µV)",
}
_WHOLE = {"clip_on": False, "in_layout": False}
"""Dots on an axis are not cut. An empty set of such dots would make the layout give up."""
_MOST_NAMED = 6  # outliers in one panel


def with_quality(results: SavedResults) -> list[SavedResult]:
    return [saved for saved in results.analyses if "quality" in saved.result.tables]


def group_quality_items(results: SavedResults) -> Iterator[Item]:
    """Yield a figure and a table for each cleaning. Its first analysis with trials stands for all."""
    distinct: dict[str, SavedResult] = {}
    analyses = with_quality(results)
    analyses.sort(key=lambda saved: saved.result.table("quality")["trials"].isna().all())
    for saved in analyses:
        cleaning = saved.result.table("quality")[["participant_id", "session", "bad_channels", "lost_time"]]
        distinct.setdefault(f"{saved.provenance.key} {cleaning.round().to_csv()}", saved)
    for number, saved in enumerate(distinct.values(), 1):
        rows, title = saved.result.table("quality"), f"{saved.provenance.key}, for {saved.provenance.name}"
        caption = (
            f"{title}: a dot for each participant or session (n = {len(rows)}), and their median. Look for "
            "named dots, which are far worse than the rest. They still count; read their reports, and to "
            "leave them out, use --participant-label."
        )
        yield Plot(f"quality{number}", caption, _figure(rows))
        yield Listing(f"{title}: the same numbers.", rows)


def _figure(rows: pd.DataFrame) -> object:
    measures = [name for name in _TITLES if rows[name].notna().any()]
    figure, axes = panels(len(measures), len(measures), height=2.6, width=1.6)
    x, ink = np.linspace(0, 1, len(rows) + 2)[1:-1], colour(1)
    names = rows["participant_id"].str.removeprefix("sub-") + ("/" + rows["session"]).replace("/n/a", "")
    for panel, measure in zip(axes, measures, strict=True):
        values = rows[measure].to_numpy(float)
        marked = np.array([measure in listed.split(", ") for listed in rows["outlier_in"]])
        panel.axhline(np.nanmedian(values), color=GREY, linewidth=0.8)
        panel.plot(x[~marked], values[~marked], "o", color=colour(0), ms=3.5, alpha=0.7, mew=0, **_WHOLE)
        panel.plot(x[marked], values[marked], "D", color=ink, ms=4, **_WHOLE)
        for row in np.flatnonzero(marked)[:_MOST_NAMED]:
            label, place = short(names.iloc[row], 14), (x[row], values[row])
            panel.annotate(label, place, (0, 4), textcoords="offset points", ha="center", color=ink, size=7)
        panel.set(title=_TITLES[measure], xticks=[], xlim=(0, 1), ylim=(0, 1.15 * max(np.nanmax(values), 1)))
        panel.yaxis.get_major_locator().set_params(integer=measure != "noise", nbins=5)
    return figure
