"""Weighs the evidence on whether a row of contacts is a depth shaft or a subdural strip.

No single sign decides. A shaft may run along the brain's underside, a strip may sink with the brain, and many
datasets type every channel as ECoG. So each sign gives points, for a shaft or against, and their sum decides.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_app.anatomy.frames import first_match, spacing
from bids_app.dataset.documents import lookup, lookup_number
from bids_app.dataset.index import name_entities
from bids_app.numerics.arrays import Float

KIND_PATTERNS = {
    "grid": r"grid",
    "strip": r"strip",
    "depth": r"depth|seeg|shaft|dbs|stereo",
    "subdural": r"surface|subdural|ecog",
}
_MAKERS_OF_SHAFTS = r"dixi|alcis|sinovation|huake|medtronic|boston|abbott"
_FINE, _MEDIUM, _COARSE = 4.5, 7.5, 8.5  # mm between contacts; clinical strips have 10, and shafts 2 to 7
_RULED = 0.3  # mm from a line; positions that stray less were computed from two ends of a shaft
_DEEP = 12.0  # mm below the brain's outline, which is more than brain shift explains


@dataclass(frozen=True)
class ImplantHints:
    """What the names and the sidecars of an implant's recordings say of its leads."""

    acquisition: str = ""
    """`depth` or `subdural`, if every `acq` label that names a kind names that one."""
    counted: str = ""
    """`depth` or `subdural`, if the sidecars count channels of that kind, and state zero of the other."""
    manufacturer: str = ""
    groups: str = ""
    """The text of `iEEGElectrodeGroups`."""

    def points(self) -> int:
        """Return the points for a shaft that every lead gets. They are capped, since they overlap."""
        kinds = {self.acquisition, self.counted}
        if {"depth", "subdural"} <= kinds:
            return 0
        if "depth" in kinds:
            return 2
        if "subdural" in kinds:
            return -1  # most implants of grids and strips also have a shaft or two
        return int(bool(re.search(_MAKERS_OF_SHAFTS, self.manufacturer.lower())))

    def kind_of(self, lead: str) -> str | None:
        """Return the kind that `iEEGElectrodeGroups` gives a lead, or None.

        It reads prose, as in `LA: 1x8 depth electrode`, and lists, as in `strip;IH[1x8];depth;D[1x6]`.
        """
        heading = None
        for clause in filter(None, map(str.strip, re.split(r"[;,\n]", self.groups.lower()))):
            name, *description = re.split(r"[:=\[(]|\s", clause, maxsplit=1)
            is_listed = re.fullmatch(r"[^\s\[]+\[[\dx:]+\]", clause)
            if not description:
                heading = kind_in(clause)
            elif name == lead.lower():
                kind = heading if is_listed else kind_in(description[0])
                return None if kind == "subdural" else kind
        return None


@dataclass(frozen=True)
class Shape:
    """The measurements of one lead, in mm."""

    pitch: float
    length: float
    bend: float
    """How far the contacts stray from a straight line, at most."""
    is_thin: bool
    """Whether their spread across that line is under 3 % of their spread along it."""
    n_contacts: int
    heights: Float | None
    """(contacts,): how far each lies outside the brain's outline, if there is a brain."""
    size: str
    """The contacts' size, as the dataset writes it."""


def read_hints(file_names: Iterable[str], sidecars: Sequence[dict[str, Any]]) -> ImplantHints:
    """Gather the hints from the names of an implant's files, and from its recordings' sidecars."""
    acquisitions = {kind_in(name_entities(name).get("acq", "")) for name in file_names} - {None}
    acquisition = ""
    if acquisitions:
        kinds = {"depth" if kind == "depth" else "subdural" for kind in acquisitions}
        acquisition = kinds.pop() if len(kinds) == 1 else ""
    depth = {lookup_number(sidecar, "SEEGChannelCount") for sidecar in sidecars} - {None}
    subdural = {lookup_number(sidecar, "ECOGChannelCount") for sidecar in sidecars} - {None}
    counted = ""
    if any(depth) and subdural == {0}:
        counted = "depth"
    elif any(subdural) and depth == {0}:
        counted = "subdural"
    manufacturer = _joined(sidecars, "ElectrodeManufacturer")
    return ImplantHints(acquisition, counted, manufacturer, _joined(sidecars, "iEEGElectrodeGroups"))


