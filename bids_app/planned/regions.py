"""Finds the channels of a region among a result's own."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import matching_channels
from bids_app.dataset.names import NEW_NAMES, canonical, match_names
from bids_app.errors import listing
from bids_app.numerics.arrays import Int
from bids_app.planned.labels import labelled_contacts
from bids_app.planned.selection import selected_contacts
from bids_app.planned.settings import Region
from bids_app.results.scalp import holds_scalp

_SIDES = {"l": "L", "left": "L", "lh": "L", "r": "R", "right": "R", "rh": "R"}
_OTHER_NAMES = NEW_NAMES | {new: old for old, new in NEW_NAMES.items()}


@dataclass(frozen=True)
class Site:
    """A region in one result: a weighted sum of terms, each of which is the mean of some channels."""

    weights: list[float]
    terms: list[Int]
    """Holds each term's channels, by their rows. A region that cannot be measured has no terms."""
    absent: list[str]
    """Names the region's channels or labels that the result lacks."""
    why_empty: str = ""
    """Says why it has no terms, where that is not for want of the channels or labels that it names."""
    partners: list[Int] | None = None
    """Holds for a site such as `A ~ B` the channels at the other end of each term's pairs."""

    @property
    def rows(self) -> Int:
        """Return the rows of all its channels, in ascending order."""
        return np.unique(np.concatenate([np.empty(0, int), *self.terms, *(self.partners or ())]))

    @property
    def is_difference(self) -> bool:
        """Return whether its weights cancel, so that zero means no difference between its terms."""
        return bool(np.isclose(sum(self.weights), 0))

    @property
    def remark(self) -> str:
        return self.why_empty or (f"there is no {listing(self.absent)}" if self.absent else "")


def find_site(region: Region, sensors: pd.DataFrame) -> Site:
    """Return a region's channels. A mean does without those that are absent, and a weighted sum cannot.

    For a region that is chosen by response, these are the candidates.
    """
    names = region.weights or region.channels or region.labels or ()
    found = {name: _rows_of(name, sensors) for name in names}
    for name in region.labels or ():
        found[name] = np.union1d(found[name], np.flatnonzero(labelled_contacts(name, sensors)))
    absent = [name for name, rows in found.items() if not len(rows)]
    if absent and (len(absent) == len(found) or region.weights):
        return Site([], [], absent)
    if region.weights:
        return Site(list(region.weights.values()), list(found.values()), [])
    rows = np.unique(np.concatenate(list(found.values()))) if found else np.arange(len(sensors))
    if region.where:
        is_selected, detail = selected_contacts(region.where, sensors)
        rows = rows[is_selected[rows]]
        if not len(rows):
            return Site([], [], absent, f"there is no channel {region.place}; {detail}")
    if region.centre and region.radius:
        positions = sensors.reindex(columns=list("xyz")).apply(pd.to_numeric, errors="coerce").to_numpy(float)
        distances = np.linalg.norm(positions[rows] - region.centre, axis=1)
        rows = rows[distances <= region.radius]
        if np.isnan(distances).all():
            return Site([], [], absent, "its channels have no positions on fsaverage")
        if not len(rows):
            nearest = f"the nearest is {np.nanmin(distances):.0f} mm from the centre"
            return Site([], [], absent, f"no channel lies {region.place}; {nearest}")
    return Site([1.0], [rows], absent)


def _rows_of(name: str, sensors: pd.DataFrame) -> Int:
    """Return the row of the channel with this name or, without one, those that have this label."""
    spellings = [name, _OTHER_NAMES.get(canonical(name), name)] if holds_scalp(sensors) else [name]
    for spelling in spellings:
        (row,) = match_names([spelling], sensors["channel"].tolist())
        if row is not None:
            return np.array([row])
    if holds_scalp(sensors):
        return np.empty(0, int)
    matches = matching_channels(sensors, [name])
    side, _, label = name.partition(" ")
    if side.casefold() in _SIDES:
        is_on_side = sensors["hemisphere"].to_numpy() == _SIDES[side.casefold()]
        matches |= is_on_side & matching_channels(sensors, [label])
    if not matches.any():
        matches = labelled_contacts(name, sensors)
    return np.flatnonzero(matches)
