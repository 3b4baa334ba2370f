"""Measures kernels within spans of time: the baseline, and the windows of components."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bids_app.errors import Unsupported
from bids_app.methods.deconvolution.outputs import as_rows
from bids_app.numerics.arrays import Float, within
from bids_app.results.columns import SHARED_COLUMNS
from bids_app.results.result import Curve, Map, Table

_MEASURES = ["mean", "peak", "peak_time", "half_area_time"]


def above_baseline(values: Float, times: Float, baseline: tuple[float, float] | None) -> Float:
    """Values (..., times) less their mean within the baseline, if there is one. times: in seconds."""
    if baseline is None:
        return values
    if not (inside := within(times, baseline)).any():
        raise Unsupported("The data of a term do not reach the baseline.", "Move the baseline, or remove it.")
    return values - values[..., inside].mean(axis=-1, keepdims=True)


def windows_table(
    channels: list[str], kernels: Mapping[str, Curve | Map], windows: dict[str, tuple[float, float]]
) -> Table:
    rows = []
    for term, kernel in kernels.items():
        places, courses = as_rows(channels, kernel)
        for name, window in windows.items():
            measures = pd.DataFrame(measure_window(courses, window), columns=_MEASURES)
            rows.append(places.assign(term=term, window=name).join(measures))
    unit = next(iter(kernels.values())).unit
    columns = {
        "term": "The coefficient, marginal effect or contrast.",
        "frequency": "In Hz.",
        "window": "The name of the span.",
        "mean": f"The kernel's mean in it, in {unit}; n/a if the kernel does not cover it.",
        "peak": f"Its value of largest magnitude there, in {unit}.",
        "peak_time": "The time of that value, in s.",
        "half_area_time": "The time, in s, that halves the area on the peak's side of zero.",
    }
    return Table(
        pd.concat(rows, ignore_index=True), "Each response in each window.", SHARED_COLUMNS | columns
    )


def covers(times: Float, window: tuple[float, float]) -> bool:
    """Whether the times (times,) reach both ends of a window, to within a sample."""
    step = times[1] - times[0] if len(times) > 1 else 0.0
    return bool(times[0] - step < window[0] and window[1] < times[-1] + step and within(times, window).any())


def measure_window(kernel: Curve, window: tuple[float, float]) -> Float:
    """(channels, 4): the mean, the peak, its time and the time of half the area."""
    measures = np.full((len(kernel.data), len(_MEASURES)), np.nan)
    if not covers(kernel.times, window):
        return measures
    inside = within(kernel.times, window)
    times = kernel.times[inside]
    for row, values in enumerate(kernel.data[:, inside].astype(float)):
        if np.isfinite(values).all():
            peak = np.abs(values).argmax()
            heights = np.maximum(values * np.sign(values[peak]), 0)
            area = np.cumsum(heights) - heights / 2  # up to the middle of each sample
            half = np.interp(heights.sum() / 2, area, times) if heights.any() else np.nan
            measures[row] = values.mean(), values[peak], times[peak], half
    return measures
