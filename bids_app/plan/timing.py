"""Summarises the intervals between events, in the same way for every step of the plan."""

import numpy as np

from bids_app.numerics.arrays import Float

LEAST_JITTER = 0.04
"""Lags must spread over this many seconds for a deconvolution to tell two responses apart."""


def spread(intervals: Float) -> float:
    """Return the distance from the 10th to the 90th percentile of some intervals."""
    return float(np.ptp(np.percentile(intervals, [10, 90])))


def finite_median(intervals: Float) -> float:
    """Return the median of the finite intervals, or NaN without any."""
    intervals = intervals[np.isfinite(intervals)]
    return float(np.median(intervals)) if len(intervals) else np.nan
