"""Each reference as a matrix from the recorded channels to the analysed ones."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import describe_sensors
from bids_app.dataset.names import match_names
from bids_app.errors import DataError, Unsupported, listing, suggest
from bids_app.numerics.arrays import Float
from bids_app.preprocess import splines
from bids_app.preprocess.inventory import Inventory
from bids_app.preprocess.pools import Pool
from bids_app.preprocess.settings import Reference
from bids_app.results import Notes

AS_RECORDED, AVERAGE = "the recorded reference", "the common average"
_WORDS = {
    "average": AVERAGE,
    "median": "the median of all channels at each sample",
    "shaft": "the mean of each lead",
    "white": "the mean of the contacts in white matter",
    "quiet": "the average of the contacts that responded least to the events",
    "laplacian": "the mean of the two neighbouring contacts, or at a lead's end to the one (Laplacian)",
}
_SCALP_AVERAGE, _ECOG_AVERAGE = 16, 8  # the fewest channels for which "auto" takes their average
_FARTHEST_PAIR = 25.0  # mm between the contacts of a bipolar pair

Place = tuple[str, int | None]
"""A contact's shaft, and its number on it."""


@dataclass(frozen=True)
class Montage:
    matrix: Float
    """(outputs, inputs): the weight of each recorded channel in each analysed one."""
    members: list[tuple[int, ...]]
    """The input, or the two, at which each output lies."""
    about: str
    """The reference in words, for the methods text."""
    unit: str = "V"
    pools: tuple[Pool, ...] = ()
    """The outputs that share a reference. For a median, the matrix takes only their mean away."""

    @property
    def keeps_reference(self) -> bool:
        """Whether any output still depends on the reference that the channels were recorded against."""
        return AS_RECORDED in self.about


def new_reference(
    inventory: Inventory,
    good: list[str],
    reference: Reference | tuple[str, ...],
    notes: Notes,
    bridged: Sequence[list[str]] = (),
    quiet: Sequence[str] = (),
) -> tuple[Montage, pd.DataFrame]:
    """Return the montage, whose matrix takes the good channels, and a row for each channel that it gives.

    Each list in `bridged` names channels that hold one signal, so that a pair of them would be flat. `quiet`
    names the contacts that the reference of that name averages.
    """
    silent = inventory.online_reference
    if inventory.is_reference_added and reference == "auto" and _is_too_few(inventory, good):
        silent = None
    present = {*good, silent}
    names = [name for name in inventory.channels if name in present]
    sensors = inventory.sensors_named(names)
    channels = [inventory.channels[name] for name in names]
    paired = [channel.derivation.bipolar for channel in channels]
    if isinstance(reference, tuple):
        montage = listed_montage(sensors, [channel.derivation.sites[0] for channel in channels], reference)
    elif inventory.intracranial:
        montage = contact_montage(sensors, paired, inventory.shafts(names), reference, notes, quiet)
    else:
        montage = scalp_montage(sensors, paired, reference, notes)
    if silent:
        montage = _without_input(montage, names.index(silent))
        is_restored = any(names.index(silent) in rows for rows in montage.members)
        if is_restored and inventory.is_reference_added:
            notes.add("preprocess.online-reference-added", channel=silent)
        elif is_restored:
            notes.add("preprocess.online-reference-restored", channel=silent)
        elif not inventory.is_reference_added:
            notes.add("preprocess.online-reference-left-out", channel=silent)
    montage = _without_flat_pairs(montage, names, bridged, notes)
    if inventory.intracranial and reference in ("shaft", "laplacian"):
        montage = _without_flat_contacts(montage, good, bridged)
    new_names, contact_rows = [], []
    for rows in montage.members:
        members = [channels[row] for row in rows]
        sites = [channel.derivation.sites[0] for channel in members]
        new_names.append("-".join(sites) if len(members) > 1 else members[0].name)
        member_rows = [inventory.contact_rows[channel.name] for channel in members]
        contact_rows.append(sum(member_rows, ()) if all(member_rows) else ())
    kinds = sensors["type"].iloc[[rows[0] for rows in montage.members]].tolist()
    described = describe_sensors(new_names, kinds, contact_rows, inventory.contacts)
    return montage, inventory.with_columns(
        described, [[names[row] for row in rows] for rows in montage.members]
    )


