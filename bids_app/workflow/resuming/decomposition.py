"""Keeps a unit's `_ica.fif` current, and says when the numbers of its components stop holding."""

from pathlib import Path

import numpy as np

from bids_app.derivatives import paths
from bids_app.derivatives.decomposition import SavedDecomposition, load_decomposition, save_decomposition
from bids_app.errors import UsageError, listing
from bids_app.preprocess.components import Components
from bids_app.preprocess.overrides import Overrides
from bids_app.results.notes import Notes
from bids_app.results.result import Provenance

_UNCHANGED, _SAME_SOURCE = 0.9999, 0.95  # how closely a component's map correlates with its saved one
_CHANGED = "The ICA has changed, so the component numbers of the earlier report no longer hold"


def keep_decomposition(
    root: Path,
    provenance: Provenance,
    rate: float,
    components: Components,
    overrides: Overrides,
    notes: Notes,
) -> None:
    """Save the components, unless the configuration names one that is no longer what it was."""
    key = provenance.key
    saved = load_decomposition(root, key)
    if saved:
        likeness = _likeness(saved, components)
        if lost := [number for number in overrides.components if likeness[number] < _SAME_SOURCE]:
            raise UsageError(
                f"{_CHANGED}: the configuration names {listing(lost)}.",
                "Take out remove_components and keep_components, run again, and choose from the new report. "
                "If the numbers are meant for the new ICA, delete this file.",
                paths.decomposition_file(root, key),
            )
        if likeness.min() < _UNCHANGED or saved.patterns.shape != components.patterns.shape:
            if overrides.components:
                notes.warn(f"{_CHANGED}, except that {listing(overrides.components)} kept the same map.")
            else:
                notes.info(f"{_CHANGED}.")
        elif saved.removed == components.removed:
            return
    save_decomposition(root, provenance, components.sensors, rate, components.filters, components.removed)


def _likeness(saved: SavedDecomposition, components: Components) -> np.ndarray:
    """(components,): how each map correlates with the saved one of its number, on the channels of both."""
    likeness = np.zeros(len(components.labels))
    common = [name for name in components.channels if name in saved.channels]
    before = saved.patterns[[saved.channels.index(name) for name in common]]
    now = components.patterns[[components.channels.index(name) for name in common]]
    for number in range(min(before.shape[1], now.shape[1]) if len(common) > 1 else 0):
        likeness[number] = abs(np.corrcoef(before[:, number], now[:, number])[0, 1])
    return likeness
