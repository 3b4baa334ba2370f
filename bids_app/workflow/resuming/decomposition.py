"""Keeps a unit's `_ica.fif` current, and says when the numbers of its components stop holding."""

from pathlib import Path

import numpy as np

from bids_app.derivatives import paths
from bids_app.derivatives.decomposition import (
    SavedDecomposition,
    load_decomposition,
    remove_decomposition,
    save_decomposition,
)
from bids_app.entities import Key
from bids_app.errors import UsageError, listing
from bids_app.methods.job import Job
from bids_app.preprocess.components import Components
from bids_app.preprocess.overrides import Overrides
from bids_app.results import Provenance

_UNCHANGED, _SAME_SOURCE = 0.9999, 0.95  # how closely a component's map correlates with its saved one


def keep_decomposition(root: Path, provenance: Provenance, job: Job, overrides: Overrides) -> None:
    """Save the components, unless the configuration names one that is no longer what it was."""
    components = job.quality.components if job.quality else None
    if not components:
        return
    key, rate = provenance.key, job.task_data.rate
    saved = load_decomposition(root, key)
    if saved:
        correlations = _map_correlations(saved, components)
        lost = [number for number in overrides.components if correlations[number] < _SAME_SOURCE]
        if lost:
            raise UsageError(
                "The ICA has changed, so the component numbers of the earlier report no longer hold: "
                f"the configuration names {listing(lost)}.",
                "Take out remove_components and keep_components, run again, and choose from the new report. "
                "If the numbers are meant for the new ICA, delete this file.",
                paths.decomposition_file(root, key),
            )
        if correlations.min() < _UNCHANGED or saved.patterns.shape != components.patterns.shape:
            if overrides.components:
                job.notes.add("workflow.ica-changed-but-named-kept", components=overrides.components)
            else:
                job.notes.add("workflow.ica-changed")
        elif saved.removed == components.removed:
            return
    save_decomposition(root, provenance, components.sensors, rate, components.filters, components.removed)


def forget_unused_decomposition(root: Path, key: Key, overrides: Overrides) -> None:
    """Remove a unit's ICA once no result was cleaned by it, unless the configuration names its components."""
    is_used = any(paths.folder(root, key).glob(paths.result_file(root, key, "*", "components.tsv").name))
    if not is_used and not overrides.components:
        remove_decomposition(root, key)


def _map_correlations(saved: SavedDecomposition, components: Components) -> np.ndarray:
    """Correlate each component's map with the saved one of its number, on the channels of both."""
    correlations = np.zeros(len(components.labels))
    common = [name for name in components.channels if name in saved.channels]
    before = saved.patterns[[saved.channels.index(name) for name in common]]
    now = components.patterns[[components.channels.index(name) for name in common]]
    if len(common) > 1:
        for number in range(min(before.shape[1], now.shape[1])):
            correlations[number] = abs(np.corrcoef(before[:, number], now[:, number])[0, 1])
    return correlations
