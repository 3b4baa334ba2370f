"""The figures of any array of pairs of channels: its matrices, its links, and a seed's map."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.averages import mean_of_known
from bids_app.report.parts.content import Plot, sample_size
from bids_app.report.parts.names import called
from bids_app.report.parts.networks import band_words
from bids_app.report.plotting.links import Links, link_maps
from bids_app.report.plotting.matrices import Grid, list_panels, pair_list, pair_matrices
from bids_app.report.plotting.space import fills_a_map, spatial_maps
from bids_app.report.plotting.style import colour_range, display_unit, short
from bids_app.results import Label, LabelledArray, Result, is_group
from bids_app.results.clusters import significant, used_tfce
from bids_app.results.pairs import Pairs
from bids_app.results.scalp import holds_sources

_MOST_BANDS, _MOST_BANDS_ON_A_BRAIN, _MOST_SEEDS = 6, 1, 3
_MOST_LINKS, _MOST_DESCRIBED = 40, 8
_LEAST_PARTNERS = 4  # of a seed, for its map to show more than the matrix does


@dataclass(frozen=True)
class Network:
    """Values of pairs in some bands, as they are shown."""

    title: str
    pairs: Pairs
    bands: list[str]
    values: Float
    """Is (pairs, bands), in `unit`."""
    marked: Bool | None
    """Marks the significant (pairs, bands), and is None without a test."""
    unit: str
    signed: bool
    size: str
    """Words the sample's size."""
    by_clusters: bool = False
    """Says whether significance belongs to clusters of pairs, and not to each pair."""

    @classmethod
    def of(
        cls, result: Result, title: str, array: LabelledArray, mask: Bool | None, unit: str, signed: bool
    ) -> Self:
        """Read one of a result's arrays whose first axis holds pairs, and a mask with as many points."""
        pairs, *others = array.axes
        assert isinstance(pairs, Pairs)
        bands = [""]
        for axis in others:
            names = [
                f"{point:.3g} {axis.unit}" if axis.is_ordered else band_words(result, str(point))
                for point in axis.points
            ]
            bands = [f"{band} {name}".strip() for band in bands for name in names]
        values = display_unit(array.unit)[0] * np.asarray(array.data, float).reshape(len(pairs), -1)
        marked = None if mask is None else np.reshape(mask, values.shape) & np.isfinite(values)
        size, are_regions = sample_size(result, array.n, "segment"), "contacts" in pairs.sensors
        if are_regions:
            size += ", of whom fewer may have any one pair"
        by_clusters = is_group(result) and not are_regions and not used_tfce(result)
        return cls(title, pairs, bands, values, marked, unit, signed, size, by_clusters)

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.pairs)

    @cached_property
    def strengths(self) -> Float:
        """Return the size of each value (pairs, bands), or zero where there is none."""
        known = np.nan_to_num(self.values)
        return np.abs(known) if self.signed else np.maximum(known, 0)

    @cached_property
    def significant(self) -> Bool:
        return np.zeros(self.values.shape, bool) if self.marked is None else self.marked

    def clearest_bands(self, most: int) -> list[int]:
        """Return the bands with most significant strength, or else the strongest pair, in their own order."""
        totals = (self.strengths * self.significant).sum(axis=0)
        order = np.lexsort((-self.strengths.max(axis=0), -totals))
        is_measured = np.isfinite(self.values).sum(axis=0) > 0
        return sorted(order[is_measured[order]][:most].tolist())

    def scale(self, values: Float) -> dict[str, Any]:
        """Return the colour range for some of its values."""
        return colour_range(values, self.signed)

    def name_marked(self, noun: str) -> str:
        """Name the marked pairs for a caption. A cluster's p does not hold for each of its pairs."""
        return f"the {noun} in significant clusters" if self.by_clusters else f"the significant {noun}"

    def marks_text(self) -> str:
        """Say, for a caption, how a matrix shows the significant pairs."""
        if self.marked is None:
            return "No pair was tested."
        if not self.marked.any():
            return "No pair is significant."
        if self.grid.is_square:
            text = f"Above the diagonal are all pairs, and below it only {self.name_marked('pairs')}."
            is_within = self.pairs.ends[:, 0] == self.pairs.ends[:, 1]
            return f"{text} On it, dots mark those." if self.marked[is_within].any() else text
        return f"Dots mark {self.name_marked('pairs')}."