def scalp_montage(sensors: pd.DataFrame, paired: list[bool], reference: Reference, notes: Notes) -> Montage:
    """Choose the reference of scalp channels. Those that are `paired` already stay as they are."""
    n, single = len(sensors), np.flatnonzero(~np.array(paired))
    placed = np.intersect1d(np.flatnonzero(sensors["x"].notna()), single)
    if any(paired) and reference != "none":
        names, is_routine = sensors["channel"][paired], reference in ("auto", "bipolar")
        notes.add("preprocess.already-bipolar", len(names), is_routine=is_routine, channels=names)
        if not len(single):
            return _as_recorded(np.arange(n), n)
    if reference == "bipolar":
        raise Unsupported(
            "A bipolar reference needs intracranial leads.", 'Set reference = "average" for EEG.'
        )
    if reference == "laplacian" and len(placed) >= max(splines.LEAST_CHANNELS, n / 2):
        unplaced = sensors["channel"].drop(sensors.index[placed])
        if len(unplaced):
            notes.add("preprocess.left-out-of-laplacian", len(unplaced), channels=unplaced)
        matrix = splines.laplacian(sensors[["x", "y", "z"]].to_numpy(float)[placed]) @ np.eye(n)[placed]
        return Montage(matrix, [(row,) for row in placed.tolist()], "the surface Laplacian", "V/m²")
    if reference == "laplacian":
        notes.add("preprocess.laplacian-without-positions", least=splines.LEAST_CHANNELS)
    if reference in ("average", "median") or (reference != "none" and len(single) >= _SCALP_AVERAGE):
        pooled = _pooled(sensors, single, single, "median" if reference == "median" else "average")
        return _joined([pooled, _as_recorded(np.flatnonzero(paired), n)])
    return _as_recorded(np.arange(n), n)


def contact_montage(
    sensors: pd.DataFrame,
    paired: list[bool],
    shafts: list[Place],
    reference: Reference,
    notes: Notes,
    quiet: Sequence[str] = (),
) -> Montage:
    """Choose the reference of intracranial contacts. Those that are `paired` already stay as they are.

    "auto" averages ECoG, and pairs neighbouring depth contacts.
    """
    n, to_reference = len(sensors), ~np.array(paired) & (reference != "none")
    if reference in ("median", "quiet", "white", "shaft", "laplacian"):
        rows, unchanged = np.flatnonzero(to_reference), _as_recorded(np.flatnonzero(paired), n)
        if any(paired):
            notes.add("preprocess.already-bipolar", sum(paired), channels=sensors["channel"][paired])
        if not len(rows):
            return unchanged
        if reference in ("shaft", "laplacian"):
            return _joined([_along_leads(sensors, shafts, rows, reference, notes), unchanged])
        return _joined(
            [_pooled(sensors, rows, _sources(sensors, rows, reference, quiet), reference), unchanged]
        )
    subdural = (sensors["type"] == "ecog").to_numpy()
    averaged, bipolar = np.zeros(n, bool), np.zeros(n, bool)
    if reference == "average":
        averaged = to_reference
    elif reference == "bipolar":
        bipolar = to_reference
    elif reference == "auto":
        if (to_reference & subdural).sum() >= _ECOG_AVERAGE:
            averaged = to_reference & subdural
        bipolar = to_reference & ~subdural
    pairs = _neighbouring(sensors, shafts, np.flatnonzero(bipolar))
    if bipolar.any() and not pairs:
        if reference == "bipolar":
            raise Unsupported("No two contacts are numbered as neighbours.", "Choose another reference.")
        notes.add("preprocess.no-bipolar-pairs")
        bipolar[:] = False
    unpaired = sorted(set(np.flatnonzero(bipolar)).difference(*pairs))
    if unpaired:
        notes.add("preprocess.unpaired-contacts", len(unpaired), contacts=sensors["channel"].iloc[unpaired])
    differences = np.zeros((len(pairs), n))
    for row, (first, second) in enumerate(pairs):
        differences[row, [first, second]] = 1, -1
    paired_up = Montage(differences, list(pairs), "the neighbouring contact (bipolar)")
    unchanged = _as_recorded(np.flatnonzero(~averaged & ~bipolar), n)
    rows = np.flatnonzero(averaged)
    return _joined([_pooled(sensors, rows, rows, "average"), paired_up, unchanged])


