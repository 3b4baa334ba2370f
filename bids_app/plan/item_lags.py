"""Finds terms that only a lag tells apart, where that lag comes with the stimulus.

Deconvolution assumes that a term's response is the same at every lag. If each video clip has its own lag to
the sound, and evokes its own response, the fit explains the clips' differences by moving part of the visual
response into the auditory kernel. The less the lags differ, the more it must move. Every repetition of a clip
agrees with that, so the standard error stays small.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.dataset.events import Events
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Float, Int

_LEAST_PAIRED = 0.9  # the share of each term's events that have one of the other's within the window
_LEAST_EXPLAINED = 0.9  # the share of the lags' variance that a column must explain
_LEAST_REPEATS = 3  # of a stimulus, on average
_TIMES = re.compile(r"(?i)(^|[_ .])(time|rt|duration|lag|delay|soa|isi|latency|asynchrony)($|[_ .])")
_NARROW = 0.1  # the lags' standard deviation, as a share of the window


@dataclass(frozen=True)
class ItemLag:
    column: str
    """Names the stimulus that each lag comes with."""
    span: float
    """The seconds from the shortest lag to the longest."""


def find_item_lag(events: Events, times: Float, others: Float, window: float, least: float) -> ItemLag | None:
    """Return what gives the lag, if some events (events,) always come with others, at lags that vary little.

    All times are in seconds. Lags whose standard deviation is no more than `least` count as fixed.
    """
    if not len(times) or not len(others):
        return None
    paired, lags = _lags_to_nearest(times, np.sort(others), window)
    if len(lags) < _LEAST_PAIRED * max(len(times), len(others)) or not least < lags.std() < _NARROW * window:
        return None
    column = _column_that_gives(lags, events[paired])
    return ItemLag(column, float(np.ptp(lags))) if column else None


def _lags_to_nearest(times: Float, others: Float, window: float) -> tuple[Int, Float]:
    """Return the events that have one of the sorted others within the window, and the lags to those."""
    following = np.searchsorted(others, times)
    candidates = others[np.clip([following - 1, following], 0, len(others) - 1)] - times
    lags = candidates[np.abs(candidates).argmin(axis=0), np.arange(len(times))]
    paired = np.flatnonzero(np.abs(lags) < window)
    return paired, lags[paired]


def _column_that_gives(lags: Float, events: Events) -> str:
    """Return the column whose repeated labels all but fix the lags (events,), or ""."""
    for column in events.cells:
        if _TIMES.search(column):  # it gives the lag itself, and names no stimulus
            continue
        labels = events.labels(column)
        n_labels = len(set(labels))
        if MISSING in labels or not 1 < n_labels <= len(lags) / _LEAST_REPEATS:
            continue
        residuals = lags - pd.Series(lags).groupby(labels).transform("mean").to_numpy()
        if residuals.var(ddof=n_labels) < (1 - _LEAST_EXPLAINED) * lags.var(ddof=1):
            return column
    return ""
