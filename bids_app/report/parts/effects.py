"""Where a measure's significant clusters lie and how large they are, for findings and figures alike."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.group.measures import Values, column, stored
from bids_app.numerics.arrays import Bool, Float, Int, within
from bids_app.report.parts.content import strongest
from bids_app.results.clusters import channels_in, significant
from bids_app.results.labels import Quantity
from bids_app.results.result import Result
from bids_app.results.statistics import ALPHA

CLEAR = 0.01
"""Below this, a p from a thousand flips ranks effects no better than chance, and their size does."""


@dataclass(frozen=True)
class Effect:
    """A measure's significant clusters of one sign."""

    sign: int
    p: float
    """The smallest."""
    weight: float
    """Their mass for each point that was tested."""
    values: Values
    mask: Bool
    """(channels, frequencies, times)."""
    channels: Int
    """Those that they cover, by the summed size of the effect. The first speaks for the rest."""

    @property
    def channel(self) -> int:
        return int(self.channels[0])

    @property
    def points(self) -> Bool:
        """(frequencies, times), at the first channel."""
        return self.mask[self.channel]

    @property
    def mean(self) -> float:
        return float(np.nanmean(self.values.data[self.channel][self.points]))

    @property
    def peak(self) -> tuple[int, int]:
        """The frequency and the time, as indices, at which it is largest at the first channel."""
        sizes = np.where(self.points, self.sign * np.nan_to_num(self.values.data[self.channel]), -np.inf)
        frequency, time = np.unravel_index(sizes.argmax(), sizes.shape)
        return int(frequency), int(time)

    def by_channel(self, data: Float | None = None) -> Float:
        """(channels,): the mean over the first channel's points, of the measure or of data of its shape."""
        return (self.values.data if data is None else data)[:, self.points].mean(axis=1)


def values_of(result: Result, measure: str) -> Values | None:
    """What the test of a measure concerns: a curve or map, or a spectrum or number from a table."""
    if (own := Quantity.OWN_BASELINE.of(measure)) in result.maps:
        return Values.of(result.maps[own])
    if measure in set(result.table("contrasts").get("contrast", ())):
        return column("contrasts", "decibels", "dB", {"contrast": measure})(result)
    means = result.table("means")
    if (values := stored(measure)(result)) is not None or measure not in set(means.get("measure", ())):
        return values
    rows = means[means["measure"] == measure]
    if rows["frequency"].notna().all():
        return column("means", "mean", rows["unit"].iloc[0], {"measure": measure})(result)
    return Values(rows["mean"].to_numpy(float)[:, None, None], rows["unit"].iloc[0], rows["n"].max())


def effects_of(result: Result, measure: str) -> list[Effect]:
    """One for each sign that has a significant cluster, the larger first. None without stored values."""
    mask, values = significant(result, measure), values_of(result, measure)
    if mask is None or values is None or mask.shape != values.data.shape:
        return []
    rows = result.table("clusters")
    rows = rows[(rows["measure"] == measure) & (rows["p"] <= ALPHA)]
    effects = []
    for sign, clusters in rows.groupby("sign"):
        own = mask & _boxes(clusters, result.channels, values)
        # A box may hold points of the other sign. Where the test took another scale, none may have this one.
        if (agreeing := own & (sign * values.data > 0)).any():
            own = agreeing
        if own.any():
            order = np.argsort(-_sizes(values, own), kind="stable")
            weight = clusters["mass"].abs().sum() / mask.size
            effects.append(
                Effect(sign, clusters["p"].min(), weight, values, own, order[channels_in(own)[order]])
            )
    return sorted(effects, key=lambda effect: (max(effect.p, CLEAR), -_sizes(values, effect.mask).max()))


def shown_channel(result: Result, measure: str) -> int:
    """The channel that the test chose or, without an effect, the one that leaves its earlier level most."""
    if effects := effects_of(result, measure):
        return effects[0].channel
    values = values_of(result, measure)
    assert values is not None, f"there is no {measure}"
    before = values.times < 0  # slow drift lends a kernel an offset that is no response
    level = values.data[..., before].mean(axis=2, keepdims=True) if 0 < before.mean() <= 0.5 else 0
    return strongest(result, values.data - level)


def _sizes(values: Values, mask: Bool) -> Float:
    """(channels,). A time course counts by its squares, so that a peak outweighs a long, low drift."""
    exponent = 2 if np.isnan(values.frequencies[0]) else 1
    return np.sum(np.abs(np.nan_to_num(values.data) * mask) ** exponent, axis=(1, 2), dtype=float)


def _boxes(clusters: pd.DataFrame, channels: list[str], values: Values) -> Bool:
    """Which (channels, frequencies, times) lie within the extent of any of these rows of `_clusters.tsv`."""
    inside = np.zeros(values.data.shape, bool)
    for cluster in clusters.itertuples():
        # A table holds its times and frequencies to fewer digits than the maps do.
        times = within(values.times, (cluster.tmin - 1e-4, cluster.tmax + 1e-4)) | np.isnan(values.times)
        band = within(values.frequencies, (cluster.fmin - 1e-3, cluster.fmax + 1e-3)) | np.isnan(
            values.frequencies
        )
        names = f",{cluster.channels},"
        inside[np.ix_(np.array([f",{name}," in names for name in channels]), band, times)] = True
    return inside
