"""Warns of terms that only a lag tells apart, where that lag comes with the stimulus.

Deconvolution assumes that a term's response is the same at every lag. If each video clip has its own lag to
the sound, and evokes its own response, the fit explains the clips' differences by moving part of the visual
response into the auditory kernel. The less the lags differ, the more it must move. Every repetition of a clip
agrees with that, so the standard error stays small.
"""

import re
from itertools import combinations

import numpy as np
import pandas as pd

from bids_app.dataset.events import Events
from bids_app.dataset.tables import MISSING
from bids_app.methods.deconvolution.model import Response
from bids_app.numerics.arrays import Float, Int
from bids_app.results import Notes

_LEAST_PAIRED = 0.9  # the share of each term's events that have one of the other's within the window
_LEAST_EXPLAINED = 0.9  # the share of the lags' variance that a column must explain
_LEAST_REPEATS = 3  # of a stimulus, on average
_TIMES = re.compile(r"(?i)(^|[_ .])(time|rt|duration|lag|delay|soa|isi|latency|asynchrony)($|[_ .])")
_NARROW = 0.1  # the lags' standard deviation, as a share of the window


def note_item_lags(responses: list[Response], rate: float, notes: Notes) -> None:
    for first, second in combinations(responses, 2):
        window = min(len(first.lags), len(second.lags))
        paired, lags = _lags_to_nearest(first, second, window)
        n_events = max(len(first.onsets), len(second.onsets))
        if len(lags) < _LEAST_PAIRED * n_events or not 1 < lags.std() < _NARROW * window:
            continue
        column = _column_that_gives(lags, first.events[paired])
        if column:
            notes.add(
                "deconvolution.lag-comes-with-stimulus",
                first=first.name,
                second=second.name,
                column=column,
                span=1000 * np.ptp(lags) / rate,
            )


def _lags_to_nearest(first: Response, second: Response, window: int) -> tuple[Int, Float]:
    """Return the first's events that have one of the second's within `window` samples, and those lags."""
    positions, others = first.onsets.positions, np.sort(second.onsets.positions)
    following = np.searchsorted(others, positions)
    candidates = others[np.clip([following - 1, following], 0, len(others) - 1)] - positions
    lags = candidates[np.abs(candidates).argmin(axis=0), np.arange(len(positions))]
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
