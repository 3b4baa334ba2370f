"""Tells trials from clinical marks by their timing, since a condition may be called `artifact` or `seizure`.

Trials are brief, and take turns with those of other conditions at a steady pace. An artefact falls anywhere.
"""

import numpy as np
import pandas as pd

from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Bool, Float

_LEAST_TRIALS = 4
_LONGEST_TRIAL = 10.0  # seconds
_MOST_IMBALANCE = 10  # the ratio of two conditions' counts, as of standards and rare targets
_MOST_PEERS = 40


def takes_turns(label: str, labels: np.ndarray, onset: Float, duration: Float, others: Bool) -> bool:
    """Return whether the rows of one run that have this label are the trials of a condition.

    All arrays are (rows,), and times are in seconds. `others` marks the rows that may be of other conditions.
    """
    duration = np.nan_to_num(duration)
    rows = (labels == label) & np.isfinite(onset)
    if rows.sum() < _LEAST_TRIALS or np.median(duration[rows]) > _LONGEST_TRIAL:
        return False
    length = np.median(duration[rows])
    others = others & ~rows & np.isfinite(onset) & (labels != MISSING)
    peers = []
    for peer, count in pd.Series(labels[others]).value_counts().head(_MOST_PEERS).items():
        peer_rows = others & (labels == peer)
        is_balanced = 1 / _MOST_IMBALANCE <= count / rows.sum() <= _MOST_IMBALANCE
        if (
            count >= _LEAST_TRIALS
            and is_balanced
            and length / 2 <= np.median(duration[peer_rows]) <= 2 * length
        ):
            peers.append(peer_rows)
    if len(peers) > 1:
        peers.append(np.any(peers, axis=0))
    return any(_keeps_pace(rows, peer_rows, onset, duration) for peer_rows in peers)


def _keeps_pace(rows: Bool, peers: Bool, onset: Float, duration: Float) -> bool:
    """Return whether the rows lie among their peers, as far from their neighbours as those do."""
    order = np.flatnonzero(rows | peers)
    order = order[np.argsort(onset[order], kind="stable")]
    gaps, is_row = np.diff(onset[order]), rows[order]
    beside_row = is_row[1:] | is_row[:-1]
    pace = np.median(gaps)
    pauses = gaps - duration[order][:-1]
    if np.median(duration[rows]) > 0 and np.median(np.abs(pauses)) < 0.01 * pace:
        return False  # rows that touch score a recording, epoch by epoch
    if np.ptp(duration[order]) == 0 and duration[order[0]] > 0 and pauses.min() > 0:
        return True  # all last exactly as long and none overlaps, however much their pace varies
    is_in_step = (gaps > 0.5 * pace) & (pauses > -0.01)
    is_steady = np.mean(gaps < 2 * pace) > 0.8
    return bool(is_steady and is_in_step[beside_row].mean() >= 0.9)
