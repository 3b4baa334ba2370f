"""Everything that localization finds out about each contact."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bids_app.anatomy.leads import Lead
from bids_app.dataset.electrodes import Electrodes
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Bool, Float

SPACES = ("fsaverage", "mni305", "mni152", "scanner", "template", "warped")
LABELS = ("hemisphere", "desikan", "destrieux", "region", "nearby", "method")
ORIGINS = ("label_source", "authors_label")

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
    "method": "How the fsaverage position was found: sphere, affine, warp, template or projected for "
    "contacts; names, fiducials, frame or montage for scalp electrodes.",
    "label_source": "Where the label that gives the region came from: participant, authors or template.",
    "authors_label": "The anatomical label in the dataset's own tables.",
}
for _axis in "xyz":
    COLUMNS[_axis] = f"Position along {_axis}, in mm."
    for _space in SPACES:
        COLUMNS[f"{_space}_{_axis}"] = f"Position along {_axis} in the {_space} space, in mm."
    COLUMNS[f"warped_{_axis}"] = f"Position along {_axis} in MNI152NLin2009aSym, by the warp, in mm."


@dataclass
class Contacts:
    """Localization fills this in step by step. Positions are NaN, and labels n/a, until they are known."""

    electrodes: Electrodes
    leads: list[Lead]
    positions: dict[str, Float] = field(init=False)
    """(contacts, 3) in mm for each space. `given` and `corrected` are in the participant's surface RAS."""
    labels: dict[str, np.ndarray] = field(init=False)
    """(contacts,) texts for each of LABELS and ORIGINS."""
    shift: Float = field(init=False)
    """(contacts,): how many mm each was moved toward the brain's surface."""
    ptd: Float = field(init=False)
    """(contacts,): the proximal tissue density, from -1 in white matter to 1 in grey."""
    misfit: float = 0.0
    """The mean distance, in mm, by which the stated positions miss the places where contacts can be."""

    def __post_init__(self) -> None:
        n = len(self.electrodes.names)
        self.positions = {space: np.full((n, 3), np.nan) for space in (*SPACES, "given", "corrected")}
        self.labels = {name: np.full(n, MISSING, object) for name in (*LABELS, *ORIGINS)}
        self.shift, self.ptd = np.full(n, np.nan), np.full(n, np.nan)

    @property
    def subdural(self) -> Bool:
        """Return a mask (contacts,) of the contacts on grids and strips."""
        return np.isin(self._by_lead("kind"), ("grid", "strip"))

    @property
    def intracranial(self) -> Bool:
        """Return a mask (contacts,) of the contacts that are known to lie on or in the brain."""
        return self._by_lead("kind") != MISSING

    def known(self, space: str) -> Bool:
        """Return a mask (contacts,) of the contacts that have a position in this space."""
        return np.isfinite(self.positions[space][:, 0])

    def credit_labels(self, source: str) -> None:
        """Name the source of the labels that have none yet."""
        is_new = (self.labels["desikan"] != MISSING) & (self.labels["label_source"] == MISSING)
        self.labels["label_source"][is_new] = source

    def table(self) -> pd.DataFrame:
        size_texts = self.electrodes.details["size"].str.replace(",", ".")
        size = pd.to_numeric(size_texts, errors="coerce").astype(float)
        columns = {"name": self.electrodes.names, "size": size.where(size > 0)}
        columns |= {"type": self._by_lead("kind"), "group": self._by_lead("name")}
        columns |= {name: self.labels[name] for name in LABELS}
        columns |= {"shift": self.shift.round(3), "ptd": self.ptd.round(3)}
        for space in SPACES:
            for axis, values in zip("xyz", self.positions[space].T, strict=True):
                columns[f"{space}_{axis}"] = values.round(4)
        return pd.DataFrame(columns | {name: self.labels[name] for name in ORIGINS})

    def _by_lead(self, attribute: str) -> np.ndarray:
        values = np.full(len(self.electrodes.names), MISSING, object)
        for lead in self.leads:
            values[lead.rows] = getattr(lead, attribute)
        return values


def coordinates(table: pd.DataFrame, space: str) -> Float:
    """Return the positions (contacts, 3) in one space, in mm, from a table of contacts."""
    return table[[f"{space}_{axis}" for axis in "xyz"]].to_numpy(float)
