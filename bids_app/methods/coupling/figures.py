"""Draws a channel's comodulogram beside its amplitude by phase and its wave, and where coupling lies."""

from collections.abc import Iterator, Sequence
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.coupling.outputs import BY_PHASE, WAVE
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.averages import mean_of_known
from bids_app.report.parts.figures import shown_channel
from bids_app.report.parts.findings import span_text
from bids_app.report.parts.names import called
from bids_app.report.plotting.comodulograms import comodulogram
from bids_app.report.plotting.space import spatial_maps
from bids_app.report.plotting.style import COLOURS, GREY, colour_range, display_unit, panels, short
from bids_app.results import Label, Result
from bids_app.results.clusters import channels_in, significant, significant_clusters
from bids_app.results.labels import WHOLE_RECORDING

_INDEX, _DIFFERENCE = "Coupling index", "Difference of the index"
_MOST_CLUSTERS, _MOST_PANELS = 3, 12
_PHASES = {-np.pi: "−π\ntrough", 0.0: "0\npeak", np.pi: "π\ntrough"}


def title_of(result: Result, term: str) -> str:
    """Return what a reader sees of a condition or a contrast."""
    return "The whole recording" if term == WHOLE_RECORDING else called(result, term)


def has_many_cells(result: Result, label: Label) -> bool:
    """Return whether an array has more than one pair of frequencies, and so is worth a comodulogram."""
    return result.labelled[label].data[0].size > 1


def channel_rows(result: Result, rows: pd.DataFrame) -> Any:
    """Draw the comodulogram, the amplitude by phase and the wave for some rows of the summary."""
    has_map = has_many_cells(result, Label(rows["condition"].iloc[0]))
    columns = 3 if has_map else 2
    figure, all_axes = panels(columns * len(rows), columns, height=2.3)
    remaining = iter(all_axes)
    for _, row in rows.iterrows():
        channel = result.channels.index(row["channel"])
        name = short(row["channel"], 30)
        if has_map:
            axes = next(remaining)
            _draw_comodulogram(axes, result, Label(row["condition"]), channel, signed=False)
            _mark_point(axes, result, row)
            axes.set_title(name)
        axes = next(remaining)
        _draw_amplitude(axes, result, row, channel)
        frequencies = f"{row['amplitude_frequency']:.3g} Hz by the phase of {row['phase_frequency']:.3g} Hz"
        axes.set_title(frequencies if has_map else f"{name}\n{frequencies}")
        _draw_wave(next(remaining), result, row, channel)
    return figure


def comodulograms(result: Result, labels: Sequence[Label], signed: bool) -> Any:
    """Draw the arrays at the channels that `_highlights` gives."""
    shown = dict.fromkeys((label, channel) for label, channel, _ in _highlights(result, labels))
    figure, all_axes = panels(len(shown), 2 if len(shown) == 4 else 3, height=2.7, width=3.4)
    for axes, (label, channel) in zip(all_axes, shown, strict=True):
        _draw_comodulogram(axes, result, label, channel, signed)
        axes.set_title(f"{short(title_of(result, label.term), 28)}\nat {short(result.channels[channel], 30)}")
    return figure


def places(result: Result, labels: Sequence[Label], signed: bool) -> Any:
    """Draw each array over the channels, as its mean over the cells that `_highlights` gives."""
    values, marked = dict[str, Float](), dict[str, Bool]()
    for label, _, cells in _highlights(result, labels):
        array = result.labelled[label]
        slow, fast = array.axes[1].points[cells.any(axis=1)], array.axes[2].points[cells.any(axis=0)]
        title = (
            f"{title_of(result, label.term)}\n{span_text(slow, '.3g')} Hz and\n{span_text(fast, '.3g')} Hz"
        )
        values[title] = mean_of_known(array.data[:, cells], axis=1)
        mask = significant(result, label)
        if mask is not None:
            marked[title] = channels_in(mask[:, cells])
    return spatial_maps(result.sensors, values, _DIFFERENCE if signed else _INDEX, signed, marked)


