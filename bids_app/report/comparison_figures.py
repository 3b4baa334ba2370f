"""The figures of a comparison: the levels and their difference, where it lies, and each participant."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_app.dataset.tables import MISSING
from bids_app.group.measures import Values
from bids_app.numerics.arrays import Bool, Float, within
from bids_app.numerics.averages import mean_of_known
from bids_app.preprocess.quality import cleaning_of
from bids_app.report.parts.content import Plot
from bids_app.report.plotting.scalp import topography
from bids_app.report.plotting.space import fills_a_scalp, spatial_maps
from bids_app.report.plotting.style import GREY, colour, colour_range, display_unit, panels, short
from bids_app.report.plotting.traces import (
    dots,
    image,
    join_dots,
    legend_above,
    log_axis,
    time_axes,
    trace,
    underline,
)
from bids_app.results import comparisons
from bids_app.results.clusters import significant
from bids_app.results.comparisons import Cell, ComparisonDetails, design_column
from bids_app.results.details import participants_of
from bids_app.results.labels import Quantity
from bids_app.results.result import Result
from bids_app.results.statistics import ALPHA

_MOST_CURVES_AND_MAPS, _MOST_NUMBERS, _MOST_BRAINS = 8, 12, 4


@dataclass(frozen=True)
class _Effect:
    """What is shown of one measure besides its curves or maps."""

    title: str
    unit: str
    by_channel: Float | None
    """(channels,): the difference, the slope or F. None for a value of the whole participant."""
    marked: Bool | None
    """(channels,): where it is significant."""
    people: pd.DataFrame
    """Its rows of `_values.tsv`."""
    where: str


def comparison_figures(result: Result) -> Iterator[Plot]:
    details = ComparisonDetails.of(result)
    smallest_p = result.table("clusters").groupby("measure")["p"].min()
    names = sorted(details.kinds, key=lambda name: not smallest_p.get(name, 1) <= ALPHA)
    effects = []
    for index, name in enumerate(names[:_MOST_CURVES_AND_MAPS], 1):
        measure = _Measure(result, details, name)
        yield Plot(f"levels{index}", measure.caption(), measure.figure())
        effects.append(measure.effect())
    yield from _places_and_people(result, details, effects, "clusters")
    yield from _places_and_people(result, details, list(_numbers(result, details))[:_MOST_NUMBERS], "numbers")


class _Measure:
    """A compared spectrum, curve or map, at the channel where its effect is strongest."""

    def __init__(self, result: Result, details: ComparisonDetails, name: str) -> None:
        self.result, self.details, self.name = result, details, name
        self.kind = details.kinds[name]
        self.statistic, _ = self.read(details.statistic)
        self.size, self.size_error = self.read(details.effect)
        mask = significant(result, name)
        self.mask = np.zeros(self.statistic.data.shape, bool) if mask is None else mask
        strength = np.abs(np.nan_to_num(self.statistic.data))
        by_channel = (strength * self.mask).sum(axis=(1, 2)) if self.mask.any() else strength.max(axis=(1, 2))
        self.channel = int(by_channel.argmax())
        self.unit = self.read(details.cells[0])[0].unit

    def read(self, part: Cell | Quantity) -> tuple[Values, Float | None]:
        """A level's mean or an effect, and any standard error (channels, frequencies, times)."""
        result, stored = self.result, part.of(self.name)
        if self.kind == comparisons.MAP:
            return Values.of(result.maps[stored]), None
        if self.kind == comparisons.CURVE:
            error = result.curves.get(Quantity.STANDARD_ERROR.of(stored))
            return Values.of(result.curves[stored]), None if error is None else error.data[:, None]
        rows = result.table("spectrum")
        rows = rows[(rows["measure"] == self.name) & (rows["level"] == comparisons.level_name(part))]
        frequencies = rows["frequency"].unique()
        mean, error = rows[["mean", "se"]].to_numpy().T.reshape(2, -1, len(frequencies), 1)
        return Values(mean, rows["unit"].iloc[0], rows["n"].iloc[0], frequencies), error

    def caption(self) -> str:
        is_map = self.kind == comparisons.MAP
        means, effect = "each level's mean", f"the {self.details.effect.value}" if self.details.is_t else "F"
        if not is_map:
            means += " ± SEM"
            effect += " ± its standard error" if self.details.is_t else ""
        text = (
            f"{self.name} at {self.result.channels[self.channel]}, where the effect is strongest: {means}, "
            f"and {effect} (n = {self.statistic.trials} participants)."
        )
        if self.details.is_slope:
            text += " The halves only illustrate the slope, which is fitted to everybody."
        if self.details.covariates:
            text += " The levels' means are not adjusted for the covariates; the effect is."
        if self.mask.any():
            return f"{text} Look for {'outlines' if is_map else 'bars'}, which mark significant clusters."
        return f"{text} There is no significant cluster; look for noise as large as the effect."

    def figure(self) -> Any:
        return self._maps() if self.kind == comparisons.MAP else self._lines()

    def effect(self) -> _Effect:
        """Over the times and frequencies of the first cluster or, without any, at the largest statistic."""
        clusters, values = self.result.table("clusters"), self.result.table("values")
        clusters = clusters[(clusters["measure"] == self.name) & (clusters["sign"] != 0)]
        frequencies, times = self.statistic.frequencies, self.statistic.times
        if len(clusters):
            (fmin, fmax, tmin, tmax) = clusters.iloc[0][["fmin", "fmax", "tmin", "tmax"]]
        else:
            strength = np.abs(np.nan_to_num(self.statistic.data[self.channel]))
            frequency, time = np.unravel_index(strength.argmax(), strength.shape)
            fmin, fmax, tmin, tmax = frequencies[frequency], frequencies[frequency], times[time], times[time]
        inside = np.outer(
            within(frequencies, (fmin, fmax)) | np.isnan(frequencies),
            within(times, (tmin, tmax)) | np.isnan(times),
        )
        band = f"{fmin:.3g} Hz" if fmin == fmax else f"{fmin:.3g} to {fmax:.3g} Hz"
        spans = [band] if np.isfinite(fmin) else []
        spans += [f"{tmin:.2f} to {tmax:.2f} s"] if np.isfinite(tmin) else []
        people = (
            values[(values["measure"] == self.name) & (values["kind"] == self.kind)]
            if len(values)
            else values
        )
        by_channel = mean_of_known(self.size.data[:, inside], axis=1)
        title = "\n".join([short(self.name, 26), *spans])
        return _Effect(
            title,
            self.unit,
            by_channel,
            np.asarray(self.mask[:, inside].any(axis=1)),
            people,
            "in the cluster",
        )

    def _lines(self) -> Any:
        figure, (left, right) = panels(2, width=4.1, height=2.6)
        x = self.statistic.times if self.kind == comparisons.CURVE else self.statistic.frequencies
        factor, offset, unit = _level_scale(self.result, self.unit)
        for index, cell in enumerate(self.details.cells):
            values, error = self.read(cell)
            band = None if error is None else factor * error[self.channel].ravel()
            mean = factor * values.data[self.channel].ravel() + offset
            trace(left, x, mean, band, f"{short(str(cell), 24)} (n = {values.trials})", index)
        effect_factor, effect_unit = _effect_scale(self.details, self.unit)
        band = None if self.size_error is None else effect_factor * self.size_error[self.channel].ravel()
        trace(right, x, effect_factor * self.size.data[self.channel].ravel(), band, index=6)
        underline(right, x, self.mask[self.channel].ravel())
        title = f"{short(self.name, 24)} at {short(self.result.channels[self.channel], 20)}"
        for axes, words, label in ((left, title, unit), (right, self._effect_title(), effect_unit)):
            if self.kind == comparisons.CURVE:
                time_axes(axes, words, label)
            else:
                log_axis(axes)
                axes.set(title=words, xlabel="Frequency (Hz)", ylabel=label, xlim=x[[0, -1]])
        right.axhline(0, color="black", linewidth=0.5)
        legend_above(left)
        return figure

    def _maps(self) -> Any:
        cells = self.details.cells
        figure, (*level_axes, effect_axes) = panels(len(cells) + 1)
        factor, unit = display_unit(self.unit)
        means = factor * np.array([self.read(cell)[0].data[self.channel] for cell in cells])
        times, frequencies = self.statistic.times, self.statistic.frequencies
        for axes, cell, mean in zip(level_axes, cells, means, strict=True):
            picture = image(axes, times, frequencies, mean, colour_range(means))
            axes.set_title(short(str(cell), 28))
        figure.colorbar(picture, ax=level_axes[-1], label="" if unit == "1" else unit)
        effect_factor, effect_unit = _effect_scale(self.details, self.unit)
        size = effect_factor * self.size.data[self.channel]
        scale = colour_range(size, self.details.is_t)
        picture = image(effect_axes, times, frequencies, size, scale, self.mask[self.channel])
        figure.colorbar(picture, ax=effect_axes, label=effect_unit)
        effect_axes.set_title(self._effect_title())
        figure.suptitle(f"{short(self.name)} at {short(self.result.channels[self.channel])}", fontsize=9)
        return figure

    def _effect_title(self) -> str:
        details = self.details
        if not details.is_t or details.is_slope:
            return details.effect.value
        if details.between and details.within:
            return "difference of the changes"
        return short(" minus ".join(details.groups if details.between else details.repeats), 40)


