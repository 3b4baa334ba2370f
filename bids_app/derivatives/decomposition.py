"""Stores independent components as MNE's `ICA`, in `_ica.fif`."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from bids_app.derivatives import paths
from bids_app.derivatives.atomic import move, staging, to_json, write_file
from bids_app.derivatives.record import common_sidecar
from bids_app.entities import Key
from bids_app.numerics.arrays import Float
from bids_app.results import Provenance
from bids_app.results.fif_names import renamed_channels
from bids_app.results.mne_objects import measurement_info


@dataclass(frozen=True)
class SavedDecomposition:
    channels: list[str]
    patterns: Float
    """Holds the maps (channels, components), in volts."""
    removed: list[int]


def as_ica(info: Any, filters: Float, removed: Sequence[int] = ()) -> Any:
    """Make an ICA of filters (components, channels) for volts. What they do not span is left alone."""
    n_components, n_channels = filters.shape
    left, sizes, axes = np.linalg.svd(filters)
    options = {"ortho": True, "extended": True}
    ica = mne.preprocessing.ICA(method="picard", fit_params=options, max_iter=50, verbose="error")
    ica.info, ica.ch_names, ica.current_fit = info, info["ch_names"], "raw"
    ica.n_components = ica.n_components_ = n_components
    ica.n_samples_, ica.n_iter_, ica.reject_ = 0, 0, None
    ica.pre_whitener_, ica.pca_mean_ = np.ones((n_channels, 1)), np.zeros(n_channels)
    # MNE lists the principal axes from the largest variance down, which is from the smallest weight up.
    ica.pca_components_ = np.vstack([axes[:n_components][::-1], axes[n_components:]])
    ica.pca_explained_variance_ = np.pad(sizes[::-1] ** -2, (0, n_channels - n_components))
    ica.unmixing_matrix_ = (left * sizes)[:, ::-1]
    ica.mixing_matrix_ = np.linalg.inv(ica.unmixing_matrix_)
    ica.exclude = list(removed)
    return ica


def save_decomposition(
    root: Path,
    provenance: Provenance,
    sensors: pd.DataFrame,
    rate: float,
    filters: Float,
    removed: Sequence[int],
) -> None:
    """Save the filters (components, channels) of a recording with these sensors and this rate in Hz."""
    file = paths.decomposition_file(root, provenance.key)
    about = {"Description": "Independent components; read them with mne.preprocessing.read_ica."}
    sidecar = (
        about | {"Removed": list(removed)} | renamed_channels(sensors["channel"]) | common_sidecar(provenance)
    )
    write_file(root, file.with_suffix(".json"), to_json(sidecar))
    with staging(root) as folder:
        as_ica(measurement_info(sensors, rate), filters, removed).save(folder / file.name, verbose="error")
        move(folder / file.name, file)


def remove_decomposition(root: Path, key: Key) -> None:
    for suffix in (".fif", ".json"):
        paths.decomposition_file(root, key).with_suffix(suffix).unlink(missing_ok=True)


def load_decomposition(root: Path, key: Key) -> SavedDecomposition | None:
    """Read a unit's decomposition, or return None if it is absent or damaged."""
    try:
        file = paths.decomposition_file(root, key)
        ica = mne.preprocessing.read_ica(file, verbose="error")
        true_names = json.loads(file.with_suffix(".json").read_bytes()).get("ChannelNames", {})
        channels = [true_names.get(name, name) for name in ica.ch_names]
        return SavedDecomposition(channels, ica.get_components(), list(map(int, ica.exclude)))
    except Exception:  # MNE raises errors of many kinds for a damaged file
        return None