def listed_montage(sensors: pd.DataFrame, sites: list[str], names: tuple[str, ...]) -> Montage:
    """Reference every channel to the mean of the named ones, which may be named by their electrode's site."""
    channels = sensors["channel"].tolist()
    by_channel, by_site = match_names(names, channels), match_names(names, sites)
    chosen = set()
    for name, channel_row, site_row in zip(names, by_channel, by_site, strict=True):
        row = site_row if channel_row is None else channel_row
        if row is None:
            raise DataError(
                f"The reference '{name}' is not among the good channels.", suggest(name, channels)
            )
        chosen.add(row)
    identity = np.eye(len(channels))
    kept = [row for row in range(len(channels)) if {row} != chosen]  # a lone reference would be all zeros
    matrix = identity[kept] - identity[sorted(chosen)].mean(axis=0)
    pools = (Pool(channels, [channels[row] for row in sorted(chosen)]),) if len(chosen) > 1 else ()
    return Montage(matrix, [(row,) for row in kept], listing(names), pools=pools)


def _sources(sensors: pd.DataFrame, rows: np.ndarray, reference: str, quiet: Sequence[str]) -> np.ndarray:
    """Return those of the contacts `rows` (contacts,) that make up a reference which all of them share."""
    if reference == "quiet" and quiet:
        return rows[sensors["channel"].iloc[rows].isin(quiet)]
    if reference != "white":
        return rows
    white = rows[sensors.reindex(columns=["tissue"])["tissue"].iloc[rows] == "white"]
    if not len(white):
        raise Unsupported(
            'reference = "white" needs a good contact in white matter, and none is known to lie there.',
            "Give a FreeSurfer reconstruction or label the contacts in electrodes.tsv, or list the "
            "reference's contacts by name.",
        )
    return white


def _along_leads(
    sensors: pd.DataFrame, shafts: list[Place], rows: np.ndarray, reference: str, notes: Notes
) -> Montage:
    """Reference the contacts `rows` (contacts,) to their lead's mean, or to their neighbours on it."""
    parts = []
    if reference == "shaft":
        leads = defaultdict(list)
        for row in rows:
            leads[shafts[row][0]].append(row)
        for lead in map(np.array, leads.values()):
            if len(lead) > 1:
                parts.append(_pooled(sensors, lead, lead, reference))
    else:
        neighbours = defaultdict(list)
        for first, second in _neighbouring(sensors, shafts, rows):
            neighbours[first].append(second)
            neighbours[second].append(first)
        for row, others in neighbours.items():
            weights = np.zeros((1, len(sensors)))
            weights[0, row], weights[0, others] = 1, -1 / len(others)
            parts.append(Montage(weights, [(row,)], _WORDS[reference]))
    if not parts:
        cause = f'reference = "{reference}" needs leads, and no two contacts are numbered as parts of one.'
        raise Unsupported(cause, "Choose another reference.")
    montage = _joined(parts)
    alone = sorted(set(rows).difference(*montage.members))
    if alone:
        notes.add("preprocess.unpaired-contacts", len(alone), contacts=sensors["channel"].iloc[alone])
    return montage


def _is_too_few(inventory: Inventory, good: list[str]) -> bool:
    """Tell whether "auto" takes no average of the recorded channels, which a restored one must not change."""
    if not inventory.intracranial:
        return len(good) < _SCALP_AVERAGE
    kinds = inventory.sensors_named([*good, inventory.online_reference or ""])["type"].tolist()
    return kinds[-1] == "ecog" and kinds[:-1].count("ecog") < _ECOG_AVERAGE