def _numbers(result: Result, details: ComparisonDetails) -> Iterator[_Effect]:
    summary, values = result.table("summary"), result.table("values")
    if summary.empty:
        return
    for (name, is_whole), rows in summary.groupby(["measure", summary["channel"] == MISSING], sort=False):
        is_number = (values["measure"] == name) & (values["kind"] == comparisons.NUMBER)
        people = values[is_number & ((values["channel"] == MISSING) == is_whole)]
        by_channel = None if is_whole else rows["estimate" if details.is_t else "statistic"].to_numpy()
        marked = (rows["p_corrected"] <= ALPHA).to_numpy()
        where = "overall" if is_whole else f"at {short(people['channel'].iloc[0], 20)}"
        yield _Effect(
            "\n".join([short(name, 26), *filter(None, [details.window_of(name)])]),
            rows["unit"].iloc[0],
            by_channel,
            marked,
            people,
            where,
        )


def _places_and_people(
    result: Result, details: ComparisonDetails, effects: list[_Effect], name: str
) -> Iterator[Plot]:
    on_scalp = fills_a_scalp(result.sensors)
    drawn = []
    for effect in effects:
        if on_scalp and effect.by_channel is not None:
            drawn.append((_topography, effect))
        if len(effect.people):
            drawn.append((_people, effect))
    what = f"The {details.effect.value}" if details.is_t else "F"
    size = f"n = {len(participants_of(result))}"
    if drawn:
        figure, all_axes = panels(len(drawn), 4, height=2.2, width=2.2)
        for axes, (draw, effect) in zip(all_axes, drawn, strict=True):
            draw(axes, result, details, effect)
        where = "averaged over the strongest cluster" if name == "clusters" else "at the clearest channel"
        summary = "the fitted line, without covariates" if details.is_slope else "the mean ± SEM"
        places = f"{what} on the scalp, with white dots where it is significant. " if on_scalp else ""
        people = f"Each participant's value {where}, with {summary}. "
        shows_people = any(draw is _people for draw, _ in drawn)
        yield Plot(
            name,
            f"{places}{people if shows_people else ''}{size} participants. Look for an effect that rests on "
            "a few people or one channel.",
            figure,
        )
    placed = [] if on_scalp else [effect for effect in effects if effect.by_channel is not None]
    placed.sort(key=lambda effect: not np.any(effect.marked))
    for index, effect in enumerate(placed[:_MOST_BRAINS], 1):
        factor, unit = _effect_scale(details, effect.unit)
        title = effect.title.replace("\n", ", ")
        figure = spatial_maps(
            result.sensors, {title: factor * np.asarray(effect.by_channel)}, unit, details.is_t
        )
        yield Plot(
            f"{name}places{index}",
            f"{what} of {title}, at each channel or region ({size}). Look for neighbours that agree.",
            figure,
        )


