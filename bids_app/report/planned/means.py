"""Draws a planned measure's values: each participant's, the cells' means, and a slope."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from bids_app.group.planned.tables import CELLS, factor_column
from bids_app.planned import tables
from bids_app.report.parts.content import Plot
from bids_app.report.parts.names import level_called
from bids_app.report.planned.layout import (
    MOST_PANELS,
    Panel,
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
from bids_app.report.plotting.style import GREY, colour, panels, short
from bids_app.report.plotting.traces import name_columns

_MOST_COLUMNS = 16
_SPREAD = 0.15  # of a column's width, to either side


def mean_plots(planned: Planned, name: str) -> Iterator[Plot]:
    """Draw a participant's means or, for a group, everybody's values and the design's effects."""
    factor, label = value_label(planned, name)
    if not planned.is_group:
        yield from _participant_means(planned, name, factor, label)
        return
    cells = planned.table(CELLS, name)
    if cells.empty or cells["value"].isna().all():
        return
    parts = split_into_panels(planned, cells.assign(value=factor * cells["value"]).dropna(subset="value"))
    factors = [factor for factor, levels in planned.factors_in(name).items() if levels]
    slopes = [factor for factor, levels in planned.factors.items() if not levels]
    if factors or not slopes:
        yield _dots(planned, name, by_first_factor(planned, name, parts), label)
    if len(factors) > 1:
        yield _interaction(planned, name, parts, factors, label)
    for index, slope in enumerate(slopes):
        yield _scatter(name, parts, slope, label, index)


def _participant_means(planned: Planned, name: str, factor: float, label: str) -> Iterator[Plot]:
    rows = planned.table(tables.MEASURES, name)
    if len(rows) < 2 or rows["ci_low"].isna().all():
        return
    rows = rows.dropna(subset="mean")
    conditions = list(rows["condition"].unique()[:_MOST_COLUMNS])
    parts = list(rows[rows["condition"].isin(conditions)].groupby("kind"))
    regions = list(rows["region"].unique())
    figure, all_axes = panels(len(parts), height=2.4, width=3.6)
    handles = {}
    for axes, (kind, part) in zip(all_axes, parts, strict=True):
        for index, (condition, means) in enumerate(part.groupby("condition", sort=False)):
            x = means["region"].map(regions.index) + 0.6 * ((index + 0.5) / part["condition"].nunique() - 0.5)
            style = {"fmt": "o", "ms": 4, "color": colour(conditions.index(condition))}
            reach = factor * (means["ci_high"] - means["mean"])
            legend = planned.title_of(condition)
            handles[legend] = axes.errorbar(x, factor * means["mean"], reach, **style)
        if part["null"].eq(0).all():
            axes.axhline(0, color="black", linewidth=0.5)
        name_columns(axes, regions)
        axes.set(title=f"{kind}s", ylabel=label, xlim=(-0.6, len(regions) - 0.4))
    legend_below(figure, handles)
    yield Plot("means", f"{name}: each mean with its 95 % confidence interval over blocks of time.", figure)


def _reach(values: pd.Series) -> float:
    """Return half the width of the 95 % confidence interval of some values' mean."""
    return special.stdtrit(len(values) - 1, 0.975) * values.sem()


