"""The contacts that make up each patient's regions."""

import numpy as np
import pandas as pd

from bids_app.group.planned.cells import Cells, named
from bids_app.group.planned.readings import Group, Place, Readings, places_in
from bids_app.numerics.arrays import Float, Int
from bids_app.planned.regions import find_site
from bids_app.planned.settings import MeasurePlan
from bids_app.planned.tables import CONTACTS, HELD_OUT
from bids_app.results import Result

_KEYS = ["measure", "region", "channel"]
_POSITION = ["channel", "type", "hemisphere", "x", "y", "z"]


def members_of(result: Result, plan: MeasurePlan) -> pd.DataFrame:
    """Return the measure, region, channel and share of each contact that a patient's measures take."""
    if CONTACTS in result.tables:
        rows = result.table(CONTACTS)
        return rows.loc[rows["share"] > 0, [*_KEYS, "share"]]
    found = []  # an earlier release stored no members, and had only regions that name theirs
    for name, measure in plan.measures.items():
        for region in measure.regions:
            if plan.region(region).channels or plan.region(region).weights:
                site = find_site(plan.region(region), result.sensors)
                found += [(name, region, result.channels[row]) for row in site.rows]
    return pd.DataFrame(found, columns=_KEYS).assign(share=1.0)


def located_members(result: Result, plan: MeasurePlan) -> pd.DataFrame:
    """Return a patient's members with their types and positions."""
    return members_of(result, plan).merge(result.sensors.reindex(columns=_POSITION), on="channel")


def pooled_members(group: Group, plan: MeasurePlan) -> pd.DataFrame:
    """Return all patients' members. One that several sessions have counts once, with its mean share."""
    frames = []
    for label, result in group.cohort.results():
        rows = located_members(result, plan)
        rows.insert(0, "participant_id", f"sub-{label}")
        frames.append(rows)
    table = pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)
    keys = ["participant_id", *_KEYS]
    table["share"] = table.groupby(keys)["share"].transform("mean")
    return table.drop_duplicates(keys)


def count_contacts(members: pd.DataFrame, cells: Cells) -> int:
    """Count the contacts behind some cells, given `pooled_members`. One in two regions counts once."""
    regions: set[str] = set()
    for cell in cells.design.cells:
        regions.update(part.region for part in places_in(cells.design, cell, cells.place))
    rows = members[(members["measure"] == cells.place.measure) & members["region"].isin(regions)]
    rows = rows[rows["participant_id"].isin(named(cells.labels))]
    return len(rows.drop_duplicates(["participant_id", "channel"]))


def member_values(readings: Readings, plan: MeasurePlan) -> dict[Place, tuple[Int, Float, Int]]:
    """Return the rows of each place's contacts, their values, and the half that chose each, or 0.

    The topography of contacts that were chosen by their response would be circular, and is never taken. Nor
    is that of a region such as `A ~ B`, since a channel's value there is of all its pairs.
    """
    result, found = readings.result, {}
    channels = pd.Index(result.channels)
    for (measure, region), members in members_of(result, plan).groupby(["measure", "region"]):
        rows = channels.get_indexer(members["channel"])
        for (name, condition), values in readings.topographies.items():
            if name == measure and not plan.region(region).responds_to and len(plan.ends(region)) == 1:
                found[Place(measure, condition, region)] = rows, values[rows], np.zeros(len(rows), int)
    held_out = result.table(HELD_OUT)
    for key, members in held_out.groupby(list(Place._fields)) if len(held_out) else ():
        rows = channels.get_indexer(members["channel"])
        found[Place(*key)] = rows, members["value"].to_numpy(float), members["half"].to_numpy(int)
    return found