def _topography(axes: Any, result: Result, details: ComparisonDetails, effect: _Effect) -> None:
    factor, unit = _effect_scale(details, effect.unit)
    values = factor * np.asarray(effect.by_channel)
    positions = result.sensors[["x", "y", "z"]].to_numpy(float)
    picture = topography(axes, positions, values, colour_range(values, details.is_t), effect.marked)
    bar = axes.inset_axes((0.15, -0.08, 0.7, 0.05))
    axes.figure.colorbar(picture, bar, label=unit, orientation="horizontal")
    ends = picture.get_clim()  # The bar is too short for a third number.
    labels = [np.format_float_positional(end, precision=2, fractional=False, trim="-") for end in ends]
    bar.set_xticks(ends, [label.replace("-", "−") for label in labels])
    axes.set_title(effect.title)


def _people(axes: Any, result: Result, details: ComparisonDetails, effect: _Effect) -> None:
    factor, offset, unit = _level_scale(result, effect.unit)
    rows = effect.people.dropna(subset="value")
    rows = rows.assign(value=factor * rows["value"] + offset)
    axes.set_title(f"{effect.title.splitlines()[0]}\n{effect.where}")
    by_repeat = {level: rows[rows["repeat"] == (level or MISSING)] for level in details.repeats}
    if details.is_slope:
        _against_the_predictor(axes, result, details, by_repeat)
        axes.set_ylabel(unit)
        return
    columns = {}
    for cell in details.cells:
        at_level = by_repeat[cell.repeat]
        columns[str(cell)] = at_level["value"][at_level["group"] == (cell.group or MISSING)].to_numpy()
    join_dots(axes, list(columns.values()), len(details.repeats))
    dots(axes, columns, unit)
    if len(columns) > 2:
        axes.set_xticks(axes.get_xticks(), axes.get_xticklabels(), rotation=30, ha="right")


