"""Runs the studies of a table's column in seeded batches, and counts how often each row rejects."""

import hashlib
from collections.abc import Iterable
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.calibration import tables_of
from benchmarks.calibration.tables import BATCH, Case, Studies
from bids_app.numerics.threads import using_threads

MOST_FALSE_POSITIVES = 0.07
LEAST_NULLS = 400
_PROBED_STUDIES = 4


def run_studies(studies: Studies, case: Case, n: int = BATCH, seed: int = 0) -> list[pd.DataFrame]:
    """Return the rejections of each study of one batch."""
    with using_threads(1):
        return list(studies(case, n, np.random.default_rng(seed)))


def count(rejections: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Count for each row in how many studies it was `tested`, having a p, and in how many it `rejected`.

    Where a row stands for several p-values of a study, the study counts with the share that reject.
    """
    rows = pd.concat(dict(enumerate(rejections)), names=["study"]).astype({"rejected": float})
    by_row = rows.groupby(["study", "row"], sort=False)["rejected"].mean().groupby("row", sort=False)
    return pd.DataFrame({"rejected": by_row.sum(), "tested": by_row.count()})


def count_batch(section: str, title: str, column: str, seed: int) -> pd.DataFrame:
    """Run and `count` one batch. It goes by names, since a process of a pool takes the call."""
    table = tables_of(section)[title]
    return count(run_studies(table.studies, table.columns[column], seed=seed))


def probe(section: str, title: str, column: str) -> str:
    """Return a digest of the p-values of a few studies. It changes if the code gives other ones."""
    table = tables_of(section)[title]
    rows = pd.concat(run_studies(table.studies, table.columns[column], _PROBED_STUDIES))
    outcomes = rows.reindex(columns=["row", "rejected", "p"]).to_csv(index=False, float_format="%.2g")
    return hashlib.sha256(outcomes.encode()).hexdigest()[:12]


def rates(counts: pd.DataFrame) -> pd.Series:
    """Return the share of each row's tests that rejected, or NaN if it declined in every study."""
    return counts["rejected"] / counts["tested"].where(counts["tested"] > 0)


def is_calibrated(row: str) -> bool:
    """Return whether a row is held to its error rate, unlike a paper's own procedure or a warning."""
    return "published" not in row and not row.startswith("Warning")


def too_high(counts: pd.DataFrame) -> list[str]:
    """Return the calibrated rows of a null column that reject too often."""
    limits = counts["tested"].map(_limit)
    return [row for row in counts.index[rates(counts) > limits + 1e-9] if is_calibrated(row)]


@cache
def _limit(tested: int) -> float:
    """Return 7 % or, for a row that mostly declines, what a true 5 % exceeds as rarely as 7 % of 400."""
    if tested >= LEAST_NULLS or not tested:
        return MOST_FALSE_POSITIVES
    rarity = stats.binom.sf(round(LEAST_NULLS * MOST_FALSE_POSITIVES), LEAST_NULLS, 0.05)
    return max(stats.binom.isf(rarity, tested, 0.05) / tested, MOST_FALSE_POSITIVES)
