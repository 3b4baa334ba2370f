"""The figures of `tracking`, for one participant or the group."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bids_app.anatomy.sensors import matching_channels
from bids_app.methods.tracking.coherence import COHERENCE_BAND
from bids_app.methods.tracking.outputs import TrackingDetails, kernel_label
from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.arrays import Int
from bids_app.report.parts.content import Plot, channel_word
from bids_app.report.parts.figures import draw_curve, mark_clusters
from bids_app.report.parts.names import called, with_names
from bids_app.report.plotting.space import spatial_maps
from bids_app.report.plotting.style import GREY, colour, display_unit, panels, short
from bids_app.report.plotting.traces import dots, legend_above, log_axis, time_axes
from bids_app.results import CALIBRATED, PUBLISHED, Quantity, Result, is_group

_MAPPED_FREQUENCIES = (2, 4, 6, 8)  # Hz


def best_kernels(result: Result, settings: Tracking, conditions: list[str], rows: Int, size: str) -> Plot:
    """Draw the kernels of the first features at some channels, whose indices are `rows`."""
    features = TrackingDetails.of(result).features[:4]
    kinds = list(product(features, [Quantity.ESTIMATE]))
    if result.terms(Quantity.BASELINE_CORRECTED):
        kinds.insert(1, (features[0], Quantity.BASELINE_CORRECTED))
    figure, all_axes = panels(len(kinds) * len(rows), min(len(rows), 4), height=2.45)
    for axes, ((feature, quantity), row) in zip(all_axes, product(kinds, rows), strict=True):
        for index, condition in enumerate(conditions):
            label = kernel_label(feature, condition, settings, quantity)
            if label in result.labelled:
                unit = draw_curve(axes, result, label, row, called(result, condition), index)
                if len(conditions) == 1:
                    mark_clusters(axes, result, label, row)
        time_axes(axes, "", f"{unit} per SD", "Lag (s)")
        axes.set_title(f"{short(feature, 12)} at {short(result.channels[row], 12)}\n{quantity.value}".strip())
    if settings.condition:
        figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    where = "best predicted"
    if matching_channels(result.sensors, settings.channels or ()).any():
        where = "chosen"
    caption = f"Kernels ± one standard error at the {where} {channel_word(result)}s ({size})."
    if is_group(result) and len(conditions) == 1:
        caption += " Bars mark significant clusters."
    caption += " Look for peaks after 0 s that leave their band, and a flat line before it."
    return Plot("kernels", caption, figure)


def kernel_peaks(result: Result, settings: Tracking, conditions: list[str], size: str) -> Plot:
    """Map the first feature's kernels at their peaks, baseline-corrected if they were stored so."""
    feature = TrackingDetails.of(result).features[0]
    is_corrected = bool(result.terms(Quantity.BASELINE_CORRECTED))
    quantity = Quantity.BASELINE_CORRECTED if is_corrected else Quantity.ESTIMATE
    kernels = [result.labelled[kernel_label(feature, name, settings, quantity)] for name in conditions]
    factor, unit = display_unit(kernels[0].unit)
    strength = np.nanmean(np.nanmean([kernel.data for kernel in kernels], axis=0) ** 2, axis=0)
    peaks = scipy.signal.find_peaks(strength)[0]
    peaks = sorted(peaks[np.argsort(-strength[peaks])[:3]]) or [strength.argmax()]
    maps = {}
    for (condition, kernel), peak in product(zip(conditions, kernels, strict=True), peaks):
        maps[_title(called(result, condition), len(kernels), f"{kernel.times[peak]:.3f} s")] = (
            factor * kernel.data[:, peak]
        )
    caption = (
        f"The first feature's {'baseline-corrected ' * is_corrected}kernel at its largest peaks, in each "
        f"condition ({size}). Look for maps of one shape whose strength differs between the conditions."
    )
    columns = len(peaks) * (2 - len(kernels) % 2)
    return Plot("peaks", caption, spatial_maps(result.sensors, maps, f"{unit} per SD", columns=columns))


