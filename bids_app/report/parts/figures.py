"""Draws a result's curves and maps at the channel that their test chose."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bids_app.numerics.arrays import Bool, Float
from bids_app.report.parts.content import Plot, channel_word, sample_sizes, strongest
from bids_app.report.parts.findings import span_text
from bids_app.report.parts.names import called
from bids_app.report.plotting.space import fills_a_map, spatial_maps
from bids_app.report.plotting.style import display_unit, short
from bids_app.report.plotting.traces import butterfly, image, trace, underline
from bids_app.results import Label, LabelledArray, Result
from bids_app.results.axes import TIME
from bids_app.results.clusters import (
    channels_in,
    described_by,
    significant,
    significant_clusters,
    significant_rows,
)


def tested_values(result: Result, measure: Label) -> LabelledArray:
    """Return the array that a measure's test is about, or without a test the measure's own."""
    return result.labelled[described_by(result, measure)]


def has_effect(result: Result, measure: Label) -> bool:
    """Return whether a measure has a significant cluster."""
    return not significant_rows(result, measure).empty


def shown_channel(result: Result, measure: Label) -> int:
    """Return the channel that the test chose or else the one that leaves its earlier level most."""
    clusters = significant_clusters(result, measure)
    if clusters:
        return int(clusters[0].channels[0])
    values = tested_values(result, measure)
    mask = significant(result, measure)
    if mask is not None and mask.any():  # a result of format 1 has the mask, but no points
        return strongest(result, values.on_lattice * mask)
    if values.dims[-1] == TIME and 0 < np.mean(values.times < 0) <= 0.5:
        # Slow drift lends a kernel an offset that is no response.
        return strongest(
            result, values.data - values.data[..., values.times < 0].mean(axis=-1, keepdims=True)
        )
    return strongest(result, values.data)


def choice_text(result: Result, measures: Sequence[Label]) -> str:
    """Say, for a caption, how `shown_channel` chose the channels of these measures."""
    by_test = f"the {channel_word(result)} where a significant cluster is largest"
    by_size = f"the strongest {channel_word(result)}, which is only a description"
    return _either([has_effect(result, measure) for measure in measures], by_test, by_size)


def draw_curve(axes: Any, result: Result, label: Label, channel: int, legend: str, index: int = 0) -> str:
    """Draw one channel of a curve, within its standard error if it has one, and return the unit shown."""
    curve, error = result.labelled[label], result.labelled.get(label.error)
    factor, unit = display_unit(curve.unit)
    band = None if error is None else factor * error.data[channel]
    trace(axes, curve.times, factor * curve.data[channel], band, legend, index)
    return unit


def draw_butterfly(axes: Any, result: Result, label: Label, channel: int) -> str:
    """Draw all channels of a curve in grey and one of them in colour, and return the unit shown."""
    curve = result.labelled[label]
    butterfly(axes, curve.times, display_unit(curve.unit)[0] * curve.data)
    return draw_curve(axes, result, label, channel, result.channels[channel])


def mark_clusters(axes: Any, result: Result, measure: Label, channel: int) -> None:
    """Draw bars under the times at which a curve lies in a significant cluster."""
    mask = significant(result, measure, channel)
    if mask is not None:
        underline(axes, result.labelled[measure].times, mask[0])


def draw_map(
    axes: Any, result: Result, measure: Label, channel: int, scale: dict[str, Any], title: str
) -> Any:
    """Draw one channel of the map that was tested, with its clusters outlined, and return the image."""
    values = tested_values(result, measure)
    outline = significant(result, measure, channel)
    picture = image(axes, values.times, values.frequencies, values.data[channel], scale, outline)
    axes.set_title(f"{short(title, 30)}\nat {short(result.channels[channel], 18)} (n = {values.n})")
    return picture


def effect_maps(result: Result, measures: Sequence[Label], unit: str) -> Plot:
    """Draw maps of power over the channels, within each one's clearest cluster or else at its peak."""
    by_title, marked, in_cluster = dict[str, Float](), dict[str, Bool](), []
    for measure in measures:
        values, clusters = tested_values(result, measure), significant_clusters(result, measure)
        if clusters:
            points = clusters[0].core.points
        else:
            sizes = np.abs(np.nan_to_num(values.data[shown_channel(result, measure)]))
            points = sizes == sizes.max()
        band = span_text(values.frequencies[points.any(axis=1)], ".0f")
        window = span_text(values.times[points.any(axis=0)], ".2f")
        title = f"{short(called(result, result.names[described_by(result, measure)]))}\n{band} Hz\n{window} s"
        while title in by_title:  # long names may be shortened alike
            title += " "
        by_title[title] = values.data[:, points].mean(axis=1)
        marked[title] = channels_in(clusters[0].points) if clusters else np.zeros(len(values.data), bool)
        in_cluster.append(bool(clusters))
    size = sample_sizes(result, [result.labelled[measure].n for measure in measures])
    where = _either(in_cluster, "averaged over the clearest cluster", "at the peak")
    noun = channel_word(result)
    caption = (
        f"Power at all {len(result.channels)} {noun}s ({size}), {where}. Look for a smooth patch: a lone "
        f"{noun} suggests an artefact."
    )
    if any(in_cluster) and fills_a_map(result.sensors):
        caption += " White dots lie in the cluster."
    return Plot("peaks", caption, spatial_maps(result.sensors, by_title, unit, marked=marked))


def _either(has_cluster: list[bool], with_one: str, without: str) -> str:
    if all(has_cluster):
        return with_one
    return f"{with_one} or, without one, {without}" if any(has_cluster) else without
