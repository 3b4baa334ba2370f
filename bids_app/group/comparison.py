"""Writes the result of a comparison: every measure at each level, the effect, and its tests."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import sensor_table
from bids_app.dataset.tables import MISSING
from bids_app.errors import LeftOut
from bids_app.group.balance import Balance
from bids_app.group.design import Design
from bids_app.group.levels import Levels
from bids_app.group.measures import ByCondition, Measure, WindowMean
from bids_app.group.pipeline import LEAST_FOR_A_COMPARISON, Outcome, analyse, corrected_test
from bids_app.group.scales import Scales
from bids_app.inference.group import PLAN_A_REGION
from bids_app.inference.schemes import PointTests, point_tests
from bids_app.inference.settings import ClusterSettings
from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.linear_model import Effects
from bids_app.results import CALIBRATED, Label, LabelledArray, Result
from bids_app.results.cluster_table import ClusterTable, ClusterTest
from bids_app.results.comparisons import (
    CLUSTER_COLUMNS,
    KINDS,
    Scheme,
    SchemeDetails,
    comparison_tables,
    level_name,
)
from bids_app.results.labelled import SPECTRUM
from bids_app.results.labels import stored_names
from bids_app.results.statistics import NUISANCE, OUTDATED


def compare(design: Design, measures: Sequence[Measure], settings: ClusterSettings) -> Result:
    """Compare every measure that allows it between the levels of a design."""
    tables = _Tables(design, settings, stored_names(measure.label for measure in measures))
    balance = Balance(design)
    for measure in measures:
        outcome = analyse(design, measure, settings) if measure.compared else None
        if outcome and outcome.levels.n:
            if not measure.is_nuisance:
                balance.add(outcome)
            if outcome.levels.shared_channels.any():
                tables.add(outcome)
        del outcome  # before the next is read, since each may fill much of the memory
    if not tables.frames and not tables.labelled:
        cause = "No measure has a channel or region that two participants of every level share."
        raise LeftOut(cause, PLAN_A_REGION if design.cohort.has_contacts else "")
    balance.warn()
    return tables.result()


def without_whole_head(design: Design) -> Result:
    """Return what a comparison holds besides its planned measures, where it has no search of the head."""
    sensors = sensor_table(design.cohort.sensors.reset_index(drop=True))
    details = replace(design.details, only_planned=True)
    return Result({"design": design.table(), "sensors": sensors}, details=details.stored())


class _Tables:
    """Gathers the outputs, one measure after another."""

    def __init__(self, design: Design, settings: ClusterSettings, names: dict[Label, str]) -> None:
        self.design, self.settings, self.names = design, settings, names
        self.details = replace(design.details, kinds={}, windows={})
        self.frames: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self.labelled: dict[Label, LabelledArray] = {}
        self.clusters = ClusterTable(columns=dict(CLUSTER_COLUMNS))
        self.schemes: dict[str, str] = {}
        self.two_scales: dict[str, None] = {}

    def add(self, outcome: Outcome) -> None:
        levels = outcome.levels
        if levels.n < LEAST_FOR_A_COMPARISON and not levels.measure.is_nuisance:
            hint = PLAN_A_REGION if self.design.cohort.has_contacts else ""
            self.design.cohort.notes.add("group.too-few-to-correct", least=LEAST_FOR_A_COMPARISON, hint=hint)
        name = self.names[levels.measure.label]
        if outcome.tested and outcome.tested.second:
            self.two_scales[name] = None
        if outcome.test is None:
            self._add_numbers(levels, outcome.tested)
            return
        self.details.kinds[name] = KINDS.get(levels.dims, "array")
        self.labelled |= outcome.arrays
        if levels.dims == SPECTRUM:
            self._add_spectra(name, outcome.arrays)
        if outcome.tested and not outcome.test.reason:
            self.schemes[name] = outcome.tested.first.scheme.value
        self._add_clusters(levels, outcome.test)

    def result(self) -> Result:
        sensors = sensor_table(self.design.cohort.sensors.reset_index(drop=True))
        tables = comparison_tables(self.frames) | {"design": self.design.table(), "sensors": sensors}
        schemes = SchemeDetails(self.schemes or None, two_scales=list(self.two_scales) or None)
        details = self.details.stored() | schemes.stored()
        return self.clusters.attach(Result(tables, self.labelled, details=details))

    def _add_numbers(self, levels: Levels, scales: Scales | None) -> None:
        name, values = self.names[levels.measure.label], levels.data[..., 0]
        source = levels.measure.source
        if isinstance(source, ByCondition):
            source = next(iter(source.parts.values())).source
        if isinstance(source, WindowMean):
            self.details.windows[name] = source.window
        scheme = scales.first.scheme if scales else Scheme.FLIPS
        effects, estimated = levels.fit(values), self._point_tests(levels, scheme)
        tested = effects if scales is None else scales.first.fit(scales.first.data[..., 0])
        p = corrected = np.full(len(levels.channels), np.nan)
        if scales:
            p = estimated.p
            if scales.first is not levels:
                p = self._point_tests(scales.first, scheme).p
            if scales.second:
                p = np.maximum(p, self._point_tests(scales.second, Scheme.FLIPS).p)
            corrected = self._correct(scales, p)
        rows = pd.DataFrame({"measure": name, "channel": levels.channels, "estimate": effects.estimate})
        rows = rows.assign(ci_low=estimated.low, ci_high=estimated.high, statistic=tested.statistic)
        rows = rows.assign(df=tested.df, p=p, p_corrected=corrected, effect_size=effects.effect_size)
        rows = rows.assign(n=tested.n.astype(int), df_numerator=tested.df_numerator, unit=levels.unit)
        rows["variant"] = CALIBRATED
        reasons = {
            "too few participants, or no variation": np.isnan(effects.p),
            OUTDATED: np.isnan(p),
            "too few participants for a correction": np.isnan(corrected),
        }
        rows["note"] = np.select(list(reasons.values()), list(reasons), "")
        rows["scheme"] = scheme.value
        best = rows.sort_values(["p_corrected", "p"]).index[0]
        if levels.measure.is_nuisance:
            rows = rows.assign(p=np.nan, p_corrected=np.nan, note=NUISANCE)
        self.frames["summary"].append(rows)
        self._add_values(levels, levels.channels[best], values[:, :, best])

    def _point_tests(self, levels: Levels, scheme: Scheme) -> PointTests:
        design, n_draws = self.design, self.settings.permutations
        rng = design.cohort.stream(levels.measure.label, levels.dims, "uncorrected")
        return point_tests(design.model, design.responses(levels.data[..., 0]), scheme, n_draws, rng)

    def _correct(self, scales: Scales, p: Float) -> Float:
        """Correct each channel's p for all of them. It is NaN where no effect could have passed."""
        if np.isfinite(p).sum() <= 1:
            return p
        if scales.first.n >= LEAST_FOR_A_COMPARISON:
            test = corrected_test(scales, self.settings, by_maximum=True)
            if test.clusters is not None:
                # Resampling only estimates the null, and a correction must never make a p smaller.
                return np.maximum(test.p_at_points().ravel(), p)
        return np.full(len(p), np.nan)

    def _add_clusters(self, levels: Levels, test: ClusterTest) -> None:
        measure = levels.measure.label
        rows = self.clusters.add(measure, test, replace(measure, effect=self.details.effect))
        if test.clusters is None or not rows:
            return
        means = levels.cluster_means(test.clusters.labels, len(rows))
        for row, sizes in zip(rows, _sizes(levels.fit(means)).to_dict("records"), strict=True):
            row |= sizes | {"unit": levels.unit}
        self._add_values(levels, MISSING, means[..., 0])

    def _add_spectra(self, name: str, spectra: dict[Label, LabelledArray]) -> None:
        for label, spectrum in spectra.items():
            if label.is_error:
                continue
            places = [[name], [level_name(label)], spectrum.axes[0].points, spectrum.frequencies]
            rows = pd.MultiIndex.from_product(places).to_frame(
                name=["measure", "level", "channel", "frequency"]
            )
            rows["mean"] = spectrum.data.ravel()
            rows["se"] = spectra[label.error].data.ravel() if label.error in spectra else np.nan
            self.frames["spectrum"].append(rows.assign(unit=spectrum.unit, n=spectrum.n))

    def _add_values(self, levels: Levels, channel: str, values: Float) -> None:
        """Add the values (participants, repeated levels) at the place where the effect is clearest."""
        design = self.design
        place = {"measure": self.names[levels.measure.label], "kind": KINDS.get(levels.dims, "array")}
        rows = pd.DataFrame(place | {"channel": channel, "participant": design.cohort.participants})
        rows["group"] = np.select(list(design.groups.values()), list(design.groups), "")
        for repeat, column in zip(design.repeats, values.T, strict=True):
            self.frames["values"].append(rows.assign(repeat=repeat, value=column))


def _sizes(effects: Effects) -> pd.DataFrame:
    low, high = effects.interval()
    sizes = {"estimate": effects.estimate, "ci_low": low, "ci_high": high, "effect_size": effects.effect_size}
    return pd.DataFrame(sizes)
