"""Draws what a planned measure is taken from: curves and maps at its regions, and its topography."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bids_app.numerics.arrays import Float
from bids_app.planned import tables
from bids_app.planned.regions import Site, find_site
from bids_app.planned.settings import PlannedMeasure
from bids_app.report.parts.content import Plot, channel_word, is_of_sources
from bids_app.report.planned import words
from bids_app.report.planned.layout import (
    MOST_LINES,
    MOST_PANELS,
    by_first_factor,
    columns_for,
    legend_below,
    lines_of,
    omitted,
    share_scales,
    split_into_panels,
    value_label,
)
from bids_app.report.planned.stored import Planned
from bids_app.report.plotting.space import spatial_maps
from bids_app.report.plotting.style import UNSIGNED, display_unit, map_range, panels, short
from bids_app.report.plotting.traces import image, log_axis, trace
from bids_app.results import Label
from bids_app.results.labelled import MAP

_MOST_MAPS = 12


def course_plots(planned: Planned, name: str) -> Iterator[Plot]:
    """Draw the time courses or spectra at each region, with the measure's window or band shaded."""
    rows = planned.table(tables.COURSES, name)
    if rows.empty or rows["value"].isna().all():
        return
    if planned.network_axes and rows["frequency"].nunique() < 2:
        return
    measure = planned.plan.measures[name]
    along = "time" if measure.window else "frequency"
    factor, label = value_label(planned, name)
    rows = rows.assign(value=factor * rows["value"], reach=factor * rows["se"] * _t_values(planned, rows))
    if along == "frequency" and not planned.network_axes:
        top = max(*measure.band or (), *measure.relative_to or (), 0)
        rows = rows[rows["frequency"].between(1e-9, max(2 * top, 45))]
    parts = by_first_factor(planned, name, split_into_panels(planned, rows))
    lines = lines_of(parts)
    count = min(len(parts), MOST_PANELS)
    figure, all_axes = panels(count, columns_for(count), height=2.5, width=3.8 if count > 1 else 4.4)
    share_scales(all_axes, parts)
    handles = {}
    for axes, (title, part) in zip(all_axes, parts, strict=False):
        for line, curve in list(part.groupby("line", sort=False))[:MOST_LINES]:
            x, mean, reach = curve[[along, "value", "reach"]].to_numpy(float).T
            trace(axes, x, mean, reach, line, lines.index(line))
            handles[line] = axes.lines[-1]
        for band in axes.collections:
            band.set_alpha(min(0.2, 0.45 / len(axes.collections)))  # or many would hide the lines
        axes.set(title=short(title, 40), ylabel=label)
    for axes in all_axes:
        _shade(axes, measure)
        if planned.network_axes:
            axes.set_xlabel("Frequency of the phase (Hz)")
    legend_below(figure, handles)
    what, span = ("time course", "window") if along == "time" else ("spectrum", "band")
    if planned.network_axes:
        what = "mean coupling of each phase frequency"
    caption = f"{name}: the {what} at each region. The measure is taken from the grey {span}."
    if words.decibel_reference(planned, name):
        caption += f" A spectrum's 0 dB is {words.decibel_reference(planned, name)}."
    if rows["reach"].notna().any():
        over = "participants" if planned.is_group else "blocks of time"
        caption += f" Coloured bands are 95 % confidence intervals over {over}, at each point by itself."
    if any(part["line"].nunique() > MOST_LINES for _, part in parts):
        caption += f" A panel has only its first {MOST_LINES} curves."
    yield Plot("curves", caption + omitted(len(parts)), figure)


def _t_values(planned: Planned, courses: pd.DataFrame) -> Float:
    """Return by how many standard errors the 95 % interval of each row of `_courses.tsv` reaches out."""
    if planned.is_group:
        return special.stdtrit(courses["n"].to_numpy(float) - 1, 0.975)
    keys = ["measure", "condition", "region"]
    means = courses[keys].merge(planned.table(tables.MEASURES), "left", keys)
    return ((means["ci_high"] - means["mean"]) / means["se"]).to_numpy(float)


def _shade(axes: Any, measure: PlannedMeasure) -> None:
    low, high = axes.get_ylim()
    if low < 0 < high:
        axes.axhline(0, color="black", linewidth=0.5)
    if measure.window:
        axes.axvline(0, color="black", linewidth=0.5)
        axes.set_xlabel("Time (s)")
    else:
        log_axis(axes)
        axes.set_xlabel("Frequency (Hz)")
    spans = [measure.window] if measure.window else [measure.band, measure.relative_to]
    for span, grey in zip(filter(None, spans), ("0.91", "0.96"), strict=False):
        axes.axvspan(*span, color=grey, linewidth=0, zorder=0)


