"""Pairs the clusters of two versions, whose p-values may come from different draws.

Other draws leave a cluster's mass and place alone. They move its p, and so may move it across 0.05, to
another row of its table, or off the end of that table.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tests.compatibility.tolerances import TOLERANCE, Draws

ALPHA = 0.05
LISTED = {"clusters": 20, "surface": 5}
"""By the table's suffix, how many clusters of a measure it lists, unless more are significant."""
_PLACE = ["channels", "tmin", "tmax", "fmin", "fmax", "regions", "vertices"]


@dataclass(frozen=True)
class Pairing:
    """The rows of one measure in the old and the new table."""

    old: pd.DataFrame
    new: pd.DataFrame
    """The partner of each row of `old`."""
    only_old: pd.DataFrame
    only_new: pd.DataFrame

    def lost_significance(self) -> pd.DataFrame:
        """Return the rows of the clusters that are significant in the old table alone."""
        return _significant_alone(self.old, self.new, self.only_old)

    def gained_significance(self) -> pd.DataFrame:
        """Return the rows of the clusters that are significant in the new table alone."""
        return _significant_alone(self.new, self.old, self.only_new)


def pair_by_mass(old: pd.DataFrame, new: pd.DataFrame) -> Pairing:
    """Find for each old cluster the new one that has its mass and its place."""
    old_masses, new_masses = _masses(old), _masses(new)
    tolerance = TOLERANCE * np.abs(old_masses).max(initial=0)
    columns = [column for column in _PLACE if column in old and column in new]
    old_places, new_places = old[columns].map(_as_text).to_numpy(), new[columns].map(_as_text).to_numpy()
    old_rows, new_rows = [], []
    for row, mass in enumerate(old_masses):
        gaps = np.abs(new_masses - mass)
        is_candidate = (gaps <= tolerance) & np.all(new_places == old_places[row], axis=1)
        is_candidate[new_rows] = False
        if is_candidate.any():
            old_rows.append(row)
            new_rows.append(int(np.argmin(np.where(is_candidate, gaps, np.inf))))
    only_old, only_new = old.drop(old.index[old_rows]), new.drop(new.index[new_rows])
    return Pairing(old.iloc[old_rows], new.iloc[new_rows], only_old, only_new)


def is_cut_off(cluster: pd.Series, own: pd.DataFrame, other: pd.DataFrame, listed: int, draws: Draws) -> bool:
    """Say whether a cluster of one table may lie beyond the end of the other, which lacks it."""
    if not draws.are_redrawn or len(other) < listed:
        return False
    last = other.iloc[-1]
    least_p = np.fmax(last["p"], ALPHA)
    if cluster["p"] < least_p and not draws.agree(cluster["p"], least_p).all():
        return False
    if abs(cluster["mass"]) <= abs(last["mass"]):
        return True
    # Clusters that must pass a second test are listed by p, and by mass only where their p is equal.
    is_listed_by_p = not (_is_listed_by_mass(own) and _is_listed_by_mass(other))
    return is_listed_by_p and last["p"] != 1


def explains_points(clusters: pd.DataFrame, points: np.ndarray, channels: list[str]) -> bool:
    """Say whether some points of a mask (channels, frequencies, times) lie on these clusters' channels."""
    if clusters.empty or len(points) != len(channels):  # a region's mask has a single row
        return clusters.empty != points.any()
    expected = set(",".join(clusters["channels"].astype(str)).split(","))
    return expected == set(np.array(channels)[points.any(axis=(1, 2))])


def _significant_alone(own: pd.DataFrame, partners: pd.DataFrame, unpaired: pd.DataFrame) -> pd.DataFrame:
    crossed = (own["p"].to_numpy() <= ALPHA) & (partners["p"].to_numpy() > ALPHA)
    return pd.concat([own[crossed], unpaired[unpaired["p"] <= ALPHA]])


def _as_text(value: object) -> str:
    """Return a cell as text, in which missing values are equal and a time's last digits do not count."""
    if isinstance(value, float):
        return f"{value:.5g}"
    return str(value)


def _masses(rows: pd.DataFrame) -> np.ndarray:
    """Return the masses, with zero for a row that only says why there was no test."""
    return np.nan_to_num(rows["mass"].to_numpy(float))


def _is_listed_by_mass(rows: pd.DataFrame) -> bool:
    return bool(rows["mass"].abs().is_monotonic_decreasing)
