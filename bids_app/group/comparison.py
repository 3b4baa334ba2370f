"""Compares every measure of a method between the levels of a design."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import sensor_table
from bids_app.dataset.tables import MISSING
from bids_app.derivatives import comparisons
from bids_app.derivatives.clusters import ClusterTable
from bids_app.derivatives.columns import CALIBRATED
from bids_app.derivatives.comparisons import Cell, ComparisonDetails, comparison_tables
from bids_app.derivatives.quantities import Quantity
from bids_app.derivatives.result import Curve, Map, Result
from bids_app.derivatives.statistics import ALPHA
from bids_app.errors import LeftOut, listing
from bids_app.group.balance import note_unequal_time, note_unequal_trials
from bids_app.group.design import Design
from bids_app.group.inference import clusters_of_model, testable_channels
from bids_app.group.measures import Measure, WindowMean
from bids_app.group.settings import ClusterSettings
from bids_app.group.stack import Stack
from bids_app.numerics.arrays import Float, Int, batches
from bids_app.numerics.averages import mean_and_error
from bids_app.numerics.inference.corrections import maximum_test
from bids_app.numerics.inference.linear_model import Effects, fit_effects
from bids_app.numerics.inference.residual_flips import ResidualFlips
from bids_app.numerics.inference.sign_flips import sign_flips

_PART_VALUES = 2**22
LEAST_FOR_CORRECTION = 6
"""Fewer participants have under 20 distinct sign flips, so that no corrected p could reach 0.05."""


def compare(design: Design, measures: Iterable[Measure], settings: ClusterSettings) -> Result:
    compared = _Compared(design, settings)
    trials, too_rare = {}, []
    for measure in filter(lambda measure: measure.compared, measures):
        if (stack := design.cohort.stack(measure, design.rows)) is None:
            continue
        levels = _Levels(design, measure, stack)
        if levels.can_be_compared:
            compared.add(levels)
            trials[measure.name] = stack.trials
        else:
            too_rare.append(measure.name)
        del stack, levels  # before the next is read, since each may fill much of the memory
    if not trials:
        raise LeftOut(f"Too few participants have any measure at every level: {listing(too_rare)}.")
    if too_rare:
        names = listing(dict.fromkeys(too_rare))
        design.cohort.notes.warn(
            f"Not compared, since too few participants have them at every level: {names}."
        )
    note_unequal_trials(design, {name: counts for name, counts in trials.items() if counts is not None})
    note_unequal_time(design)
    return compared.result()


class _Levels:
    """One measure of a design's participants, who have a value only where they have it at every repeat."""

    def __init__(self, design: Design, measure: Measure, stack: Stack) -> None:
        self.design, self.measure, self.name = design, measure, measure.name
        self.data = stack.data.reshape(len(design.labels), len(design.repeats), stack.data.shape[1], -1)
        """(participants, repeated levels, channels, frequencies × times)."""
        for values in np.moveaxis(self.data, 2, 0):
            np.copyto(values, np.nan, where=~np.isfinite(values).all(axis=1, keepdims=True))
        self.stack = replace(stack, data=self.data[:, 0].reshape(-1, *stack.data.shape[1:]))
        """At the first repeated level, which shows the axes and who has which channel."""
        self.has_measure = np.asarray(self.stack.present.any(axis=1))
        self.channels = design.cohort.channels if stack.by_channel else [MISSING]

    @property
    def can_be_compared(self) -> bool:
        groups = self.design.model.groups
        return bool(np.bincount(groups, self.has_measure).min() >= 2)

    def fit(self, values: Float) -> Effects:
        """values: (participants, repeated levels, points)."""
        return fit_effects(self.design.model, self.design.responses(values))

    def flips(self) -> ResidualFlips:
        """On the scale of the tests, for those who have the measure, at the channels that enough have."""
        testable = testable_channels(self.design.cohort, self.stack)
        n_responses = max(len(self.design.repeats) - 1, 1)
        responses = np.full((self.has_measure.sum(), n_responses, *self.data.shape[2:]), np.nan, np.float32)
        for channel in np.flatnonzero(testable):
            values = self.measure.scale.for_tests(self.data[self.has_measure, :, channel])
            responses[:, :, channel] = self.design.responses(values)
        return ResidualFlips(self.design.model[self.has_measure], responses.reshape(*responses.shape[:2], -1))

    def cluster_means(self, labels: Int, n_clusters: int) -> Float:
        """labels: (channels, frequencies, times). Returns (participants, repeated levels, first clusters)."""
        labels = labels.reshape(self.data.shape[2:])
        sums, counts = np.zeros((2, *self.data.shape[:2], n_clusters))
        for channel, of_points in enumerate(labels):
            inside = (of_points >= 0) & (of_points < n_clusters)
            membership = (of_points[inside, None] == np.arange(n_clusters)).astype(float)
            values = self.data[:, :, channel, inside]
            sums += np.nan_to_num(values) @ membership
            counts += np.isfinite(values) @ membership
        return sums / np.where(counts > 0, counts, np.nan)

    def in_parts(self) -> list[Float]:
        """Views (participants, repeated levels, points) of a few channels each, so that copies stay small."""
        n_channels = max(_PART_VALUES // self.data[:, :, 0].size, 1)
        parts = [self.data[:, :, part] for part in batches(self.data.shape[2], n_channels)]
        return [part.reshape(*part.shape[:2], -1) for part in parts]


@dataclass
class _Compared:
    """Gathers the outputs, one measure after another."""

    design: Design
    settings: ClusterSettings
    frames: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    curves: dict[str, Curve] = field(default_factory=dict)
    maps: dict[str, Map] = field(default_factory=dict)
    clusters: ClusterTable = field(default_factory=lambda: ClusterTable(extra=comparisons.CLUSTER_COLUMNS))

    def __post_init__(self) -> None:
        design, question = self.design, self.design.question
        self.details = ComparisonDetails(
            between=question.between.name if question.between else "",
            groups=list(design.groups),
            is_slope=design.model.is_slope,
            within=question.within.name if question.within else "",
            repeats=design.repeats,
            covariates=[column.name for column in question.covariates],
            kinds={},
            windows={},
        )

    def add(self, levels: _Levels) -> None:
        stack = levels.stack
        if stack.n < LEAST_FOR_CORRECTION:
            self.design.cohort.notes.warn(
                f"With fewer than {LEAST_FOR_CORRECTION} participants no corrected test could reach "
                f"p = {ALPHA}, so none was run for the measures that so few have."
            )
        if not (stack.has_frequencies or stack.has_times):
            self._test_numbers(levels)
            return
        with_frequencies = comparisons.MAP if stack.has_times else comparisons.SPECTRUM
        self.details.kinds[levels.name] = with_frequencies if stack.has_frequencies else comparisons.CURVE
        self._save_means(levels)
        self._save_effect(levels)
        self._test_clusters(levels)

    def result(self) -> Result:
        sensors = sensor_table(self.design.cohort.sensors.reset_index(drop=True))
        tables = comparison_tables(self.frames) | {"design": self.design.table(), "sensors": sensors}
        return self.clusters.attach(Result(tables, self.curves, self.maps, details=self.details.stored()))

    def _test_numbers(self, levels: _Levels) -> None:
        if isinstance(levels.measure.source, WindowMean):
            self.details.windows[levels.name] = levels.measure.source.window
        values = levels.data[..., 0]
        effects = levels.fit(levels.measure.scale.for_tests(values))
        corrected = effects.p
        if np.isfinite(effects.p).sum() > 1:
            corrected = np.full(len(effects.p), np.nan)
            if levels.stack.n >= LEAST_FOR_CORRECTION:
                flips = levels.flips()
                signs = sign_flips(
                    flips.n_participants, self.settings.permutations, 0, self.design.cohort.rng
                )
                # The flips only estimate the null, and a correction must never make a p smaller.
                corrected = np.maximum(maximum_test(flips, signs), effects.p)
        low, high = effects.interval()
        reasons = ["too few participants, or no variation", "too few participants for a correction"]
        rows = {
            "measure": levels.name,
            "channel": levels.channels,
            "estimate": effects.estimate,
            "ci_low": low,
            "ci_high": high,
            "statistic": effects.statistic,
            "df": effects.df,
            "p": effects.p,
            "p_corrected": corrected,
            "effect_size": effects.effect_size,
            "n": effects.n.astype(int),
            "df_numerator": effects.df_numerator,
            "unit": levels.stack.unit,
            "variant": CALIBRATED,
            "note": np.select([np.isnan(effects.p), np.isnan(corrected)], reasons, ""),
        }
        self.frames["summary"].append(frame := pd.DataFrame(rows))
        best = frame.sort_values(["p_corrected", "p"]).index[0]
        self._save_values(levels, comparisons.NUMBER, levels.channels[best], values[:, :, best])

    def _test_clusters(self, levels: _Levels) -> None:
        stack, cohort = levels.stack, self.design.cohort
        if stack.n < LEAST_FOR_CORRECTION:
            return
        clusters = clusters_of_model(cohort, levels.flips(), levels.measure, stack, self.settings)
        rows = self.clusters.add(
            levels.name, clusters, levels.channels, stack.frequencies, stack.times, stack.n
        )
        if not rows:
            return
        means = levels.cluster_means(clusters.labels, len(rows))
        effects = levels.fit(means)
        low, high = effects.interval()
        for index, row in enumerate(rows):
            row |= {"estimate": effects.estimate[index], "ci_low": low[index], "ci_high": high[index]}
            row |= {"effect_size": effects.effect_size[index], "unit": stack.unit}
        self._save_values(levels, self.details.kinds[levels.name], MISSING, means[..., 0])

    def _save_means(self, levels: _Levels) -> None:
        for cell in self.details.cells:
            members = self.design.groups[cell.group] & levels.has_measure
            repeat = self.design.repeats.index(cell.repeat)
            mean, error = np.hstack([mean_and_error(part[members, repeat]) for part in levels.in_parts()])
            self._save(levels, cell, mean, error, int(members.sum()))

    def _save_effect(self, levels: _Levels) -> None:
        """The estimate is on the scale of the means, and the statistic on that of the test."""
        fits = list(map(levels.fit, levels.in_parts()))
        if self.details.is_t:
            estimate, error = np.hstack([[fit.estimate, fit.error] for fit in fits])
            self._save(levels, self.details.effect, estimate, error, levels.stack.n)
        if levels.measure.scale.differs_for_tests:
            fits = [levels.fit(levels.measure.scale.for_tests(part)) for part in levels.in_parts()]
        statistic = np.concatenate([fit.statistic for fit in fits])
        self._save(levels, self.details.statistic, statistic, None, levels.stack.n)

    def _save(self, levels: _Levels, part: Cell | Quantity, mean: Float, error: Float | None, n: int) -> None:
        """mean, error: (channels × frequencies × times,). A statistic has no error, and no unit."""
        stack, kind = levels.stack, self.details.kinds[levels.name]
        name, level = part.of(levels.name), comparisons.level_name(part)
        unit = level if error is None else stack.unit
        if kind == comparisons.MAP:
            self.maps[name] = Map(mean.reshape(stack.data.shape[1:]), stack.frequencies, stack.times, n, unit)
        elif kind == comparisons.CURVE:
            shape = len(levels.channels), -1
            self.curves[name] = Curve(mean.reshape(shape), stack.times, n, unit)
            if error is not None:
                self.curves[Quantity.STANDARD_ERROR.of(name)] = Curve(
                    error.reshape(shape), stack.times, n, unit
                )
        else:
            places = pd.MultiIndex.from_product([[levels.name], [level], levels.channels, stack.frequencies])
            rows = places.to_frame(name=["measure", "level", "channel", "frequency"])
            self.frames["spectrum"].append(
                rows.assign(mean=mean, se=np.nan if error is None else error, unit=unit, n=n)
            )

    def _save_values(self, levels: _Levels, kind: str, channel: str, values: Float) -> None:
        """values: (participants, repeated levels)."""
        design = self.design
        groups = np.select(list(design.groups.values()), list(design.groups), "")
        for repeat, column in zip(design.repeats, values.T, strict=True):
            rows = {
                "measure": levels.name,
                "kind": kind,
                "channel": channel,
                "participant": design.cohort.participants,
            }
            self.frames["values"].append(pd.DataFrame(rows).assign(group=groups, repeat=repeat, value=column))
