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
from bids_app.group.measures import Measure, WindowMean
from bids_app.group.pipeline import LEAST_FOR_A_COMPARISON, Outcome, analyse, corrected_test
from bids_app.inference.settings import ClusterSettings
from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.linear_model import Effects
from bids_app.results import CALIBRATED, Label, LabelledArray, Result
from bids_app.results.cluster_table import ClusterTable, ClusterTest
from bids_app.results.comparisons import CLUSTER_COLUMNS, KINDS, comparison_tables, level_name
from bids_app.results.labelled import SPECTRUM
from bids_app.results.labels import stored_names


def compare(design: Design, measures: Sequence[Measure], settings: ClusterSettings) -> Result:
    """Compare every measure that allows it between the levels of a design."""
    tables = _Tables(design, settings, stored_names(measure.label for measure in measures))
    balance = Balance(design)
    for measure in measures:
        outcome = analyse(design, measure, settings) if measure.compared else None
        if outcome and outcome.levels.n:
            balance.add(outcome)
            if outcome.levels.shared_channels.any():
                tables.add(outcome)
        del outcome  # before the next is read, since each may fill much of the memory
    if not tables.frames and not tables.labelled:
        raise LeftOut("No measure has a channel or region that two participants of every level share.")
    balance.warn()
    return tables.result()


class _Tables:
    """Gathers the outputs, one measure after another."""

    def __init__(self, design: Design, settings: ClusterSettings, names: dict[Label, str]) -> None:
        self.design, self.settings, self.names = design, settings, names
        self.details = replace(design.details, kinds={}, windows={})
        self.frames: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self.labelled: dict[Label, LabelledArray] = {}
        self.clusters = ClusterTable(columns=dict(CLUSTER_COLUMNS))

    def add(self, outcome: Outcome) -> None:
        levels = outcome.levels
        if levels.n < LEAST_FOR_A_COMPARISON:
            self.design.cohort.notes.add("group.too-few-to-correct", least=LEAST_FOR_A_COMPARISON)
        if outcome.test is None:
            self._add_numbers(levels)
            return
        name = self.names[levels.measure.label]
        self.details.kinds[name] = KINDS.get(levels.dims, "array")
        self.labelled |= outcome.arrays
        if levels.dims == SPECTRUM:
            self._add_spectra(name, outcome.arrays)
        self._add_clusters(levels, outcome.test)

    def result(self) -> Result:
        sensors = sensor_table(self.design.cohort.sensors.reset_index(drop=True))
        tables = comparison_tables(self.frames) | {"design": self.design.table(), "sensors": sensors}
        return self.clusters.attach(Result(tables, self.labelled, details=self.details.stored()))

    def _add_numbers(self, levels: Levels) -> None:
        name, values = self.names[levels.measure.label], levels.data[..., 0]
        if isinstance(levels.measure.source, WindowMean):
            self.details.windows[name] = levels.measure.source.window
        effects = levels.fit(values)
        corrected = self._correct(levels, effects.p)
        reasons = ["too few participants, or no variation", "too few participants for a correction"]
        rows = pd.DataFrame({"measure": name, "channel": levels.channels}).join(_sizes(effects))
        rows = rows.assign(statistic=effects.statistic, df=effects.df, p=effects.p, p_corrected=corrected)
        rows["effect_size"] = rows.pop("effect_size")
        rows = rows.assign(n=effects.n.astype(int), df_numerator=effects.df_numerator, unit=levels.unit)
        rows["variant"] = CALIBRATED
        rows["note"] = np.select([np.isnan(effects.p), np.isnan(corrected)], reasons, "")
        self.frames["summary"].append(rows)
        best = rows.sort_values(["p_corrected", "p"]).index[0]
        self._add_values(levels, levels.channels[best], values[:, :, best])

    def _correct(self, levels: Levels, p: Float) -> Float:
        """Correct each channel's p for all of them. It is NaN where no effect could have passed."""
        if np.isfinite(p).sum() <= 1:
            return p
        if levels.n >= LEAST_FOR_A_COMPARISON:
            test = corrected_test(levels, self.settings, by_maximum=True)
            if test.clusters is not None:
                # The flips only estimate the null, and a correction must never make a p smaller.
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