def coherence_maps(result: Result, conditions: list[str], size: str) -> Iterator[Plot]:
    rows, (low, high) = result.table("coherence"), COHERENCE_BAND
    in_band = rows[rows["frequency"].between(low, high) & rows["condition"].isin(conditions)]
    if in_band.empty:
        return
    known = in_band["frequency"].unique()
    shown = np.unique(known[np.abs(known[:, None] - _MAPPED_FREQUENCIES).argmin(axis=0)])
    maps = {}
    for condition, rows in in_band.groupby("condition", sort=False):
        values = rows.pivot(index="channel", columns="frequency", values="coherence").reindex(result.channels)
        parts = {f"{frequency:.2g} Hz": values[frequency] for frequency in shown}
        for label, part in (parts | {f"{low:g} to {high:g} Hz": values.mean(axis=1)}).items():
            maps[_title(called(result, condition), len(conditions), label)] = part.to_numpy()
    caption = (
        f"Phase coherence within minus across stimuli, by frequency and on average ({size}). Look for red "
        "where phase follows the stimulus."
    )
    yield Plot("coherence", caption, spatial_maps(result.sensors, maps, "Coherence", columns=len(shown) + 1))


def coherence_spectra(result: Result, conditions: list[str], rows: Int, size: str) -> Plot:
    """Draw the coherence against frequency at some channels, whose indices are `rows`."""
    figure, all_axes = panels(len(rows), min(len(rows), 4))
    table = result.table("coherence")
    for axes, row in zip(all_axes, rows, strict=True):
        at_channel = table[table["channel"] == result.channels[row]]
        names = [called(result, condition) for condition in conditions]
        _draw_means(axes, with_names(result, at_channel), "frequency", "coherence", names, chance=0)
        axes.set(xlabel="Frequency (Hz)", ylabel="Within minus across", title=short(result.channels[row], 22))
    if len(conditions) > 1:
        figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    caption = (
        f"Phase coherence at the {channel_word(result)}s of the kernels above ({size}). "
        "Look for values above zero below 8 Hz."
    )
    return Plot("spectra", caption, figure)


def _title(condition: str, n_conditions: int, label: str) -> str:
    return f"{condition}\n{label}" if n_conditions > 1 else label


def channel_means(result: Result, conditions: list[str], size: str) -> Plot:
    names = [called(result, condition) for condition in conditions]
    stored = (*result.tables, *result.arrays)
    extras = [name for name in ("coherence", "decoding", "accuracy") if name in stored]
    figure, (penalties, *others) = panels(1 + len(extras), 3 if len(extras) < 3 else 2, width=3.4)
    _draw_penalty_search(penalties, with_names(result, result.table("lambda")), names)
    for name, axes in zip(extras, others, strict=True):
        if name == "coherence":
            _draw_means(
                axes, with_names(result, result.table("coherence")), "frequency", "coherence", names, chance=0
            )
            axes.set(xlabel="Frequency (Hz)", ylabel="Within minus across", title="Phase coherence")
        elif name == "decoding":
            _draw_means(
                axes, with_names(result, result.table("decoding")), "window", "accuracy", names, chance=0.5
            )
            axes.set(xlabel="Window (s)", ylabel="Share correct", title="Attention decoding")
        else:
            accuracy = dict(zip(names, np.asarray(result.arrays["accuracy"]), strict=False))
            dots(axes, accuracy, "Mean held-out r")
            axes.set_title("Each participant, and mean ± SEM")
    caption = (
        f"Means over {channel_word(result)}s ({size}). Look for accuracy to peak inside the range of λ, "
        "and for the other curves to lie above their grey line of chance."
    )
    return Plot("curves", caption, figure)


def _draw_penalty_search(axes: Any, search: pd.DataFrame, conditions: list[str]) -> None:
    for index, condition in enumerate(conditions):
        for variant, style, label in ((CALIBRATED, "-", short(condition)), (PUBLISHED, ":", "")):
            rows = search[(search["condition"] == condition) & (search["variant"] == variant)]
            axes.plot(np.log2(rows["lambda"]), rows["r"], style, color=colour(index), label=label)
    has_published = (search["variant"] == PUBLISHED).any()
    title = "Accuracy; dotted: published" if has_published else "Accuracy"
    axes.set(xlabel="log₂ λ", ylabel="Mean held-out r", title=title)
    legend_above(axes)


def _draw_means(axes: Any, rows: pd.DataFrame, x: str, y: str, conditions: list[str], chance: float) -> None:
    for index, condition in enumerate(conditions):
        means = rows[rows["condition"] == condition].groupby(x)[y].mean()
        axes.plot(means.index, means, ".-", color=colour(index), label=short(condition))
    log_axis(axes, (1, 2, 5, 10, 20, 60))
    axes.axhline(chance, color=GREY, linewidth=0.7)
