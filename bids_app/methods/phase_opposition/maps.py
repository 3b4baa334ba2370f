"""From shuffled maps to the corrected maps, clusters and tables of either level."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bids_app.group.stack import NO_AXIS
from bids_app.methods.phase_opposition.compact import Scores
from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.inference.classical import TestResult
from bids_app.numerics.inference.clusters import Lattice
from bids_app.numerics.inference.opposition import ShuffleTest
from bids_app.numerics.threads import thread_map
from bids_app.results.clusters import ClusterTable, ClusterTest
from bids_app.results.columns import CALIBRATED, PUBLISHED, SHARED_COLUMNS
from bids_app.results.details import Details
from bids_app.results.labels import Quantity
from bids_app.results.result import Curve, Map, Table
from bids_app.results.scalp import neighbouring
from bids_app.results.statistics import ALPHA, Row, test_row

TAILS = {"phase": 1, "power": 0, "broadband": 0}
_TOO_FEW_SHUFFLES = f"the trials and strata allow too few shuffles for an effect to reach p = {ALPHA}"
_VARIANTS = {
    CALIBRATED: (Quantity.ESTIMATE, Quantity.CORRECTED_P),
    PUBLISHED: (Quantity.PUBLISHED, Quantity.PUBLISHED_P),
}
_COLUMNS = SHARED_COLUMNS | {
    "z": "The channel's largest phase opposition, in standard deviations of the shuffles.",
    "peak_time": "Its time, in s.",
    "peak_frequency": "Its frequency, in Hz.",
    "p": (
        "Calibrated: against the shuffled maxima of the whole map. Published: Gaussian, adjusted for false "
        "discovery rate."
    ),
    "note": "Why there is no p.",
}


@dataclass(frozen=True)
class OppositionDetails(Details):
    outcomes: list[str]
    region: list[str]


def false_discovery(z: Float, tail: int) -> Float:
    """The Gaussian p of each z, adjusted for false discovery rate over the whole array, of any shape."""
    p = scipy.stats.norm.sf(z) if tail else 2 * scipy.stats.norm.sf(np.abs(z))
    return scipy.stats.false_discovery_control(p.ravel()).reshape(z.shape)


@dataclass
class ShuffleResults:
    sensors: pd.DataFrame
    frequencies: Float
    times: Float
    n: int
    settings: PhaseOpposition
    ties: Bool
    """Which (labelings,) are in effect the observed one."""
    maps: dict[str, Map] = field(default_factory=dict)
    curves: dict[str, Curve] = field(default_factory=dict)
    arrays: dict[str, Any] = field(default_factory=dict)
    tests: list[Row] = field(default_factory=list)
    clusters: ClusterTable = field(default_factory=ClusterTable)

    @property
    def reason(self) -> str:
        """Why no effect could reach significance; empty if one could."""
        return _TOO_FEW_SHUFFLES if self.ties.mean() > ALPHA else ""

    def test_channels(self, measure: str, scores: Callable[[int], Scores]) -> None:
        """scores: gives a channel's maps (labelings, points). Each thread holds only one channel's."""
        frequencies = self.frequencies_of(measure)
        test, published = self._test(measure, neighbouring(self.sensors), scores)
        channels = self.sensors["channel"].tolist()
        self._add_clusters(measure, test, channels, frequencies, self.n)
        quantities = {
            Quantity.ESTIMATE: (test.z, "z"),
            Quantity.CORRECTED_P: (self._corrected(test), "1"),
            Quantity.PUBLISHED: (published, "z"),
            Quantity.PUBLISHED_P: (false_discovery(published, TAILS[measure]), "1"),
        }
        for quantity, (data, unit) in quantities.items():
            if measure == "broadband":
                self.curves[quantity.of(measure)] = Curve(data[:, 0], self.times, self.n, unit)
            else:
                self.maps[quantity.of(measure)] = Map(data, frequencies, self.times, self.n, unit)

    def test_region(self, measure: str, scores: Scores, n: int) -> None:
        """scores: the region's maps (labelings, points), from n trials or participants."""
        frequencies = self.frequencies_of(measure)
        test, published = self._test(measure, np.zeros((1, 1), bool), lambda _: scores)
        self._add_clusters(f"{measure}_region", test, ["region"], frequencies, n)
        self.arrays[f"region/{measure}"] = test.z[0]
        self.arrays[f"region/{Quantity.CORRECTED_P.of(measure)}"] = self._corrected(test)[0]
        variants = {
            CALIBRATED: (test.z, self._corrected(test)),
            PUBLISHED: (published, false_discovery(published, TAILS[measure])),
        }
        for variant, (z, p) in variants.items():
            peak = np.unravel_index(np.argmax(z if TAILS[measure] else np.abs(z)), z.shape)
            note = self.reason if np.isnan(p[peak]) else "the region's peak z, corrected for its map"
            at_peak = TestResult(z[peak], z[peak], p=p[peak], n=n, note=note)
            time, frequency = self.times[peak[2]], frequencies[peak[1]]
            self.tests.append(test_row(f"{measure}_region", at_peak, variant, time=time, frequency=frequency))

    def summary(self) -> Table:
        frames = []
        counts = self.sensors["participants"].to_numpy() if "participants" in self.sensors else self.n
        for variant, (z_quantity, p_quantity) in _VARIANTS.items():
            z, p = self.maps[z_quantity.of("phase")], self.maps[p_quantity.of("phase")]
            _, frequency, time = peak = z.peaks(signed=True)
            rows = pd.DataFrame({"channel": self.sensors["channel"].tolist(), "variant": variant})
            rows = rows.assign(z=z.data[peak], peak_time=z.times[time])
            frames.append(rows.assign(peak_frequency=z.frequencies[frequency], p=p.data[peak], n=counts))
        rows = pd.concat(frames, ignore_index=True)
        rows["note"] = np.where(rows["p"].isna(), self.reason, "")
        return Table(rows, "Each channel's peak of phase opposition.", _COLUMNS)

    def frequencies_of(self, measure: str) -> Float:
        """(frequencies,), in Hz."""
        return NO_AXIS if measure == "broadband" else self.frequencies

    def _corrected(self, test: ShuffleTest) -> Float:
        """The p of each point (channels, frequencies, times)."""
        return np.full(test.z.shape, np.nan) if self.reason else test.corrected()

    def _add_clusters(
        self, name: str, test: ShuffleTest, channels: list[str], frequencies: Float, n: int
    ) -> None:
        outcome = ClusterTest(test.clusters(), [self.reason] * len(channels))
        self.clusters.add(name, outcome, channels, frequencies, self.times, n)

    def _test(
        self, measure: str, neighbours: Bool, scores: Callable[[int], Scores]
    ) -> tuple[ShuffleTest, Float]:
        """neighbours: (channels, channels). Also returns the published z (channels, frequencies, times)."""
        lattice = Lattice(neighbours, len(self.frequencies_of(measure)), len(self.times))
        test = ShuffleTest(lattice, TAILS[measure], self.settings.threshold)

        def add(channel: int) -> Float:
            z, published = scores(channel)
            test.add(channel, z)
            return published

        return test, np.reshape(thread_map(add, range(len(neighbours))), lattice.shape)