def strongest_points(result: Result, summary: pd.DataFrame, flagged: Bool) -> Any:
    """Draw each condition's index at every channel's strongest point. flagged: (channels,), with a ring."""
    values = {}
    for condition, rows in summary.groupby("condition", sort=False):
        by_channel = rows.set_index("channel").reindex(result.channels)
        values[title_of(result, condition)] = by_channel["index"].to_numpy(float)
    return spatial_maps(result.sensors, values, _INDEX, signed=False, region=flagged)


def _highlights(result: Result, labels: Sequence[Label]) -> Iterator[tuple[Label, int, Bool]]:
    """Yield the first channel of each clear cluster with its cells (slow, fast), or else the largest cell.

    An artefact often makes the clearest cluster, so that one alone could hide true coupling.
    """
    for label in labels:
        clusters = significant_clusters(result, label)
        for cluster in clusters[: min(_MOST_CLUSTERS, _MOST_PANELS // len(labels))]:
            yield label, int(cluster.channels[0]), cluster.core.points
        if not clusters:
            channel = shown_channel(result, label)
            sizes = np.abs(np.nan_to_num(result.labelled[label].data[channel]))
            yield label, channel, sizes == sizes.max()


def _draw_comodulogram(axes: Any, result: Result, label: Label, channel: int, signed: bool) -> None:
    array = result.labelled[label]
    _, slow, fast = array.axes
    scale = colour_range(array.data[channel], signed)
    outlined = significant(result, label, channel)
    picture = comodulogram(axes, slow.points, fast.points, array.data[channel], scale, outlined)
    axes.figure.colorbar(picture, ax=axes, label=_DIFFERENCE if signed else _INDEX)


def _mark_point(axes: Any, result: Result, row: pd.Series) -> None:
    _, slow, fast = result.labelled[Label(row["condition"])].axes
    column = np.abs(slow.points - row["phase_frequency"]).argmin()
    line = np.abs(fast.points - row["amplitude_frequency"]).argmin()
    axes.plot(column, line, "o", color="white", mec="black", mew=0.6, ms=4)


def _draw_amplitude(axes: Any, result: Result, row: pd.Series, channel: int) -> None:
    binned = result.labelled[Label(row["condition"], BY_PHASE)]
    phases = binned.axes[1].points
    axes.bar(phases, 100 * (binned.data[channel] - 1), 0.9 * 2 * np.pi / len(phases), color=COLOURS[0])
    axes.axhline(0, color="black", linewidth=0.5)
    axes.axvline(row["preferred_phase"], color=COLOURS[1], linewidth=1)
    axes.set_xticks(list(_PHASES), list(_PHASES.values()))
    axes.set(xlim=(-3.4, 3.4), xlabel="Phase (rad)", ylabel="Amplitude (% from mean)")


def _draw_wave(axes: Any, result: Result, row: pd.Series, channel: int) -> None:
    """Draw the averaged voltage, and the sinusoid that fits its middle cycle."""
    wave = result.labelled[Label(row["condition"], WAVE)]
    factor, unit = display_unit(wave.unit)
    cycles, voltage = wave.axes[1].points, factor * wave.data[channel]
    middle = np.abs(cycles) <= 0.5
    if np.isfinite(voltage).all():
        angles = 2 * np.pi * cycles[middle]
        basis = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
        sinusoid = basis @ np.linalg.lstsq(basis, voltage[middle], rcond=None)[0]
        axes.plot(cycles[middle], sinusoid, "--", color=GREY, linewidth=1, zorder=3)
    axes.plot(cycles, voltage, color="black", linewidth=1.1)
    axes.set(xlabel=f"Cycles of {row['phase_frequency']:.3g} Hz from the peak", ylabel=f"Voltage ({unit})")
    if row["note"]:
        axes.set_title(fill(f"Flagged: {row['note']}", 30), color=COLOURS[1])
    else:
        axes.set_title("Averaged wave")
