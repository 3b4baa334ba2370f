"""The figures of `tracking`, for one participant or the group."""

import numpy as np
from scipy.signal import find_peaks

from bids_app.analyses.content import Plot
from bids_app.analyses.drawing import draw_curve, mark_clusters
from bids_app.analyses.tracking.outputs import TrackingDetails, kernel_name
from bids_app.analyses.tracking.settings import Tracking
from bids_app.derivatives.columns import CALIBRATED, PUBLISHED
from bids_app.derivatives.details import is_group
from bids_app.derivatives.result import Result
from bids_app.plotting.space import spatial_maps
from bids_app.plotting.style import GREY, colour, display_unit, panels, short
from bids_app.plotting.traces import dots, legend_above, log_axis, time_axes


def best_kernels(
    result: Result, settings: Tracking, conditions: list[str], rows: np.ndarray, size: str
) -> Plot:
    features = TrackingDetails.of(result).features[:4]
    figure, axes = panels(len(features) * len(rows), len(rows))
    for own, (feature, row) in zip(
        axes, ((feature, row) for feature in features for row in rows), strict=True
    ):
        for index, condition in enumerate(conditions):
            if (name := kernel_name(feature, condition, settings)) in result.curves:
                unit = draw_curve(own, result, name, row, condition, index)
                if len(conditions) == 1:
                    mark_clusters(own, result, name, row)
        time_axes(own, f"{short(feature, 16)} at {result.channels[row]}", f"{unit} per SD", "Lag (s)")
    if settings.condition:
        legend_above(axes[0])
    bars = " Bars mark significant clusters." if is_group(result) and len(conditions) == 1 else ""
    return Plot(
        "kernels", f"Kernels ± one standard error at the best predicted channels ({size}).{bars}", figure
    )


def kernel_peaks(result: Result, names: list[str], size: str) -> Plot:
    curve = result.curves[names[0]]
    factor, unit = display_unit(curve.unit)
    kernel = factor * np.nanmean([result.curves[name].data for name in names], axis=0)
    strength = np.nanmean(kernel**2, axis=0)
    peaks = find_peaks(strength)[0]
    peaks = np.sort(peaks[np.argsort(-strength[peaks])[:3]]) if len(peaks) else [strength.argmax()]
    figure = spatial_maps(
        result.sensors, {f"{curve.times[peak]:.3f} s": kernel[:, peak] for peak in peaks}, unit
    )
    return Plot(
        "peaks",
        f"The first feature's kernel at its largest peaks, averaged over conditions ({size}).",
        figure,
    )


def channel_means(result: Result, conditions: list[str], size: str) -> Plot:
    extras = [
        name for name in ("coherence", "decoding", "accuracy") if name in (*result.tables, *result.arrays)
    ]
    figure, (penalties, *others) = panels(1 + len(extras), 3 if len(extras) < 3 else 2, width=3.4)
    axes = dict(zip(extras, others, strict=True))
    search = result.table("lambda")
    for index, condition in enumerate(conditions):
        for variant, style in ((CALIBRATED, "-"), (PUBLISHED, ":")):
            own = search[(search["condition"] == condition) & (search["variant"] == variant)]
            penalties.plot(
                np.log2(own["lambda"]),
                own["r"],
                style,
                color=colour(index),
                label=short(condition) if variant == CALIBRATED else "",
            )
        for name, (x, y) in {
            "coherence": ("frequency", "coherence"),
            "decoding": ("window", "accuracy"),
        }.items():
            if name in axes:
                means = result.table(name).query("condition == @condition").groupby(x)[y].mean()
                axes[name].plot(means.index, means, ".-", color=colour(index))
    penalties.set(xlabel="log₂ λ", ylabel="Mean held-out r", title="Accuracy against λ; dotted: published")
    legend_above(penalties)
    labels = {
        "coherence": ("Frequency (Hz)", "Within minus across", "Phase coherence", 0),
        "decoding": ("Window (s)", "Share correct", "Attention decoding", 0.5),
    }
    for name, (xlabel, ylabel, title, chance) in labels.items():
        if name in axes:
            log_axis(axes[name], (1, 2, 5, 10, 20, 60))
            axes[name].axhline(chance, color=GREY, linewidth=0.7)
            axes[name].set(xlabel=xlabel, ylabel=ylabel, title=title)
    if "accuracy" in axes:
        dots(
            axes["accuracy"],
            dict(zip(conditions, np.asarray(result.arrays["accuracy"]), strict=False)),
            "Mean held-out r",
        )
        axes["accuracy"].set_title("Each participant, and mean ± SEM")
    return Plot("curves", f"Means over channels ({size}).", figure)
