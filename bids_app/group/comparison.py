"""Compares every measure of a method between the levels of a design."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import sensor_table
from bids_app.dataset.tables import MISSING
from bids_app.errors import LeftOut, listing
from bids_app.group.balance import is_skewed, note_fragile_test, note_unequal_time, note_unequal_trials
from bids_app.group.design import Design
from bids_app.group.levels import Levels
from bids_app.group.measures import Measure, WindowMean
from bids_app.group.settings import ClusterSettings
from bids_app.inference.group import TOO_FEW_PARTICIPANTS, clusters_of_model, lattice_of, stack_to_test
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_and_error
from bids_app.numerics.inference.corrections import maximum_test
from bids_app.numerics.inference.sign_flips import sign_flips
from bids_app.results import comparisons
from bids_app.results.clusters import ClusterTable, ClusterTest
from bids_app.results.columns import CALIBRATED
from bids_app.results.comparisons import Cell, ComparisonDetails, comparison_tables
from bids_app.results.labels import Quantity
from bids_app.results.result import Curve, Map, Result
from bids_app.results.statistics import ALPHA, OUTDATED

LEAST_FOR_CORRECTION = 6
"""Fewer participants have under 20 distinct sign flips, so that no corrected p could reach 0.05."""
_LACKING = "too many participants have too few trials for it, or need a new participant level"


def compare(design: Design, measures: Iterable[Measure], settings: ClusterSettings) -> Result:
    compared, gaps = _Compared(design, settings), _Gaps(design)
    trials, skewed = {}, []
    for measure in filter(lambda measure: measure.compared, measures):
        if (stack := design.cohort.stack(measure, design.rows)) is None or not stack.n:
            continue
        stand_in = stack_to_test(design.cohort, measure, stack, design.rows)
        gaps.add(levels := Levels(design, measure, stack))
        tested: Levels | None = levels
        if stand_in is not stack:
            tested = None if stand_in is None else Levels(design, measure, stand_in)
            gaps.add_untested(levels, tested)
        if levels.shared_channels.any():
            compared.add(levels, tested)
            trials[measure.name] = stack.trials
            skewed += [measure.name] if tested and is_skewed(tested) else []
        del stack, stand_in, levels, tested  # before the next is read, since each may fill much of the memory
    if not trials:
        raise LeftOut("No measure has a channel or region that two participants of every level share.")
    gaps.note()
    note_unequal_trials(design, {name: counts for name, counts in trials.items() if counts is not None})
    note_unequal_time(design)
    note_fragile_test(design, skewed)
    return compared.result()


class _Gaps:
    """Whoever and whatever a measure's comparison lacks. Measures with the same gap share a warning."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._measures: dict[str, list[str]] = defaultdict(list)

    def add(self, levels: Levels) -> None:
        if not levels.shared_channels.any():
            self._measures["not compared, since no channel has two participants of every level"].append(
                levels.name
            )
            return
        if people := listing(np.array(self._design.cohort.participants)[~levels.has_measure], 200):
            where = " at some level" if self._design.question.within else ""
            self._measures[f"compared without {people}, who have no value{where}"].append(levels.name)
        if channels := listing(np.array(levels.channels)[~levels.shared_channels]):
            self._measures[f"not compared at {channels}, where a level has under two participants"].append(
                levels.name
            )

    def add_untested(self, levels: Levels, tested: Levels | None) -> None:
        """Whoever counts toward a measure's means, but lacks the values that its test takes."""
        lacking = levels.has_measure & ~(tested or levels).has_measure
        if people := listing(np.array(self._design.cohort.participants)[lacking], 200):
            self._measures[f"tested without {people}, who have too few trials or an outdated result"].append(
                levels.name
            )

    def note(self) -> None:
        for gap, names in self._measures.items():
            self._design.cohort.notes.warn(f"{listing(dict.fromkeys(names))}: {gap}.")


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
            selected=[f"{column.name} = {listing(levels)}" for column, levels in question.selecting],
        )

    def add(self, levels: Levels, tested: Levels | None) -> None:
        """tested: the values for a cluster test, which are mostly the same; None if no result holds them."""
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
        self._save_effect(levels, tested or levels)
        self._test_clusters(levels, tested)

    def result(self) -> Result:
        sensors = sensor_table(self.design.cohort.sensors.reset_index(drop=True))
        tables = comparison_tables(self.frames) | {"design": self.design.table(), "sensors": sensors}
        return self.clusters.attach(Result(tables, self.curves, self.maps, details=self.details.stored()))

    def _test_numbers(self, levels: Levels) -> None:
        if isinstance(levels.measure.source, WindowMean):
            self.details.windows[levels.name] = levels.measure.source.window
        values = levels.data[..., 0]
        effects = levels.fit(values)
        corrected = self._corrected(levels, effects.p) if np.isfinite(effects.p).sum() > 1 else effects.p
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

    def _corrected(self, levels: Levels, p: Float) -> Float:
        """From each channel's p (channels,) to one that is corrected for all; NaN where none could reject."""
        if levels.stack.n < LEAST_FOR_CORRECTION:
            return np.full(len(p), np.nan)
        signs, each_alone = self._signs(levels), np.zeros((len(p), len(p)), bool)
        could_reject = np.array(levels.why_untestable(each_alone, signs)) == ""
        # The flips only estimate the null, and a correction must never make a p smaller.
        return np.where(could_reject, np.maximum(maximum_test(levels.flips(), signs), p), np.nan)

    def _signs(self, levels: Levels) -> Float:
        """(labelings, those who have the measure)."""
        return sign_flips(levels.stack.n, self.settings.permutations, 0, self.design.cohort.rng)

    def _cluster_test(self, levels: Levels, tested: Levels | None) -> ClusterTest:
        if tested is None:
            return ClusterTest.not_run(OUTDATED)
        if tested.stack.n < LEAST_FOR_CORRECTION or not (flips := tested.flips()).has_tests:
            return ClusterTest.not_run(TOO_FEW_PARTICIPANTS if tested.stack.n == levels.stack.n else _LACKING)
        lattice, signs = (
            lattice_of(self.design.cohort, tested.measure, tested.stack, self.settings),
            self._signs(tested),
        )
        clusters = clusters_of_model(flips, signs, lattice, self.settings)
        return ClusterTest(clusters, tested.why_untestable(lattice.neighbours, signs))

    def _test_clusters(self, levels: Levels, tested: Levels | None) -> None:
        stack, test = levels.stack, self._cluster_test(levels, tested)
        n = (tested or levels).stack.n
        rows = self.clusters.add(levels.name, test, levels.channels, stack.frequencies, stack.times, n)
        if test.clusters is None or not rows:
            return
        means = levels.cluster_means(test.clusters.labels, len(rows))
        effects = levels.fit(means)
        low, high = effects.interval()
        for index, row in enumerate(rows):
            row |= {"estimate": effects.estimate[index], "ci_low": low[index], "ci_high": high[index]}
            row |= {"effect_size": effects.effect_size[index], "unit": stack.unit}
        self._save_values(levels, self.details.kinds[levels.name], MISSING, means[..., 0])

    def _save_means(self, levels: Levels) -> None:
        for cell in self.details.cells:
            members = self.design.groups[cell.group] & levels.has_measure
            repeat = self.design.repeats.index(cell.repeat)
            mean, error = np.hstack([mean_and_error(part[members, repeat]) for part in levels.in_parts()])
            self._save(levels, cell, mean, error, int(members.sum()))

    def _save_effect(self, levels: Levels, tested: Levels) -> None:
        """The estimate is on the scale of the means, and the statistic on that of the test."""
        fits = list(map(levels.fit, levels.in_parts()))
        if self.details.is_t:
            estimate, error = np.hstack([[fit.estimate, fit.error] for fit in fits])
            self._save(levels, self.details.effect, estimate, error, levels.stack.n)
        if tested is not levels:
            fits = list(map(tested.fit, tested.in_parts()))
        statistic = np.concatenate([fit.statistic for fit in fits])
        self._save(levels, self.details.statistic, statistic, None, levels.stack.n)

    def _save(self, levels: Levels, part: Cell | Quantity, mean: Float, error: Float | None, n: int) -> None:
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

    def _save_values(self, levels: Levels, kind: str, channel: str, values: Float) -> None:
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
