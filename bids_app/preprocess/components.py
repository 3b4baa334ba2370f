"""A unit's independent components: what each is, who decided so, and how to subtract the artefacts."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_app.errors import UsageError
from bids_app.numerics.arrays import Float
from bids_app.preprocess.artefacts import Label, spectra
from bids_app.preprocess.overrides import Overrides
from bids_app.preprocess.sample import Sample
from bids_app.results import Table

EXCERPT_SECONDS = 6.0
_COLUMNS = {
    "component": "Its number in _ica.fif and in the configuration, from 0 for the largest.",
    "kind": "What it was taken for.",
    "removed": "Whether it was subtracted.",
    "reason": "Why.",
    "variance": "Its share of the channels' variance from 1 to 45 Hz, in %.",
}


@dataclass(frozen=True)
class Components:
    sensors: pd.DataFrame
    """The channels that were decomposed."""
    patterns: Float
    """(channels, components): the volts that one unit of each component adds to each channel."""
    filters: Float
    """(components, channels): the weights that turn volts into each component."""
    labels: list[Label]
    sources: Sample
    """Their time courses in the sample."""
    variance: Float
    """(components,): each one's share of the sample's."""

    @property
    def channels(self) -> list[str]:
        return self.sensors["channel"].tolist()

    @property
    def removed(self) -> list[int]:
        return [number for number, label in enumerate(self.labels) if label.removed]

    def overruled(self, overrides: Overrides) -> "Components":
        labels = list(self.labels)
        for number in overrides.components:
            if number >= len(labels):
                last = len(labels) - 1
                cause = f"The configuration names component {number}, but they run from 0 to {last}."
                raise UsageError(cause, f"Did you mean {last}? The report shows them all.")
            removed = number in overrides.remove_components
            reason = f"{'removed' if removed else 'kept'} in the configuration"
            labels[number] = Label(labels[number].kind, reason, removed)
        return replace(self, labels=labels)

    def removal(self, sample: Sample, names: list[str]) -> Float:
        """Return the matrix (channels, channels) that subtracts the removed components from these channels.

        The sample holds the named channels, which include the decomposed ones. What a component adds to any
        other, such as a reference lead, is found by regression.
        """
        rows = [names.index(name) for name in self.channels]
        filters = np.zeros((len(self.filters), len(names)))
        filters[:, rows] = self.filters
        sources = filters @ sample.data
        patterns = np.linalg.lstsq(sources @ sources.T, sources @ sample.data.T)[0].T
        patterns[rows] = self.patterns
        return np.eye(len(names)) - patterns[:, self.removed] @ filters[self.removed]

    def table(self) -> Table:
        rows = []
        for number, (label, share) in enumerate(zip(self.labels, self.variance, strict=True)):
            rows.append((number, label.kind, label.removed, label.reason, 100 * share))
        return Table(pd.DataFrame(rows, columns=list(_COLUMNS)), "Every independent component.", _COLUMNS)

    def evidence(self) -> dict[str, Float]:
        """Return what the report draws: the maps, Hz and then the spectra, and a lively stretch of each."""
        windows = self.sources.windows(EXCERPT_SECONDS)
        lively = np.argsort(windows.std(axis=2), axis=1)[:, round(0.8 * (windows.shape[1] - 1))]
        return {
            "components/positions": self.sensors[["x", "y", "z"]].to_numpy(float),
            "components/patterns": self.patterns,
            "components/spectra": np.vstack(spectra(self.sources)),
            "components/excerpts": windows[np.arange(len(windows)), lively],
        }
