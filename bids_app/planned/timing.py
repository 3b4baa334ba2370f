"""The latencies of one participant's planned measure, and the interval of its onset."""

import numpy as np

from bids_app.numerics.arrays import Float
from bids_app.numerics.signal.latencies import find_latencies
from bids_app.planned.settings import PlannedMeasure
from bids_app.planned.values import Values

_DRAWS = 1000


def peak_sign(measure: PlannedMeasure, mean: float) -> int:
    """Return the side of zero on which to seek the peak: that which was asked for, or else the mean's."""
    if measure.polarity:
        return 1 if measure.polarity == "positive" else -1
    return -1 if mean < 0 else 1


def timing_columns(measure: PlannedMeasure, values: Values) -> tuple[dict[str, float], str]:
    """Return the peak and the latencies of a time course, and a remark if it lacks any."""
    assert measure.window is not None
    sign = peak_sign(measure, values.mean[0])
    found = find_latencies(values.course[:1], values.axis.points, measure.window, sign)
    columns = {name: float(by_course[0]) for name, by_course in vars(found).items()}
    columns["onset_low"] = columns["onset_high"] = np.nan
    if np.isnan(columns["peak"]):
        return columns, f"the window holds no {'positive' if sign > 0 else 'negative'} peak"
    if np.isnan(columns["onset"]):
        return columns, "the response is over half of its peak from the start"
    if values.has_error and values.df > 0:
        onsets = find_latencies(_resampled(values), values.axis.points, measure.window, sign).onset
        if np.isfinite(onsets).mean() > 0.5:
            columns["onset_low"], columns["onset_high"] = np.nanpercentile(onsets, [2.5, 97.5])
    return columns, ""


def _resampled(values: Values) -> Float:
    """Return courses (draws, times) in which each block's share has a random weight.

    The weights follow Student's t, so that the spread allows for how few the blocks are. They are always the
    same, so that an interval depends on neither the seed nor what else is measured.
    """
    replicates = values.course[1:]
    shares = (replicates - replicates.mean(axis=0)) * np.sqrt(1 - 1 / len(replicates))
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(_DRAWS, len(shares)))
    variances = rng.chisquare(values.df, (_DRAWS, 1)) / values.df
    weights = normal / np.sqrt(variances)
    return values.course[0] + weights @ shares