def pair_figures(result: Result, label: Label, name: str) -> Iterator[Plot]:
    """Yield the three figures of a result's array of pairs, whose files begin with `name`."""
    array = result.labelled[label]
    unit = "" if array.unit == "1" else display_unit(array.unit)[1]
    mask, signed = significant(result, label), bool(np.any(array.data < 0))
    network = Network.of(result, called(result, label), array, mask, unit, signed)
    yield from network_figures(network, name)


def network_figures(
    network: Network, name: str, seeds: Mapping[str, Sequence[str]] | None = None
) -> Iterator[Plot]:
    """Yield the matrices, the links and the maps of some seeds, by default the best-connected channel."""
    if not np.isfinite(network.values).any():
        return
    yield matrices_plot(network, f"{name}matrix")
    yield links_plot(network, f"{name}links")
    yield from seed_plots(network, f"{name}seed", seeds)


def matrices_plot(network: Network, name: str) -> Plot:
    """Draw a matrix for each band."""
    bands = network.clearest_bands(_MOST_BANDS)
    values = {network.bands[band]: network.values[:, band] for band in bands}
    marked = {}
    if network.significant.any():
        marked = {network.bands[band]: network.significant[:, band] for band in bands}
    scale = network.scale(network.values[:, bands])
    figure = pair_matrices(network.grid, values, marked, network.unit, scale)
    is_of_sources = holds_sources(network.pairs.sensors)
    order = "" if network.grid.is_list or is_of_sources else ", with the channels ordered by region"
    caption = f"{network.title}, for each pair{order} ({network.size}). {network.marks_text()}"
    caption += _left_out(network, bands)
    if network.grid.is_list:
        return Plot(name, f"{caption} Look for a band that stands out.", figure)
    advice = "Look for blocks, which join regions. One channel's stripe may be its artefact."
    if is_of_sources:
        advice = "Look for blocks, which join groups of regions. One region's stripe may be an artefact."
    return Plot(name, f"{caption} Grey cells have no value to show. {advice}", figure)


def levels_plots(levels: Sequence[Network], effect: Network, effect_title: str, name: str) -> Iterator[Plot]:
    """Yield the levels of a comparison on one scale, beside its effect, in its clearest band."""
    for band in effect.clearest_bands(1):
        grid, marked = effect.grid, effect.significant[:, band]
        values = {level.title: level.values[:, band] for level in levels}
        means = np.array(list(values.values()))
        # An estimate that is free of bias falls a little below zero by chance.
        scale = colour_range(means, signed=bool(np.nanmin(means) < -np.nanmax(means) / 3))
        effect_scale = effect.scale(effect.values[:, band])
        if grid.is_list:
            figure, (*level_axes, effect_axes) = list_panels(effect.pairs, [len(levels), 1])
            picture = pair_list(level_axes[0], effect.pairs, values, {}, scale)
            column = {effect_title: effect.values[:, band]}
            drawn = pair_list(effect_axes, effect.pairs, column, {effect_title: marked}, effect_scale)
        else:
            figure, (*level_axes, effect_axes) = grid.panels(len(levels) + 1)
            for axes, (title, row) in zip(level_axes, values.items(), strict=True):
                picture = grid.draw(axes, row, scale)
                axes.set_title(short(title, 28))
            drawn = grid.draw(
                effect_axes, effect.values[:, band], effect_scale, marked if marked.any() else None
            )
            effect_axes.set_title(short(effect_title, 28))
        figure.colorbar(picture, ax=level_axes[-1], label=levels[0].unit, shrink=0.7)
        figure.colorbar(drawn, ax=effect_axes, label=effect.unit, shrink=0.7)
        caption = (
            f"{effect.title}, in {effect.bands[band]}, where the effect is clearest: each level's mean, and "
            f"last the effect ({effect.size}). {effect.marks_text()} Look for pairs that change together."
        )
        yield Plot(name, caption, figure)