def _without_flat_pairs(
    montage: Montage, names: list[str], bridged: Sequence[list[str]], notes: Notes
) -> Montage:
    """Leave out the bipolar pairs whose two contacts hold one signal, unless nothing else is left."""
    kept, flat = [], []
    for rows in montage.members:
        members = [names[row] for row in rows]
        kept.append(len(members) == 1 or not any(set(members) <= set(group) for group in bridged))
        if not kept[-1]:
            flat.append("-".join(members))
    if not flat or not any(kept):
        return montage
    notes.add("preprocess.flat-pairs", len(flat), pairs=flat)
    return replace(montage, matrix=montage.matrix[kept], members=list(compress(montage.members, kept)))


def _without_flat_contacts(montage: Montage, inputs: list[str], bridged: Sequence[list[str]]) -> Montage:
    """Leave out the contacts that hold the same signal as their reference, unless no others are left."""
    kept = []
    for weights in montage.matrix:
        used = set(compress(inputs, weights != 0))
        kept.append(len(used) == 1 or not any(used <= set(group) for group in bridged))
    if not any(kept):
        return montage
    return replace(montage, matrix=montage.matrix[kept], members=list(compress(montage.members, kept)))


def _without_input(montage: Montage, row: int) -> Montage:
    """Return the montage for data that lack an input which is zero, less the outputs that are then zero."""
    matrix = np.delete(montage.matrix, row, axis=1)
    kept = np.abs(matrix).sum(axis=1) > 0
    return replace(montage, matrix=matrix[kept], members=list(compress(montage.members, kept)))


def _pooled(sensors: pd.DataFrame, rows: np.ndarray, sources: np.ndarray, reference: str) -> Montage:
    """Reference the channels `rows` (outputs,) to the mean of those of them that are `sources`."""
    if len(rows) == 1:
        raise Unsupported("An average reference needs more than one channel.", 'Set reference = "none".')
    if len(sources) == 1:
        rows = rows[rows != sources[0]]  # a lone reference would be all zeros
    identity, names = np.eye(len(sensors)), sensors["channel"]
    matrix = identity[rows] - identity[sources].sum(axis=0) / max(len(sources), 1)
    pool = Pool(names.iloc[rows].tolist(), names.iloc[sources].tolist(), reference == "median")
    pools = (pool,) if len(sources) > 1 else ()
    return Montage(matrix, [(row,) for row in rows], _WORDS[reference], pools=pools)


def _as_recorded(rows: np.ndarray, n: int) -> Montage:
    """Pass on the channels `rows` (outputs,), out of n inputs, unchanged."""
    return Montage(np.eye(n)[rows], [(row,) for row in rows], AS_RECORDED)


def _joined(parts: list[Montage]) -> Montage:
    """Join the outputs of all parts, in the order of the inputs at which they lie."""
    members = list(chain.from_iterable(part.members for part in parts))
    order = sorted(range(len(members)), key=members.__getitem__)
    about = " or ".join(dict.fromkeys(part.about for part in parts if part.members))
    matrix = np.vstack([part.matrix for part in parts])[order]
    pools = tuple(chain.from_iterable(part.pools for part in parts))
    return Montage(matrix, [members[i] for i in order], about, pools=pools)


def _neighbouring(sensors: pd.DataFrame, shafts: list[Place], rows: np.ndarray) -> list[tuple[int, int]]:
    """Pair the contacts among `rows` (contacts,) that have successive numbers on a lead.

    Those that lie far apart, as at the end of a grid's row, are not paired.
    """
    positions = sensors[["x", "y", "z"]].to_numpy(float)
    row_of = {}
    for row in rows:
        stem, number = shafts[row]
        if number is not None:
            row_of[stem, number] = int(row)
    pairs = []
    for (stem, number), first in row_of.items():
        second = row_of.get((stem, number + 1))
        if second is None:
            continue
        # An unknown position gives NaN, which does not count as too far.
        too_far = np.linalg.norm(positions[first] - positions[second]) > _FARTHEST_PAIR
        if not too_far:
            pairs.append((first, second))
    return pairs
