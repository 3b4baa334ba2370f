"""Draws the matrix of connections, the largest responses, and a brain for each site."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bids_app.anatomy.pictures import VIEWS, fsaverage_views
from bids_app.methods.stimulation.outputs import tested_rows
from bids_app.methods.stimulation.settings import Stimulation
from bids_app.numerics.arrays import Bool, Float
from bids_app.report.plotting.brain import draw_brain, in_view, views_for
from bids_app.report.plotting.style import COLOURS, GREY, UNSIGNED, WIDTH, colour_range, panels, short
from bids_app.results import ALPHA, Label, Result

_MOST_NAMES = 70  # on one axis of a matrix
_UNTESTED = "#c8c8c8"
_PEAK = "Early peak (µV)"


def significant_peaks(result: Result) -> pd.DataFrame:
    """Return the early peaks (sites, channels) in µV, with 0 if not significant and NaN if not tested."""
    rows = tested_rows(result)
    rows = rows.assign(shown=1e6 * rows["peak"].where(rows["p_corrected"] <= ALPHA, 0.0))
    peaks = rows.pivot(index="term", columns="channel", values="shown")
    return peaks.reindex(index=result.table("sites")["term"], columns=result.channels).astype(float)


def peak_scale(peaks: pd.DataFrame) -> dict[str, Any]:
    """Return a colour scale that the few largest responses do not set."""
    sizes = np.abs(peaks.to_numpy())
    return colour_range(np.percentile(sizes[sizes > 0], [90]) if np.any(sizes > 0) else np.zeros(1))


def peak_matrix(peaks: pd.DataFrame) -> Any:
    """Draw each site's row of significant early peaks."""
    return _matrix(peaks, peak_scale(peaks), ("Stimulated site", "Recording channel", _PEAK), "both")


def region_matrix(connections: pd.DataFrame) -> Any:
    """Draw the share of significant connections between the regions."""
    shares = 100 * connections.pivot(index="site_region", columns="channel_region", values="share")
    titles = "Stimulated region", "Recording region", "Significant (%)"
    return _matrix(shares, {"cmap": UNSIGNED, "vmin": 0, "vmax": 100}, titles, "neither")


def _matrix(values: pd.DataFrame, scale: dict[str, Any], titles: tuple[str, str, str], extend: str) -> Any:
    n_rows, n_columns = values.shape
    height = 2.6 + 0.11 * min(n_rows, _MOST_NAMES)
    figure, (axes,) = panels(1, height=height, width=min(3.5 + 0.2 * n_columns, WIDTH))
    image = axes.imshow(values.to_numpy(float), aspect="auto", interpolation="none", **scale)
    axes.set_facecolor(_UNTESTED)
    for axis, names, rotation in ((axes.yaxis, values.index, 0), (axes.xaxis, values.columns, 90)):
        ticks = range(0, len(names), -(-len(names) // _MOST_NAMES))
        axis.set_ticks(ticks, [short(str(names[tick]), 28) for tick in ticks], rotation=rotation, size=6.5)
    axes.set(ylabel=titles[0], xlabel=titles[1])
    figure.colorbar(image, label=titles[2], extend=extend, aspect=8 * height)
    return figure


def curves(result: Result, rows: pd.DataFrame, settings: Stimulation) -> Any:
    """Draw the mean and its standard error for some rows of the summary."""
    figure, all_axes = panels(len(rows), height=1.9)
    for axes, row in zip(all_axes, rows.itertuples(), strict=True):
        label, channel = Label(row.term), result.channels.index(row.channel)
        curve = result.labelled[label]
        times, mean = 1e3 * curve.times, 1e6 * curve.data[channel]
        error = 1e6 * result.labelled[label.error].data[channel]
        axes.axhline(0, color="black", linewidth=0.5)
        axes.axvspan(*1e3 * np.array(settings.artefact), color=GREY, alpha=0.4, linewidth=0)
        axes.fill_between(times, mean - error, mean + error, alpha=0.3, linewidth=0, rasterized=True)
        axes.plot(times, mean, linewidth=1)
        axes.plot(1e3 * row.peak_time, 1e6 * row.peak, "o", color=COLOURS[1], ms=3.5)
        axes.set(title=f"{short(row.term, 22)} → {short(row.channel, 14)}", xlabel="Time (ms)", ylabel="µV")
    return figure


def brain_views(result: Result) -> list[str]:
    """Return the views that show the contacts, or none if under half of them have a position."""
    positions = result.sensors[["x", "y", "z"]].to_numpy(float)
    kinds, sides = result.sensors["type"].to_numpy(object), result.sensors["hemisphere"].to_numpy(object)
    if np.isfinite(positions[:, 0]).mean() < 0.5 or np.any(kinds == "eeg"):
        return []
    return views_for(fsaverage_views(), positions, sides, kinds == "ecog")[:3]


def brains(result: Result, peaks: pd.DataFrame, views: list[str], scale: dict[str, Any]) -> Any:
    """Draw a small brain for each site (row) of `significant_peaks`, in each view."""
    positions = result.sensors[["x", "y", "z"]].to_numpy(float)
    sides = result.sensors["hemisphere"].to_numpy(object)
    sites = result.table("sites").set_index("term")
    figure, all_axes = panels(len(peaks) * len(views), 6, height=1.25, width=1.5)
    for axes, (term, view) in zip(all_axes, product(peaks.index, views), strict=True):
        values = peaks.loc[term].to_numpy()
        is_shown = in_view(view, positions, sides) & np.isfinite(values)
        responds = is_shown & (values != 0)
        dots = draw_brain(axes, fsaverage_views()[view], view, positions, responds, values, **scale)
        for image in axes.images:
            image.set_data(image.get_array()[::2, ::2])  # so small a brain needs a quarter of the pixels
        dots.set(sizes=[14], zorder=3)
        _mark(axes, view, positions, is_shown & ~responds, marker=".", ms=1.5, color="#333333", mew=0)
        place = sites.loc[[term], ["x", "y", "z"]].to_numpy(float)
        is_here = in_view(view, place, sites.loc[[term], "hemisphere"].to_numpy(object))
        _mark(axes, view, place, is_here, marker="*", ms=8, color="#F0E442", mec="black", mew=0.4, zorder=4)
        axes.set_title(short(term, 20), size=7.5)
    figure.colorbar(dots, ax=all_axes, label=_PEAK, extend="both", shrink=min(2 / figure.get_figheight(), 1))
    return figure


def _mark(axes: Any, view: str, positions: Float, is_shown: Bool, **style: Any) -> None:
    """Mark some positions (points, 3), in mm, on a view."""
    x, y, _ = (positions[is_shown] @ VIEWS[view][1].T).T
    axes.plot(x, y, linestyle="", **style)