def kind_in(text: str) -> str | None:
    """Return the kind of lead that a text names, or None."""
    return first_match(KIND_PATTERNS, text.lower())


def measure_shape(points: Float, height: Callable[[Float], Float] | None, size: str) -> Shape | None:
    """Measure a lead (contacts, 3) in mm. Return None if it has fewer than three positions."""
    n_contacts = len(np.unique(points, axis=0))
    if n_contacts < 3:
        return None
    centred = points - points.mean(axis=0)
    _, spread, directions = np.linalg.svd(centred, full_matrices=False)
    along, *across = directions @ centred.T
    return Shape(
        pitch=spacing(points),
        length=float(np.ptp(along)),
        bend=float(np.hypot(*across).max()),
        is_thin=bool(spread[1] < 0.03 * spread[0]),
        n_contacts=n_contacts,
        heights=height(points) if height else None,
        size=size,
    )


def is_plainly_a_shaft(shape: Shape) -> bool:
    """Tell whether contacts lie on a line that enters the brain, or is too fine for a strip."""
    if not _is_straight(shape):
        return False
    heights = np.zeros(1) if shape.heights is None else shape.heights
    is_fine = shape.pitch < _FINE and shape.length > 20 and not lies_on_surface(shape)
    return bool(is_fine or (np.ptp(heights) > _DEEP and heights.min() < -_DEEP) or np.median(heights) < -15)


def lies_on_surface(shape: Shape) -> bool:
    """Tell whether every contact lies between 6 mm inside the brain's outline and 2 mm outside it."""
    return shape.heights is not None and bool(np.abs(shape.heights + 2).max() < 4)


def shape_points(shape: Shape) -> int:
    """Return the points for a shaft from a lead's spacing, its straightness and its depth."""
    points = 0
    if shape.pitch < _FINE:
        points += 3
    elif shape.pitch < _MEDIUM:
        points += 2
    elif shape.pitch > _COARSE:
        points -= 1
    if shape.bend > max(3, 0.1 * shape.length):
        points -= 3
    if shape.heights is None:
        return points + (2 if shape.is_thin else -1)
    if _is_straight(shape) and shape.length > 20:
        points += 2 if shape.bend < _RULED else 1
    middle = np.median(shape.heights)
    if np.ptp(shape.heights) > _DEEP or middle < -_DEEP:
        return points + 3
    if middle > -3:
        return points - 2
    return points - 1 if middle > -6 else points


def peer_points(shape: Shape, shafts: Sequence[Shape], subdural: Sequence[Shape]) -> int:
    """Return the points for a shaft from the implant's other leads, since a clinic uses few models."""
    is_like_shaft = any(abs(other.pitch / shape.pitch - 1) < 0.25 for other in shafts)
    is_like_subdural = any(abs(other.pitch / shape.pitch - 1) < 0.25 for other in subdural)
    if shape.bend < _RULED and all(other.bend >= _RULED for other in subdural):
        is_like_subdural = False
    points = 2 * (is_like_shaft - is_like_subdural)
    shaft_sizes = {other.size for other in shafts}
    subdural_sizes = {other.size for other in subdural}
    if shafts and subdural:
        points += (shape.size in shaft_sizes) - (shape.size in subdural_sizes)
    elif shafts and shape.size not in shaft_sizes:
        points -= 1
    elif subdural and shape.size not in subdural_sizes:
        points += 1
    return points


def _is_straight(shape: Shape) -> bool:
    return shape.n_contacts >= 4 and shape.bend <= max(0.8, 0.015 * shape.length)


def _joined(sidecars: Sequence[dict[str, Any]], key: str) -> str:
    """Return the different texts that the sidecars hold under a key, one to a line."""
    return "\n".join(sorted({str(lookup(sidecar, key) or "") for sidecar in sidecars})).strip()