def _dots(planned: Planned, name: str, parts: list[Panel], label: str) -> Plot:
    lines = lines_of(parts)
    count, widest = min(len(parts), MOST_PANELS), max(part["line"].nunique() for _, part in parts)
    columns = columns_for(count) if widest <= 4 else 1 + (widest <= 8)
    figure, all_axes = panels(count, columns, height=2.8, width=max(2.6, 0.8 * widest))
    share_scales(all_axes, parts)
    for axes, (title, part) in zip(all_axes, parts, strict=False):
        names = list(part["line"].unique()[:_MOST_COLUMNS])
        values = part.pivot_table("value", "participant_id", "line")[names]
        x = np.arange(len(names)) + np.linspace(-_SPREAD, _SPREAD, len(values) + 2)[1:-1, None]
        axes.plot(x.T, values.to_numpy().T, color=GREY, linewidth=0.4, alpha=0.5)
        for index, line in enumerate(names):
            known = values[line].dropna()
            axes.plot(x[:, index], values[line], "o", color=colour(lines.index(line)), ms=3.2)
            axes.errorbar(index + 0.3, known.mean(), _reach(known), fmt="s", color="black", ms=4, linewidth=1)
        is_contrast = part["condition"].isin(planned.contrasts).all()
        if is_contrast or part["value"].min() < 0 < part["value"].max():
            axes.axhline(0, color="black", linewidth=0.5)
        name_columns(axes, names, 32)
        axes.set(title=short(title, 40), ylabel=label, xlim=(-0.5, len(names) - 0.3))
    caption = (
        f"{name}: a dot for each participant, with lines that join one person's values. Squares are means, "
        "with their 95 % confidence intervals."
    )
    return Plot("dots", caption + omitted(len(parts)), figure)


def _interaction(planned: Planned, name: str, parts: list[Panel], factors: list[str], label: str) -> Plot:
    """Draw the cells' means along the last factor, with a line for each level of the one before it."""
    *others, by_line, along = factors
    shown = []
    for title, part in parts:
        levels = part[[factor_column(factor) for factor in others]].astype(str)
        titles = [", ".join(filter(None, [title, *row])) for row in levels.to_numpy()]
        shown += list(part.groupby(np.array(titles), sort=False))
    count = min(len(shown), MOST_PANELS)
    figure, all_axes = panels(count, columns_for(count), height=2.6)
    share_scales(all_axes, shown)
    steps, lines = planned.factors_in(name)[along], planned.factors_in(name)[by_line]
    for axes, (title, part) in zip(all_axes, shown, strict=False):
        for index, line in enumerate(lines):
            rows = part[part[factor_column(by_line)].astype(str) == line]
            by_step = rows.groupby(rows[factor_column(along)].astype(str))["value"]
            means, reach = by_step.mean().reindex(steps), by_step.agg(_reach).reindex(steps)
            x = np.arange(len(steps)) + 0.16 * ((index + 0.5) / len(lines) - 0.5)
            style = {"marker": "os^Dv"[index % 5], "ms": 4.5, "color": colour(index), "elinewidth": 1}
            legend = short(level_called(planned.result, by_line, line))
            axes.errorbar(x, means, reach, label=legend, **style)
        name_columns(axes, [level_called(planned.result, along, step) for step in steps])
        axes.set(title=short(title, 40), xlabel=short(along), ylabel=label, xlim=(-0.4, len(steps) - 0.6))
    figure.legend(*all_axes[0].get_legend_handles_labels(), title=short(by_line), loc="outside right upper")
    caption = (
        f"{name}: each cell's mean with its 95 % confidence interval. Lines that are not parallel suggest an "
        "interaction. The intervals hold the differences between people, which a test within people does not."
    )
    return Plot("interaction", caption + omitted(len(shown)), figure)


def _scatter(name: str, parts: list[Panel], slope: str, label: str, index: int) -> Plot:
    count = min(len(parts), MOST_PANELS)
    figure, all_axes = panels(count, columns_for(count), height=2.7, width=3.4)
    lines, handles = lines_of(parts), {}
    for axes, (title, part) in zip(all_axes, parts, strict=False):
        for line, rows in part.groupby("line", sort=False):
            place = lines.index(line)
            x, y = rows[[factor_column(slope), "value"]].to_numpy(float).T
            (handles[line],) = axes.plot(x, y, "o", color=colour(place), ms=3.5)
            if np.ptp(x) > 0:
                ends = np.array([x.min(), x.max()])
                axes.plot(ends, np.polynomial.Polynomial.fit(x, y, 1)(ends), color=colour(place))
        axes.set(title=short(title, 40), xlabel=short(slope), ylabel=label)
    legend_below(figure, handles)
    caption = (
        f"{name} against {slope}: a dot for each participant, and the line through them without covariates."
    )
    return Plot(f"slope{index + 1}", caption + omitted(len(parts)), figure)
