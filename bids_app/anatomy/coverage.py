"""All participants' electrodes together, and how they cover the atlas."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bids_app.anatomy.contacts import COLUMNS
from bids_app.anatomy.sensors import best_labels
from bids_app.dataset.tables import MISSING
from bids_app.results import Details, Result, Table

_COLUMNS = COLUMNS | {
    "participant": "Whose electrode it is.",
    "session": "The session.",
    "participants": "How many participants have a contact in the region.",
    "contacts": "How many contacts lie in the region.",
}


@dataclass(frozen=True)
class AnatomyDetails(Details):
    template: str | None = None
    """The name of the template that contacts were mapped to; a scalp result has none."""
    source: str | None = None
    """The name of the electrodes table that a participant's positions came from."""
    atlas: str | None = None
    """`DKT` if that atlas stood in for Desikan-Killiany, for anyone."""
    warp_likeness: float | None = None
    """How well a participant's warped T1 correlates with the template, even if that was too little."""


def pool_contacts(contacts: pd.DataFrame, results: Sequence[Result]) -> Result:
    """Pool everybody's anatomy. `contacts` has a row for each electrode of each participant."""
    if contacts.empty:
        return Result()
    pooled = contacts.drop(columns=["scanner_x", "scanner_y", "scanner_z"])
    tables = {"contacts": Table(pooled, "Everybody's electrodes.", _COLUMNS)}
    regions = coverage(contacts)
    if len(regions):
        tables["coverage"] = Table(regions, "Contacts by atlas region.", _COLUMNS)
    views: dict[str, object] = {}
    template = atlas = None
    for result in results:
        views |= {name: array for name, array in result.arrays.items() if name.startswith("template/")}
        template = template or AnatomyDetails.of(result).template
        atlas = atlas or AnatomyDetails.of(result).atlas
    details = AnatomyDetails(template or "fsaverage", atlas=atlas)
    return Result(tables, arrays=views, details=details.stored())


def coverage(contacts: pd.DataFrame) -> pd.DataFrame:
    """Count the contacts in each atlas region, most first. One in several sessions counts once."""
    labelled = contacts.assign(desikan=best_labels(contacts))
    labelled = labelled[labelled["desikan"] != MISSING]
    labelled = labelled.drop_duplicates([column for column in ("participant", "name") if column in labelled])
    regions = labelled.groupby(["hemisphere", "desikan"])
    counts = regions.size().to_frame("contacts")
    if "participant" in labelled:
        counts["participants"] = regions["participant"].nunique()
    return counts.reset_index().sort_values("contacts", ascending=False, kind="stable")