def _against_the_predictor(
    axes: Any, result: Result, details: ComparisonDetails, by_repeat: dict[str, pd.DataFrame]
) -> None:
    predictor = result.table("design").set_index("participant")[design_column(details.between)]
    for index, (level, rows) in enumerate(by_repeat.items()):
        x = predictor[rows["participant"]].to_numpy()
        axes.plot(x, rows["value"], "o", color=colour(index), ms=3.5, label=short(level, 12))
        if len(set(x)) > 1:
            ends = np.array([x.min(), x.max()])
            line = np.polyval(np.polyfit(x, rows["value"], 1), ends)
            axes.plot(ends, line, color=colour(index) if details.within else GREY)
    axes.set_xlabel(short(details.between, 24))
    if details.within:
        legend_above(axes)


def _level_scale(result: Result, unit: str) -> tuple[float, float, str]:
    """The factor, the offset and the name of the unit in which a level's values are shown."""
    if unit == "dB" and (steps := cleaning_of(result)):
        factor, signal_unit = display_unit(steps.unit)
        return 1.0, 20 * np.log10(factor), f"dB re 1 ({signal_unit})²/Hz"
    factor, name = display_unit(unit)
    return factor, 0.0, "" if name == "1" else name


def _effect_scale(details: ComparisonDetails, unit: str) -> tuple[float, str]:
    if not details.is_t:
        return 1.0, "F"
    factor, name = display_unit(unit)
    name = "" if name == "1" else name
    return factor, f"{name} per unit of {short(details.between, 16)}".strip() if details.is_slope else name