def links_plot(network: Network, name: str) -> Plot:
    """Draw the significant links of each band that has any or, if none has, each band's strongest."""
    has_effect, links = bool(network.significant.any()), {}
    kind = "strongest"
    if has_effect:
        kind = "in clusters" if network.by_clusters else "significant"
    for band in network.clearest_bands(_MOST_BANDS):
        chosen = network.significant[:, band] if has_effect else np.isfinite(network.values[:, band])
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(-network.strengths[rows, band], kind="stable")]
        rows = rows[: _MOST_LINKS if has_effect else _MOST_DESCRIBED]
        count = (
            f"{len(rows)} of {chosen.sum()}" if has_effect and len(rows) < chosen.sum() else str(len(rows))
        )
        if len(rows):
            title = f"{network.bands[band]}\n{count} {kind}"
            links[title] = Links(network.pairs.ends[rows], network.values[rows, band], has_effect)
    scale = network.scale(np.concatenate([panel.values for panel in links.values()]))
    figure = link_maps(network.pairs.sensors, links, network.unit, scale)
    if has_effect:
        what = f"{network.name_marked('links')}, up to the {_MOST_LINKS} strongest of a band"
    else:
        why = "none was tested" if network.marked is None else "none is significant"
        what = f"the strongest links (dashed), which are only a description, since {why}"
    advice = "Look for bundles of lines. A line joins two channels, and not the sources of their signals."
    if holds_sources(network.pairs.sensors):
        advice = "Look for bundles of lines. Regions leak into each other, so a line's ends are not exact."
    return Plot(name, f"{network.title}: {what} ({network.size}). {advice}", figure)


def seed_plots(
    network: Network, name: str, seeds: Mapping[str, Sequence[str]] | None = None
) -> Iterator[Plot]:
    """Draw the mean value between a seed's channels and each other channel."""
    sensors, pairs = network.pairs.sensors, network.pairs
    is_whole = fills_a_map(sensors)
    bands = network.clearest_bands(_MOST_BANDS if is_whole else _MOST_BANDS_ON_A_BRAIN)
    members = {seed: sensors["channel"].isin(names).to_numpy() for seed, names in (seeds or {}).items()}
    members = {seed: is_member for seed, is_member in members.items() if is_member.any()}
    noun = "region" if holds_sources(sensors) else "channel"
    choice = ""
    if not members:
        hub = _best_connected(network)
        members = {sensors["channel"].iloc[hub]: np.arange(len(sensors)) == hub}
        choice = f" The seed is the best-connected {noun}, so it was chosen by these values."
    for index, (seed, is_member) in enumerate(list(members.items())[:_MOST_SEEDS], 1):
        values, marked = {}, {}
        for band in bands:
            title = network.bands[band].replace(" (", "\n(" if is_whole else " (")
            values[title] = mean_of_known(pairs.matrix(network.values[:, band])[is_member])
            values[title][is_member] = np.nan
            is_linked = pairs.matrix(network.significant[:, band].astype(float)) == 1
            marked[title] = is_linked[is_member].any(axis=0)
        is_partner = np.isfinite(list(values.values())).any(axis=0)
        if is_partner.sum() < _LEAST_PARTNERS:
            continue
        kept = is_partner | is_member
        values = {title: row[kept] for title, row in values.items()}
        marked = {title: row[kept] for title, row in marked.items()}
        ringed = is_member[kept]
        figure = spatial_maps(sensors[kept], values, network.unit, network.signed, marked, region=ringed)
        caption = f"{network.title}, between the seed {short(seed)} and each other {noun} ({network.size})."
        caption += choice + _left_out(network, bands)
        if is_whole and np.any(list(marked.values())):
            caption += f" Rings mark the seed, and white dots {network.name_marked('links')}."
        elif is_whole:
            caption += " Rings mark the seed."
        advice = (
            "Look for a patch away from the seed. One around it may be a single source that both pick up."
        )
        yield Plot(f"{name}{index}", f"{caption} {advice}", figure)


def _best_connected(network: Network) -> int:
    """Return the channel with the largest sum of significant links or, without any, of all links."""
    strengths = network.strengths
    if network.significant.any():
        strengths = strengths * network.significant
    return int(np.bincount(network.pairs.ends.ravel(), strengths.sum(axis=1).repeat(2)).argmax())


def _left_out(network: Network, bands: list[int]) -> str:
    """Return a sentence that counts the bands that are drawn, after a space, or nothing if all are."""
    measured = np.isfinite(network.values).any(axis=0).sum()
    if len(bands) == measured:
        return ""
    shown = "This is the" if len(bands) == 1 else f"These are the {len(bands)}"
    return f" {shown} clearest of {measured} bands."
