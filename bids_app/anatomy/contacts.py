"""Everything that localization finds out about each contact."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bids_app.anatomy.leads import Lead
from bids_app.dataset.electrodes import Electrodes
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Bool, Float

SPACES = ("fsaverage", "mni305", "mni152", "scanner", "template")
LABELS = ("hemisphere", "desikan", "destrieux", "region", "nearby", "method")

COLUMNS = {
    "name": "The electrode's name in the dataset.",
    "size": "Surface area in mm², as the dataset gives it.",
    "type": "grid, strip or depth; subdural if it is not known which of the first two.",
    "group": "The lead that holds the contact.",
    "hemisphere": "L or R.",
    "desikan": "Desikan-Killiany label, or the FreeSurfer name of a structure that is not cortex.",
    "destrieux": "Destrieux label, or the FreeSurfer name of a structure that is not cortex.",
    "region": "pSTG for the superior temporal gyrus behind y = -5 mm on fsaverage.",
    "nearby": "For a depth contact, the share of each Desikan-Killiany label within 3 mm.",
    "shift": "How far brain-shift correction moved the contact, in mm.",
    "ptd": "For a depth contact, proximal tissue density: -1 in white matter, 1 in grey.",
    "method": "How the fsaverage position was found: sphere, affine, template or projected for contacts; "
    "names, fiducials, frame or montage for scalp electrodes.",
    **{axis: f"Position along {axis}, in mm." for axis in "xyz"},
    **{
        f"{space}_{axis}": f"Position along {axis} in the {space} space, in mm."
        for space in SPACES
        for axis in "xyz"
    },
}


@dataclass
class Contacts:
    """Filled in step by step. Positions are NaN, and labels n/a, until known."""

    electrodes: Electrodes
    leads: list[Lead]
    positions: dict[str, Float] = field(init=False)
    labels: dict[str, np.ndarray] = field(init=False)
    shift: Float = field(init=False)
    ptd: Float = field(init=False)

    def __post_init__(self) -> None:
        n = len(self.electrodes.names)
        self.positions = {space: np.full((n, 3), np.nan) for space in (*SPACES, "given", "corrected")}
        self.labels = {name: np.full(n, MISSING, object) for name in LABELS}
        self.shift, self.ptd = np.full(n, np.nan), np.full(n, np.nan)

    @property
    def subdural(self) -> Bool:
        return np.isin(self._by_lead("kind"), ("grid", "strip"))

    @property
    def intracranial(self) -> Bool:
        return self._by_lead("kind") != MISSING

    def known(self, space: str) -> Bool:
        return np.isfinite(self.positions[space][:, 0])

    def table(self) -> pd.DataFrame:
        size = pd.to_numeric(self.electrodes.details["size"].str.replace(",", "."), errors="coerce").astype(
            float
        )
        columns = {"name": self.electrodes.names, "size": size.where(size > 0)}
        columns |= {"type": self._by_lead("kind"), "group": self._by_lead("name"), **self.labels}
        columns |= {"shift": self.shift.round(3), "ptd": self.ptd.round(3)}
        for space in SPACES:
            columns |= {
                f"{space}_{axis}": x.round(4) for axis, x in zip("xyz", self.positions[space].T, strict=True)
            }
        return pd.DataFrame(columns)

    def _by_lead(self, attribute: str) -> np.ndarray:
        values = np.full(len(self.electrodes.names), MISSING, object)
        for lead in self.leads:
            values[lead.rows] = getattr(lead, attribute)
        return values


def coordinates(table: pd.DataFrame, space: str) -> Float:
    """The (contacts, 3) positions in one space, from a table of contacts."""
    return table[[f"{space}_{axis}" for axis in "xyz"]].to_numpy(float)