def map_plots(planned: Planned, name: str) -> Iterator[Plot]:
    """Draw each region's time-frequency maps, if the result has them, with the measure's box."""
    measure, result = planned.plan.measures[name], planned.result
    if not (measure.window and measure.band) or planned.is_comparison:
        return
    conditions = planned.table(tables.COURSES, name)["condition"].unique()
    labels = [Label(condition, measure.quantity or "") for condition in conditions]
    arrays = {label.term: result.labelled[label] for label in labels if label in result.labelled}
    arrays = {condition: array for condition, array in arrays.items() if array.dims == MAP}
    maps = {}
    for region, site in _sites(planned, name).items():
        for condition, array in arrays.items():
            terms = [np.nanmean(array.data[rows], axis=0) for rows in site.terms]
            maps[f"{short(planned.title_of(condition), 30)}\nat {short(region, 24)}"] = np.tensordot(
                site.weights, terms, 1
            )
    if not maps:
        return
    first = next(iter(arrays.values()))
    factor, unit = display_unit(first.unit)
    scale = map_range(factor * np.array(list(maps.values())))
    columns = len(arrays) if 1 < len(arrays) <= 4 else 3
    figure, all_axes = panels(min(len(maps), _MOST_MAPS), columns, height=2.3, width=3.2)
    rows = np.interp(measure.band, first.frequencies, range(len(first.frequencies)))
    for axes, (title, values) in zip(all_axes, maps.items(), strict=False):
        picture = image(axes, first.times, first.frequencies, factor * values, scale)
        axes.plot(np.take(measure.window, [0, 1, 1, 0, 0]), rows[[0, 0, 1, 1, 0]], color="black", linewidth=1)
        axes.set_title(title)
    label = words.capitalised(words.noun(planned, name)) if unit == "1" else unit
    figure.colorbar(picture, ax=all_axes, label=label, aspect=8 * figure.get_figheight(), extend="both")
    caption = f"{name}: the time-frequency map at each region. The box is the measure's window and band."
    if first.unit != planned.unit(name):
        caption += f" The maps are in {unit}, and the measure in {planned.unit(name)}."
    yield Plot("maps", caption + omitted(len(maps), _MOST_MAPS), figure)


def _sites(planned: Planned, name: str) -> dict[str, Site]:
    """Return those regions of a measure that the result's channels cover.

    A map at contacts that all trials chose would be circular, and a group's atlas regions fill no sphere
    and have none of the contacts' columns.
    """
    sites = {}
    for region in planned.plan.regions_of(name) if planned.result.channels else ():
        definition = planned.plan.region(region)
        is_narrowed = definition.centre or definition.where
        if definition.responds_to or (is_narrowed and planned.is_group and planned.is_intracranial):
            continue
        site = find_site(definition, planned.result.sensors)
        if site.terms:
            sites[region] = site
    return sites


def topography_plots(planned: Planned, name: str) -> Iterator[Plot]:
    """Draw a measure at every channel, with its regions marked. Contrasts get a scale of their own."""
    rows, channels = planned.table(tables.TOPOGRAPHIES, name), planned.result.channels
    if rows.empty or len(channels) < 2:
        return
    in_regions = np.zeros(len(channels), bool)
    for site in _sites(planned, name).values():
        in_regions[site.rows] = True
    if planned.is_intracranial and not planned.is_group:
        in_regions |= np.isin(channels, planned.members(name).get("channel", []))
    noun = channel_word(planned.result)
    factor, label = value_label(planned, name)
    rows = rows.assign(channel=rows["channel"].astype(str)).dropna(subset="value")
    for is_contrast, of_kind in rows.groupby(rows["condition"].isin(planned.contrasts)):
        maps = {}
        for (condition, cell), part in of_kind.groupby(["condition", "cell"], sort=False):
            place = planned.title_of(condition), cell
            by_channel = part.drop_duplicates("channel").set_index("channel")["value"].reindex(channels)
            maps["\n".join(filter(None, place)) or name] = factor * by_channel.to_numpy(float)
        shown = dict(list(maps.items())[:MOST_LINES])
        figure = spatial_maps(
            planned.result.sensors, shown, label, columns=4, region=in_regions, scale=_scale_of_levels(shown)
        )
        what = "its contrasts" if is_contrast else "the measure"
        if planned.network_axes and not planned.is_of_links:
            what = f"{what} of coupling" if is_contrast else "the coupling"
            caption = f"{name}: {what} {words.span_words(planned, name)}, at every {noun}."
        else:
            caption = f"{name}: {what} at every {noun}, {words.span_words(planned, name)}."
        if planned.is_of_links:
            caption += f" A {noun}'s value is the mean of all its pairs."
        if in_regions.any():
            marked = "its regions" if is_of_sources(planned.result) else "the channels of its regions"
            caption += f" Rings mark {marked}."
        yield Plot(
            "contrastspace" if is_contrast else "space", caption + omitted(len(maps), MOST_LINES), figure
        )


def _scale_of_levels(maps: dict[str, Float]) -> dict[str, Any] | None:
    """Return a scale for values so far from zero, as power in dB is, that a signed one would show nothing."""
    low, high = np.nanmin(list(maps.values())), np.nanmax(list(maps.values()))
    is_far = 0 < high - low < min(abs(low), abs(high)) / 2
    return {"cmap": UNSIGNED, "vmin": low, "vmax": high} if is_far else None
