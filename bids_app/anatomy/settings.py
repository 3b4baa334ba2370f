"""The `[localize]` table."""

from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, StrictBool

from bids_app.anatomy.frames import FRAMES, named_frame
from bids_app.errors import suggest
from bids_app.settings import Number, Settings

_Row = tuple[Number, Number, Number, Number]


def _known_frame(name: str) -> str:
    if name != "auto" and named_frame(name) is None:
        raise ValueError(f"'{name}' is not a frame. {suggest(name, ['auto', *FRAMES])}")
    return name


def check_affine(rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    if np.shape(rows) != (4, 4) or tuple(rows[3]) != (0, 0, 0, 1) or not abs(np.linalg.det(rows)) > 1e-12:
        raise ValueError("a transform is four rows of four numbers, invertible, with 0 0 0 1 last.")
    return rows


class Localize(Settings):
    brain_shift: Literal["springs", "nearest", "none"] = "springs"
    """How subdural contacts are brought back to the brain's surface."""
    frame: Annotated[str, AfterValidator(_known_frame)] = "auto"
    """The frame of the contacts, in place of the declared one: "scanner", "surface" or a template's name."""
    unit: Literal["auto", "m", "cm", "mm", "voxel"] = "auto"
    """The unit of the stored positions, in place of the declared one."""
    space: str | None = None
    """Which electrodes table to use, by its `space` label, when there are several."""
    transform: Annotated[tuple[_Row, ...], AfterValidator(check_affine)] | str | None = None
    """A 4 × 4 matrix, or a file with one, from the stored positions in mm to `frame`."""
    types: dict[str, Literal["grid", "strip", "depth"]] = {}
    """The kind of a lead, by its name, in place of the declared one."""
    montage: str | None = None
    """For scalp EEG, the name of an MNE montage to take positions from."""
    match_by: Literal["name", "order"] = "name"
    """With "order", an electrodes table with other names than the channels' lists them in their order."""
    warp: StrictBool = True
    """Warp the T1 of a participant with contacts to the template, which takes about a minute."""

    later_keys = ("warp", "match_by")
