"""Measures kernels within spans of time: the baseline, and the windows of components."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.errors import Unsupported
from bids_app.methods.deconvolution.outputs import as_rows
from bids_app.numerics.arrays import Float, within
from bids_app.results.axes import TIME
from bids_app.results.columns import SHARED_COLUMNS
from bids_app.results.labelled import LabelledArray
from bids_app.results.result import Table

_MEASURES = ["mean", "peak", "peak_time", "half_area_time"]


def crop(kernel: LabelledArray, window: tuple[float, float]) -> LabelledArray:
    """Return a view of the part of a kernel within a window in s, or all of it if none lies there."""
    inside = np.flatnonzero(within(kernel.times, window))
    return kernel.select(TIME, slice(inside[0], inside[-1] + 1)) if len(inside) else kernel


def above_baseline(kernel: LabelledArray, baseline: tuple[float, float] | None) -> LabelledArray:
    """Return a kernel less its mean within the baseline in s, if there is one."""
    if baseline is None:
        return kernel
    if not within(kernel.times, baseline).any():
        raise Unsupported("The data of a term do not reach the baseline.", "Move the baseline, or remove it.")
    return replace(kernel, data=kernel.data - kernel.mean_within(TIME, baseline).data[..., None])


def windows_table(kernels: dict[str, LabelledArray], windows: dict[str, tuple[float, float]]) -> Table:
    rows = []
    for term, kernel in kernels.items():
        places, courses = as_rows(kernel)
        for name, window in windows.items():
            measures = pd.DataFrame(measure_window(courses, kernel.times, window), columns=_MEASURES)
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
    about = "Each response in each window."
    return Table(pd.concat(rows, ignore_index=True), about, SHARED_COLUMNS | columns)


def covers(times: Float, window: tuple[float, float]) -> bool:
    """Return whether the times (times,) reach both ends of a window, to within a sample."""
    step = times[1] - times[0] if len(times) > 1 else 0.0
    return bool(times[0] - step < window[0] and window[1] < times[-1] + step and within(times, window).any())


def measure_window(courses: Float, times: Float, window: tuple[float, float]) -> Float:
    """Return the mean, the peak, its time and the half-area time (rows, 4) of courses (rows, times)."""
    measures = np.full((len(courses), len(_MEASURES)), np.nan)
    if not covers(times, window):
        return measures
    inside = within(times, window)
    times = times[inside]
    for row, values in enumerate(courses[:, inside].astype(float)):
        if np.isfinite(values).all():
            peak = np.abs(values).argmax()
            heights = np.maximum(values * np.sign(values[peak]), 0)
            area = np.cumsum(heights) - heights / 2  # up to the middle of each sample
            half = np.interp(heights.sum() / 2, area, times) if heights.any() else np.nan
            measures[row] = values.mean(), values[peak], times[peak], half
    return measures
