"""Measures kernels within spans of time, and tabulates what `deconvolution` stores besides its curves."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import SENSOR_COLUMNS
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.numerics.arrays import Float, within
from bids_app.numerics.inference.classical import t_probability
from bids_app.results import CALIBRATED, Details, LabelledArray, Table
from bids_app.results.axes import TIME
from bids_app.results.columns import SHARED_COLUMNS
from bids_app.settings import Window

_DESIGN_COLUMNS = SHARED_COLUMNS | {
    "term": "The term.",
    "events": "How many events it holds.",
    "tmin": "The start of its window, in s.",
    "tmax": "The end of its window, in s.",
    "regressors": "Its columns times its lags.",
    "rank": "The dimensions that it adds to the rest of the model.",
    "vif": "The largest variance inflation factor among its regressors, which is 1 without overlap.",
}
_MEASURES = ["mean", "peak", "peak_time", "half_area_time"]


@dataclass(frozen=True)
class KernelDetails(Details):
    responses: list[str] = field(default_factory=list)
    """Names the coefficients, marginal effects and contrasts."""
    ridge: float | None = None
    references: dict[str, dict[str, str]] | None = None
    """Holds, for each term, the first level of each categorical column."""
    local_levels: bool | None = None
    """Says that the tested fit has an intercept for each block of time."""
    without_level: list[str] | None = None
    """Names the responses that are tested against their mean before the event."""
    declined: dict[str, str] | None = None
    """Says why the group cannot test some responses against zero."""
    referred: list[str] | None = None
    """Names the terms whose maps are referred to the time before their events."""
    tested_until: dict[str, float] | None = None
    """Holds the time in s until which each term was fitted for the tests alone."""
    fitted_until: dict[str, float] | None = None
    """Holds the time, in s, until which a term's slow waves were fitted after its window."""
    simple_effects: dict[str, str] | None = None
    """Says, of each coefficient that an interaction makes a simple effect, where it holds."""
    nuisance: list[str] | None = None
    """Names the responses that only absorb overlap, and have no test. Earlier releases did not store it."""


def tested_name(index: int) -> str:
    """Name the array that holds the kernel that is tested, where that is not the stored one."""
    return f"tested/{index}"


def decibels_name(index: int) -> str:
    """Name the array that holds a kernel of power in dB. index: its place in `KernelDetails.responses`."""
    return f"decibels/{index}"


def as_rows(kernel: LabelledArray) -> tuple[pd.DataFrame, Float]:
    """Return the `channel` and any `frequency` of a kernel's time courses, and those (rows, times)."""
    places = pd.MultiIndex.from_product([axis.points for axis in kernel.axes[:-1]], names=kernel.dims[:-1])
    return places.to_frame(index=False), kernel.data.reshape(len(places), -1)


def kernel_tables(
    kernels: dict[str, LabelledArray], summary: pd.DataFrame, design: pd.DataFrame, settings: Deconvolution
) -> dict[str, Table]:
    """Return the tables that a participant and the group both have."""
    unit = next(iter(kernels.values())).unit
    tables = {"summary": summary_table(summary, unit)}
    tables["design"] = Table(design, "How well each term can be told from the others.", _DESIGN_COLUMNS)
    if settings.windows:
        tables["windows"] = _windows_table(kernels, settings.windows, unit)
    return tables


def mean_p(mean: Float, error: Float, df: Float | float) -> Float:
    """Return the two-sided p (rows,) of means with these standard errors."""
    t = mean.ravel() / np.where(error > 0, error, np.nan).ravel()
    return t_probability(t, np.where(df > 0, df, np.nan))


def summary_rows(name: str, kernel: LabelledArray, mean: Float, error: Float, p: Float) -> pd.DataFrame:
    """Tabulate a kernel, given each row's mean over `summary_window`, that mean's error and its p."""
    mean, error = mean.ravel(), error.ravel()
    rows, courses = as_rows(kernel)
    peak = np.abs(np.nan_to_num(courses)).argmax(axis=1)
    rows = rows.assign(term=name, mean=mean, se=error, p=p)
    rows = rows.assign(peak=courses[np.arange(len(rows)), peak], peak_time=kernel.times[peak])
    return rows.assign(n=kernel.n, variant=CALIBRATED)


def summary_table(rows: pd.DataFrame, unit: str) -> Table:
    columns = {
        "term": "The coefficient, marginal effect or contrast.",
        "mean": f"The kernel's mean over summary_window, in {unit}.",
        "se": f"Its standard error, from time blocks or across participants, in {unit}.",
        "p": "Two-sided, for the mean against zero in the fit that is tested, which has no ridge penalty and "
        "may allow for slow waves or drift; not corrected for the number of channels or terms. It is n/a for "
        "a nuisance term.",
        "p_corrected": "The same, corrected for the channels and any frequencies by flipping blocks of time.",
        "frequency": "In Hz.",
        "peak": f"The kernel's value of largest magnitude in its whole window, in {unit}.",
        "peak_time": "The time of that value, in s.",
        "r2": "The share of the channel's variance that the whole model explains in held-out blocks.",
    }
    about = "Each response at each channel."
    return Table(rows.reset_index(drop=True), about, SENSOR_COLUMNS | SHARED_COLUMNS | columns)


def crop(kernel: LabelledArray, window: tuple[float, float]) -> LabelledArray:
    """Return a view of the part of a kernel within a window in s, or all of it if none lies there."""
    inside = np.flatnonzero(within(kernel.times, window))
    return kernel.select(TIME, slice(inside[0], inside[-1] + 1)) if len(inside) else kernel


def _windows_table(kernels: dict[str, LabelledArray], windows: dict[str, Window], unit: str) -> Table:
    rows = []
    for term, kernel in kernels.items():
        places, courses = as_rows(kernel)
        for name, window in windows.items():
            measures = pd.DataFrame(measure_window(courses, kernel.times, window), columns=_MEASURES)
            rows.append(places.assign(term=term, window=name).join(measures))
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
