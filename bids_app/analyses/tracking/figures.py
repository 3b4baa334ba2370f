"""The figures of `tracking`, for one participant or the group."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from bids_app.analyses.content import Plot
from bids_app.analyses.drawing import draw_curve, mark_clusters
from bids_app.analyses.tracking.outputs import TrackingDetails, kernel_name
from bids_app.analyses.tracking.settings import Tracking
from bids_app.derivatives.columns import CALIBRATED, PUBLISHED
from bids_app.derivatives.details import is_group
from bids_app.derivatives.result import Result
from bids_app.numerics.arrays import Int
from bids_app.plotting.space import spatial_maps
from bids_app.plotting.style import GREY, colour, display_unit, panels, short
from bids_app.plotting.traces import dots, legend_above, log_axis, time_axes


def best_kernels(result: Result, settings: Tracking, conditions: list[str], rows: Int, size: str) -> Plot:
    """rows: (shown channels,), their indices."""
    features = TrackingDetails.of(result).features[:4]
    figure, all_axes = panels(len(features) * len(rows), len(rows))
    for axes, (feature, row) in zip(all_axes, product(features, rows), strict=True):
        for index, condition in enumerate(conditions):
            if (name := kernel_name(feature, condition, settings)) in result.curves:
                unit = draw_curve(axes, result, name, row, condition, index)
                if len(conditions) == 1:
                    mark_clusters(axes, result, name, row)
        time_axes(axes, f"{short(feature, 16)} at {result.channels[row]}", f"{unit} per SD", "Lag (s)")
    if settings.condition:
        legend_above(all_axes[0])
    bars = " Bars mark significant clusters." if is_group(result) and len(conditions) == 1 else ""
    caption = f"Kernels ± one standard error at the best predicted channels ({size}).{bars}"
    return Plot("kernels", caption, figure)


def kernel_peaks(result: Result, names: list[str], size: str) -> Plot:
    curve = result.curves[names[0]]
    factor, unit = display_unit(curve.unit)
    kernel = factor * np.nanmean([result.curves[name].data for name in names], axis=0)
    strength = np.nanmean(kernel**2, axis=0)
    peaks = find_peaks(strength)[0]
    peaks = np.sort(peaks[np.argsort(-strength[peaks])[:3]]) if len(peaks) else [strength.argmax()]
    maps = {f"{curve.times[peak]:.3f} s": kernel[:, peak] for peak in peaks}
    caption = f"The first feature's kernel at its largest peaks, averaged over conditions ({size})."
    return Plot("peaks", caption, spatial_maps(result.sensors, maps, unit))


def channel_means(result: Result, conditions: list[str], size: str) -> Plot:
    stored = (*result.tables, *result.arrays)
    extras = [name for name in ("coherence", "decoding", "accuracy") if name in stored]
    figure, (penalties, *others) = panels(1 + len(extras), 3 if len(extras) < 3 else 2, width=3.4)
    panel = dict(zip(extras, others, strict=True))
    _draw_penalty_search(penalties, result.table("lambda"), conditions)
    if axes := panel.get("coherence"):
        _draw_means(axes, result.table("coherence"), "frequency", "coherence", conditions, chance=0)
        axes.set(xlabel="Frequency (Hz)", ylabel="Within minus across", title="Phase coherence")
    if axes := panel.get("decoding"):
        _draw_means(axes, result.table("decoding"), "window", "accuracy", conditions, chance=0.5)
        axes.set(xlabel="Window (s)", ylabel="Share correct", title="Attention decoding")
    if axes := panel.get("accuracy"):
        accuracy = dict(zip(conditions, np.asarray(result.arrays["accuracy"]), strict=False))
        dots(axes, accuracy, "Mean held-out r")
        axes.set_title("Each participant, and mean ± SEM")
    return Plot("curves", f"Means over channels ({size}).", figure)


def _draw_penalty_search(axes: Any, search: pd.DataFrame, conditions: list[str]) -> None:
    for index, condition in enumerate(conditions):
        for variant, style, label in ((CALIBRATED, "-", short(condition)), (PUBLISHED, ":", "")):
            rows = search[(search["condition"] == condition) & (search["variant"] == variant)]
            axes.plot(np.log2(rows["lambda"]), rows["r"], style, color=colour(index), label=label)
    axes.set(xlabel="log₂ λ", ylabel="Mean held-out r", title="Accuracy against λ; dotted: published")
    legend_above(axes)


def _draw_means(axes: Any, rows: pd.DataFrame, x: str, y: str, conditions: list[str], chance: float) -> None:
    for index, condition in enumerate(conditions):
        means = rows[rows["condition"] == condition].groupby(x)[y].mean()
        axes.plot(means.index, means, ".-", color=colour(index))
    log_axis(axes, (1, 2, 5, 10, 20, 60))
    axes.axhline(chance, color=GREY, linewidth=0.7)
