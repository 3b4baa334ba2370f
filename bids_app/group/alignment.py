"""Brings the participants' channels, frequencies and times onto common axes."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import best_labels
from bids_app.dataset.names import canonical
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Bool, Float, within

UNLOCALIZED = "unlocalized"
_SIDED = re.compile(r"(?i:left|right|[lr]h?[-_ .])|Brain-Stem|CC_|CSF|WM-|non-WM|[345].*Ventricle|Optic")


def channel_keys(sensors: pd.DataFrame, scalp: bool) -> np.ndarray:
    """(channels,): what each aligns by. That is its name on the scalp, and for a contact its atlas region."""
    if scalp:
        return np.array([canonical(name) for name in sensors["channel"]], object)
    return np.array(list(map(_region_name, sensors["hemisphere"], best_labels(sensors))), object)


def common_sensors(pooled: pd.DataFrame, scalp: bool) -> pd.DataFrame:
    """The group's channels, indexed by their keys, from everybody's rows of the table `sensors`."""
    by_key = pooled.groupby(channel_keys(pooled, scalp), sort=not scalp)
    sensors = by_key[["channel", "type"]].first()
    sensors = sensors.join(by_key[["x", "y", "z"]].mean())
    sensors = sensors.join(by_key[["hemisphere", "desikan"]].first())
    sensors["participants"] = by_key["participant"].nunique()
    if not scalp:
        sensors = sensors.assign(channel=sensors.index, contacts=by_key.size())
        sensors.loc[sensors.index == UNLOCALIZED, ["x", "y", "z"]] = np.nan
    return sensors


def onto_common_channels(values: Float, belongs: Bool) -> Float:
    """Average a participant's channels within each of the group's, leaving out NaN.

    values: (channels, ...). belongs: (group channels, channels). Returns (group channels, ...).
    """
    weights = belongs.astype(np.float32)
    flat = np.reshape(values, (len(values), -1))
    known = np.isfinite(flat)
    with np.errstate(invalid="ignore"):
        means = (weights @ np.where(known, flat, 0)) / (weights @ known)
    return means.reshape(-1, *np.shape(values)[1:])


def common_grid(grids: Sequence[Float]) -> Float:
    """The coarsest of some (points,) axes in s or Hz, over the span that all of them cover."""
    coarsest = max(grids, key=lambda grid: np.ptp(grid) / max(len(grid) - 1, 1))
    start = max(grid[0] for grid in grids)
    end = min(grid[-1] for grid in grids)
    shared = within(coarsest, (start, end))
    return coarsest[shared] if shared.any() else coarsest


def onto_grid(data: Float, grid: Float, wanted: Float, axis: int) -> Float:
    """Interpolate an axis linearly from the (points,) of `grid` to those `wanted`; NaN beyond its ends."""
    if len(grid) == len(wanted) and not np.any(np.abs(grid - wanted) > 1e-6 + 1e-5 * np.abs(wanted)):
        return data
    if len(grid) == 1:
        return np.repeat(data, len(wanted), axis) * np.nan
    from scipy.interpolate import make_interp_spline

    inside = np.where(within(wanted, (grid[0], grid[-1])), wanted, np.nan)
    return make_interp_spline(grid, data, 1, axis=axis, check_finite=False)(inside).astype(data.dtype)


def _region_name(hemisphere: str, label: str) -> str:
    """The names of deep structures include their side, or have none. Other labels lack it."""
    if label.casefold() in (MISSING, "unknown"):
        return UNLOCALIZED
    return f"{hemisphere} {label}" if hemisphere != MISSING and not _SIDED.match(label) else label
