"""The tables of `deconvolution`."""

import numpy as np
import pandas as pd

from bids_app.analyses.deconvolution.model import Response
from bids_app.analyses.inference import CALIBRATED, SHARED_COLUMNS
from bids_app.anatomy.sensors import SENSOR_COLUMNS
from bids_app.derivatives.result import Table
from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.classical import t_probability
from bids_app.numerics.regression.collinearity import Collinearity

DESIGN_COLUMNS = SHARED_COLUMNS | {
    "term": "The term.",
    "events": "How many events it holds.",
    "tmin": "The start of its window, in s.",
    "tmax": "The end of its window, in s.",
    "regressors": "Its columns times its lags.",
    "rank": "The dimensions that it adds to the rest of the model.",
    "vif": "The largest variance inflation factor among its regressors, which is 1 without overlap.",
}


def design_table(responses: list[Response], collinearities: list[Collinearity], rate: float) -> Table:
    rows = [
        (r.name, len(r.onsets), r.lags[0] / rate, r.lags[-1] / rate, d.regressors, d.rank, d.inflation)
        for r, d in zip(responses, collinearities, strict=True)
    ]
    frame = pd.DataFrame(rows, columns=["term", "events", "tmin", "tmax", "regressors", "rank", "vif"])
    return Table(frame, "How well each term can be told from the others.", DESIGN_COLUMNS)


def summary_rows(
    channels: list[str],
    name: str,
    kernel: Float,
    times: Float,
    mean: Float,
    error: Float,
    df: Float | float,
    n: Float | int,
) -> pd.DataFrame:
    peak = np.abs(np.nan_to_num(kernel)).argmax(axis=1)
    p = t_probability(mean / np.where(error > 0, error, np.nan), np.where(np.asarray(df) > 0, df, np.nan))
    values = {
        "mean": mean,
        "se": error,
        "p": p,
        "peak": kernel[np.arange(len(kernel)), peak],
        "peak_time": times[peak],
    }
    return pd.DataFrame({"channel": channels, "term": name, **values, "n": n, "variant": CALIBRATED})


def summary_table(rows: pd.DataFrame, unit: str) -> Table:
    columns = (
        SENSOR_COLUMNS
        | SHARED_COLUMNS
        | {
            "term": "The coefficient, marginal effect or contrast.",
            "mean": f"The kernel's mean over summary_window, in {unit}.",
            "se": f"Its standard error, from time blocks or across participants, in {unit}.",
            "p": "Two-sided, for the mean against zero; not corrected for the number of channels or terms.",
            "peak": f"The kernel's value of largest magnitude in its whole window, in {unit}.",
            "peak_time": "The time of that value, in s.",
            "r2": "The share of the channel's variance that the whole model explains in held-out blocks.",
        }
    )
    return Table(rows.reset_index(drop=True), "Each response at each channel.", columns)
