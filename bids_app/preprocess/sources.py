"""Turns cleaned scalp channels into the signals of cortical regions, where the recording allows it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bids_app.errors import Unsupported, listing
from bids_app.numerics.arrays import Float
from bids_app.numerics.pages import release
from bids_app.preprocess.inventory import Inventory
from bids_app.preprocess.mixing import Mixing
from bids_app.preprocess.scratch import Scratch, chunks
from bids_app.preprocess.signal import Signal
from bids_app.results import Notes

if TYPE_CHECKING:
    from bids_app.sources.filters import SourceFilters

SOURCE_UNIT = "A·m"
LEAST_ELECTRODES, ENOUGH_ELECTRODES = 16, 32
USE_SENSORS = 'Remove space = "sources" from this analysis.'


@dataclass(frozen=True)
class HeadFolders:
    reconstruction: Path | None = None
    """Holds the participant's FreeSurfer output."""
    fallback: Path | None = None
    """Keeps the forward model if the user's cache cannot be written."""


def check_electrodes(inventory: Inventory, notes: Notes, file: Path, good: list[str] | None = None) -> None:
    """Refuse a cap whose sources cannot be estimated, and warn of a sparse one.

    good: the electrodes that cleaning has left. Before it, all that the dataset does not mark count.
    """
    names = good
    if names is None:
        names = [name for name in inventory.channels if name not in inventory.unusable]
    pairs = [name for name in names if inventory.channels[name].derivation.bipolar]
    if pairs and len(names) - len(pairs) < LEAST_ELECTRODES:
        cause = (
            f"sources need channels with one common reference, and these are bipolar: {listing(pairs, 4)}."
        )
        raise Unsupported(
            cause, 'Use the recording from before that montage, or remove space = "sources".', file
        )
    if len(names) < LEAST_ELECTRODES:
        cause = f"sources need at least {LEAST_ELECTRODES} good electrodes, and there are {len(names)}."
        remedy = (
            "Leave this participant out, by naming the others with --participant-label, "
            'or remove space = "sources" from this analysis, which changes it for everybody.'
        )
        raise Unsupported(cause, remedy, file)
    unplaced = np.array(names)[np.isnan(inventory.positions(names)[:, 0])].tolist()
    n_placed = len(names) - len(unplaced)
    if n_placed < LEAST_ELECTRODES:
        cause = (
            f"sources need the positions of at least {LEAST_ELECTRODES} good electrodes, "
            f"and {len(unplaced)} of {len(names)} have none: {listing(unplaced, 4)}."
        )
        raise Unsupported(cause, "Give them in electrodes.tsv, or name the cap in [localize] montage.", file)
    if unplaced:
        notes.add("methods.sources-without-channels", len(unplaced), channels=unplaced)
    if n_placed < ENOUGH_ELECTRODES:
        notes.add("methods.sources-from-few", electrodes=n_placed, enough=ENOUGH_ELECTRODES)


def filters_for(mixing: Mixing, folders: HeadFolders, notes: Notes, file: Path) -> SourceFilters:
    """Return the filters that take the cleaned channels, and respect what cleaning did to them."""
    check_electrodes(mixing.inventory, notes, file, mixing.electrodes)
    filters, of_head = _filters_and_notes(mixing, folders)
    notes.extend(of_head)
    return filters


@lru_cache(maxsize=1)  # analyses that share a cleaning share its inverse
def _filters_and_notes(mixing: Mixing, folders: HeadFolders) -> tuple[SourceFilters, Notes]:
    from bids_app.sources.filters import source_filters

    known, notes = mixing.known(), Notes()
    filters = source_filters(known.positions, known.matrix, notes, folders.reconstruction, folders.fallback)
    return replace(filters, weights=filters.weights @ known.projector), notes


def in_sources(signal: Signal, filters: SourceFilters, scratch: Scratch) -> Signal:
    """Return the regions' signed signals, from channels without gaps. Their components are made on demand."""
    signed = _mixed(signal.data, filters.weights[:1], scratch)[:, 0]
    components = cache(partial(_mixed, signal.data, filters.weights, scratch))
    return replace(signal, data=signed, sensors=filters.sensors, unit=SOURCE_UNIT, components=components)


def _mixed(data: Float, weights: Float, scratch: Scratch) -> Float:
    """Mix (channels, samples) by weights (components, regions, channels): (regions, components, samples)."""
    matrix = np.vstack(list(weights.swapaxes(0, 1))).astype(np.float32)
    out = scratch.empty(len(matrix), data.shape[1])
    for chunk in chunks(out):
        out[:, chunk] = matrix @ data[:, chunk]
        release(data)
    return out.reshape(-1, len(weights), data.shape[1])
