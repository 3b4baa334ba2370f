"""The plain group result: each measure averaged over the participants, and tested against its null value."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import sensor_table
from bids_app.dataset.tables import MISSING
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, Saved
from bids_app.group.number_tests import channel_tests
from bids_app.group.settings import ClusterSettings
from bids_app.group.stack import Stack
from bids_app.inference.group import clusters_against_null, stack_to_test
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.averages import mean_and_error, mean_of_known
from bids_app.results.clusters import ClusterTable, ClusterTest, channels_in
from bids_app.results.columns import SHARED_COLUMNS
from bids_app.results.details import Details, GroupDetails
from bids_app.results.labels import Quantity
from bids_app.results.result import Curve, Map, Result, Table
from bids_app.results.statistics import OUTDATED, Row, tests_table

_MEANS_COLUMNS = SHARED_COLUMNS | {
    "measure": "What was averaged.",
    "frequency": "In Hz, for a spectrum.",
    "mean": "The mean over the participants.",
    "se": "Its standard error.",
    "p": "For a single number against its null value; not corrected for the number of channels.",
    "unit": "The unit of the mean.",
}


@dataclass
class Averages:
    """What the group level has made of a method's measures, to which the method may add its own tables."""

    everyone: Cohort
    """All whose results are current."""
    cohort: Cohort
    """Those whom the method could use, with their results made comparable."""
    settings: ClusterSettings
    curves: dict[str, Curve] = field(default_factory=dict)
    maps: dict[str, Map] = field(default_factory=dict)
    means: list[pd.DataFrame] = field(default_factory=list)
    """Of the measures without a time axis."""
    clusters: ClusterTable | None = None
    """None unless some measure has a null value."""

    def add(self, measures: Iterable[Measure]) -> None:
        for measure in measures:
            if measure.null is not None or measure.saved is not Saved.NOTHING:
                self._add(measure)

    def insert_first(self, curves: dict[str, Curve], maps: dict[str, Map], clusters: ClusterTable) -> None:
        """Put the results of a paper's own group test before those of the measures."""
        self.curves, self.maps = curves | self.curves, maps | self.maps
        self.clusters = clusters + (self.clusters or ClusterTable())

    def significant(self, measure: str) -> Bool | None:
        """Which (channels, frequencies, times) lie in a significant cluster; None if there was no test."""
        return self.clusters.masks.get(measure) if self.clusters else None

    def effect_of_each(self, measure: str, values_of: Callable[[Result], Float]) -> Float:
        """(participants,): the mean of some (channels,) values over a measure's significant clusters.

        Without any such cluster it is the mean over all channels.
        """
        values, mask = self.cohort.align(values_of), self.significant(measure)
        if mask is not None and mask.any():
            values = values[:, channels_in(mask)]
        return mean_of_known(values, axis=1)

    def result(
        self,
        tables: Mapping[str, Table] | None = None,
        details: Details | None = None,
        tests: list[Row] | None = None,
        arrays: Mapping[str, Any] | None = None,
    ) -> Result:
        """The result to save, with whatever the method adds to it."""
        all_tables = dict(tables or {})
        if self.cohort.members:
            all_tables["sensors"] = sensor_table(self.cohort.sensors.reset_index(drop=True))
        if self.means:
            about = "The means of the measures that have no time axis."
            all_tables["means"] = Table(pd.concat(self.means, ignore_index=True), about, _MEANS_COLUMNS)
        if tests is not None:
            all_tables["tests"] = tests_table(tests)
        stored = GroupDetails(list(self.cohort.members)).stored() | (details.stored() if details else {})
        result = Result(all_tables, self.curves, self.maps, arrays or {}, stored)
        return self.clusters.attach(result) if self.clusters else result

    def _add(self, measure: Measure) -> None:
        if (stack := self.cohort.stack(measure)) is None:
            return
        self._average(measure, stack)
        if measure.null is None:
            return
        if (tested := stack_to_test(self.cohort, measure, stack)) is None:
            test = ClusterTest.without_clusters(stack.data.shape[1:], OUTDATED)
        else:
            stack = tested  # which frees the averaged values, and they may fill much of the memory
            test = clusters_against_null(self.cohort, measure, stack, self.settings)
        if test.reason:
            self.cohort.notes.warn(f"A measure was averaged but not tested, because {test.reason}.")
        self.clusters = self.clusters or ClusterTable()
        self.clusters.add(measure.name, test, self._channels(stack), stack.frequencies, stack.times, stack.n)

    def _average(self, measure: Measure, stack: Stack) -> None:
        if measure.saved is Saved.NOTHING:
            return
        if not stack.has_times:
            self.means.append(self._mean_rows(measure, stack))
        elif stack.has_frequencies:
            self.maps[measure.name] = stack.map()
        else:
            self.curves[measure.name], error = stack.curves()
            if measure.saved is Saved.MEAN_AND_ERROR:
                self.curves[Quantity.STANDARD_ERROR.of(measure.name)] = error

    def _mean_rows(self, measure: Measure, stack: Stack) -> pd.DataFrame:
        channels = self._channels(stack)
        places = {
            "measure": measure.name,
            "channel": np.repeat(channels, len(stack.frequencies)),
            "frequency": np.tile(stack.frequencies, len(channels)),
        }
        if stack.has_frequencies:
            mean, error = mean_and_error(stack.data)
            counts = np.isfinite(stack.data).sum(axis=0)
            values = pd.DataFrame({"mean": mean.ravel(), "se": error.ravel(), "n": counts.ravel()})
        else:
            values = channel_tests(stack, measure)
        return pd.DataFrame(places).join(values).assign(unit=stack.unit)

    def _channels(self, stack: Stack) -> list[str]:
        return self.cohort.channels if stack.by_channel else [MISSING]
