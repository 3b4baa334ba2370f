"""What `deconvolution` stores besides its curves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import SENSOR_COLUMNS
from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.classical import t_probability
from bids_app.results.columns import CALIBRATED, SHARED_COLUMNS
from bids_app.results.details import Details
from bids_app.results.labelled import LabelledArray
from bids_app.results.result import Table

_DESIGN_COLUMNS = SHARED_COLUMNS | {
    "term": "The term.",
    "events": "How many events it holds.",
    "tmin": "The start of its window, in s.",
    "tmax": "The end of its window, in s.",
    "regressors": "Its columns times its lags.",
    "rank": "The dimensions that it adds to the rest of the model.",
    "vif": "The largest variance inflation factor among its regressors, which is 1 without overlap.",
}


@dataclass(frozen=True)
class KernelDetails(Details):
    responses: list[str]
    """Names the coefficients, marginal effects and contrasts."""
    ridge: float | None = None
    references: dict[str, dict[str, str]] | None = None
    """Holds, for each term, the first level of each categorical column."""


def decibels_name(index: int) -> str:
    """Name the array that holds a kernel of power in dB. index: its place in `KernelDetails.responses`."""
    return f"decibels/{index}"


def as_rows(kernel: LabelledArray) -> tuple[pd.DataFrame, Float]:
    """Return the `channel` and any `frequency` of a kernel's time courses, and those (rows, times)."""
    places = pd.MultiIndex.from_product([axis.points for axis in kernel.axes[:-1]], names=kernel.dims[:-1])
    return places.to_frame(index=False), kernel.data.reshape(len(places), -1)


def design_table(rows: pd.DataFrame) -> Table:
    return Table(rows, "How well each term can be told from the others.", _DESIGN_COLUMNS)


def summary_rows(
    name: str, kernel: LabelledArray, mean: Float, error: Float, df: Float | float
) -> pd.DataFrame:
    """Tabulate a kernel, given each row's mean over `summary_window` and that mean's error."""
    mean, error = mean.ravel(), error.ravel()
    t = mean / np.where(error > 0, error, np.nan)
    p = t_probability(t, np.where(df > 0, df, np.nan))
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
        "p": "Two-sided, for the mean against zero; not corrected for the number of channels or terms.",
        "p_corrected": "The same, corrected for the channels and any frequencies by flipping blocks of time.",
        "frequency": "In Hz.",
        "peak": f"The kernel's value of largest magnitude in its whole window, in {unit}.",
        "peak_time": "The time of that value, in s.",
        "r2": "The share of the channel's variance that the whole model explains in held-out blocks.",
    }
    about = "Each response at each channel."
    return Table(rows.reset_index(drop=True), about, SENSOR_COLUMNS | SHARED_COLUMNS | columns)
