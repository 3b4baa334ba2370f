"""The results of the participants who count, and their measures side by side.

Scalp channels align by name. Contacts are averaged within each participant by hemisphere and atlas region.
Sessions are averaged too, so that each participant counts once.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bids_app.anatomy.neighbours import neighbouring
from bids_app.dataset.tables import MISSING
from bids_app.errors import listing
from bids_app.group.alignment import (
    channel_keys,
    common_grid,
    common_sensors,
    onto_common_channels,
    onto_grid,
)
from bids_app.group.measures import Contrast, Measure, Scale, WindowMean, stored
from bids_app.group.stack import Stack
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.averages import mean_of_known
from bids_app.results.notes import Notes
from bids_app.results.result import Result

Rows = Sequence[Sequence[Result]]
"""The results to average into each row of an array, where that is not simply each participant's."""

LACKING = "Some tests leave out these participants, whose results need a new participant level"
_MOST_HELD = 2**27
"""The bytes of a measure that wait in memory while its common grid is found. The rest is read twice."""
_POLARITY = (
    "Voltage keeps its sign when a region's contacts are averaged, so responses of opposite polarity "
    "cancel, as those of neighbouring bipolar pairs do. A flat average is no evidence against a response: "
    "see the single contacts."
)


@dataclass(frozen=True)
class Cohort:
    members: Mapping[str, list[Result]]
    """For each participant's label, a result for each session."""
    notes: Notes
    rng: np.random.Generator

    def results(self) -> Iterator[tuple[str, Result]]:
        """Every result, with its participant's label."""
        for label, sessions in self.members.items():
            for result in sessions:
                yield label, result

    @property
    def participants(self) -> list[str]:
        """As tables and messages name them."""
        return [f"sub-{label}" for label in self.members]

    @property
    def first(self) -> Result:
        """A result from which to take what all of them share."""
        return next(self.results())[1]

    def names(self, names_in: Callable[[Result], Iterable[str]]) -> list[str]:
        """The names that anybody has, in order of first appearance."""
        names: dict[str, None] = {}
        for _, result in self.results():
            names |= dict.fromkeys(names_in(result))
        return list(names)

    def only(self, keep: Callable[[Result], bool], warning: str = "") -> "Cohort":
        """The results that pass a test. warning: how a sentence begins that names whoever has none."""
        members = {}
        for label, sessions in self.members.items():
            if kept := list(filter(keep, sessions)):
                members[label] = kept
        if warning:
            self.warn_of(~np.isin(list(self.members), list(members)), warning)
        return replace(self, members=members)

    def holding(self, array: str) -> "Cohort":
        """The results that hold an array which an earlier unbraid did not store. A warning names the rest."""
        return self.only(lambda result: array in result.arrays, LACKING)

    def warn_of(self, concerned: Bool, beginning: str) -> None:
        """Name some of the (participants,) in a warning, if there are any."""
        if concerned.any():
            self.notes.warn(
                f"{beginning}: {listing(np.array(self.participants)[concerned])}.", concerned.sum()
            )

    def mapped(self, change: Callable[[Result], Result]) -> "Cohort":
        changed = {label: list(map(change, sessions)) for label, sessions in self.members.items()}
        return replace(self, members=changed)

    def minority(self, kind_of: Callable[[Result], str | None], what: str, where: str = "") -> set[Result]:
        """The results of another kind than most, which a warning names. A kind of None suits any."""
        kinds = {result: kind_of(result) for _, result in self.results()}
        counts = Counter(kind for kind in kinds.values() if kind is not None)
        usual = max(counts, key=counts.__getitem__, default=None)
        unusual = {}
        for label, result in self.results():
            if kinds[result] not in (None, usual):
                unusual[result] = f"sub-{label} ({kinds[result]})"
        if names := dict.fromkeys(unusual.values()):
            text = f"Left out{where}: {listing(names, 200)}. The others' {what} is {usual}."
            self.notes.warn(text, len(names))
        return set(unusual)

    def majority(self, kind_of: Callable[[Result], str | None], what: str) -> "Cohort":
        unusual = self.minority(kind_of, what)
        return self.only(lambda result: result not in unusual)

    def pooled(self, suffix: str) -> pd.DataFrame:
        """Everybody's rows of a table, with the columns `participant` and `session` first."""
        frames = []
        for label, result in self.results():
            rows = result.table(suffix).copy()
            rows.insert(0, "session", (result.provenance and result.provenance.key.session) or MISSING)
            rows.insert(0, "participant", f"sub-{label}")
            frames.append(rows)
        return pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)

    def pooled_with_positions(self, suffix: str) -> pd.DataFrame:
        """The pooled rows of a table of channels, with each one's type, position and atlas label."""
        return self.pooled(suffix).merge(
            self.pooled("sensors").drop(columns=["destrieux", "region", "authors_label"], errors="ignore")
        )

    @cached_property
    def scalp(self) -> bool:
        return bool((self.first.sensors["type"] == "eeg").any())

    @cached_property
    def sensors(self) -> pd.DataFrame:
        """The group's channels, which for iEEG are atlas regions."""
        return common_sensors(self.pooled("sensors"), self.scalp)

    @property
    def channels(self) -> list[str]:
        return self.sensors["channel"].tolist()

    @cached_property
    def neighbours(self) -> Bool:
        """(channels, channels)."""
        return neighbouring(self.sensors)

    def rows_at(self, result: Result, channel: int) -> list[int]:
        """Which of a result's own channels make up one of the group's."""
        return np.flatnonzero(self._belonging[result][channel]).tolist()

    def at_group_channels(self, result: Result, values: Float) -> Float:
        """From (a result's own channels, ...) to (the group's channels, ...), with NaN for those it lacks."""
        return onto_common_channels(values, self._belonging[result])

    def by_participant(self, values_of: Callable[[Result], Float | None], rows: Rows | None = None) -> Float:
        """From each result's array, or None, to (participants, ...), with sessions averaged."""
        rows = rows or list(self.members.values())
        stacked, is_filled = None, np.zeros(len(rows), bool)
        for row, results in enumerate(rows):
            sessions = [values for values in map(values_of, results) if values is not None]
            if not sessions:
                continue
            if stacked is None:
                precision = np.result_type(sessions[0], np.float64 if max(map(len, rows)) > 1 else np.float32)
                stacked = np.empty((len(rows), *sessions[0].shape), precision)
            stacked[row] = sessions[0] if len(sessions) == 1 else mean_of_known(np.array(sessions))
            is_filled[row] = True
        assert stacked is not None, "somebody must have the values"
        stacked[~is_filled] = np.nan
        return stacked

    def align(self, values_of: Callable[[Result], Float | None], rows: Rows | None = None) -> Float:
        """From each result's (its channels, ...), or None, to (participants, the group's channels, ...)."""

        def aligned(result: Result) -> Float | None:
            values = values_of(result)
            return None if values is None else self.at_group_channels(result, values)

        return self.by_participant(aligned, rows)

    def stack(self, measure: Measure, rows: Rows | None = None) -> Stack | None:
        """On the coarsest grid, over the span that all participants cover. None if nobody has the measure."""
        if isinstance(measure.source, Stack):
            return measure.source
        if isinstance(measure.source, Contrast):
            return self._contrast(measure.source, rows)
        if isinstance(measure.source, WindowMean):
            curves = self.stack(measure.source.measure, rows)
            return curves and curves.mean_within(measure.source.window)
        rows = rows or list(self.members.values())
        read = measure.source or stored(measure.name)
        offered, held, size = {}, {}, 0
        for _, result in self.results():
            if (values := read(result)) is not None:
                offered[result] = replace(values, data=np.empty(0))  # only its axes, unit and trials
                size += values.data.nbytes
                if size < _MOST_HELD:
                    held[result] = values
        if not offered:
            return None
        first = next(iter(offered.values()))
        if first.unit == "V" and not self.scalp:
            self.notes.warn(_POLARITY)
        times = common_grid([values.times for values in offered.values()])
        frequencies = common_grid([values.frequencies for values in offered.values()])

        trials = [sum(offered[r].trials for r in results if r in offered) or np.nan for results in rows]

        def on_common_grid(result: Result) -> Float | None:
            if (values := held.pop(result, None) or read(result)) is None:
                return None
            data = onto_grid(measure.scale.of(values.data), values.times, times, axis=2)
            return onto_grid(data, values.frequencies, frequencies, axis=1)

        data = (self.align if first.by_channel else self.by_participant)(on_common_grid, rows)
        unit = "dB" if measure.scale is Scale.DECIBELS else first.unit
        return Stack(data, frequencies, times, unit, first.by_channel, np.array(trials, float))

    def stack_of(self, measure: Measure) -> Stack:
        """Of a measure that somebody is known to have."""
        stack = self.stack(measure)
        assert stack is not None, f"nobody has the measure {measure.name}"
        return stack

    def each_channel(self, name: str, times: Float) -> Float:
        """A curve at everybody's own channels, not averaged. Returns (all channels, times), times in s."""
        rows = []
        for _, result in self.results():
            if name in result.curves:
                rows.append(onto_grid(result.curves[name].data, result.curves[name].times, times, axis=1))
            else:
                rows.append(np.full((len(result.channels), len(times)), np.nan))
        return np.vstack(rows, dtype=float)

    def _contrast(self, contrast: Contrast, rows: Rows | None) -> Stack | None:
        """Taken after the sessions are averaged, since its parts may come from different ones."""
        weighted = []
        for weight, part in zip(contrast.weights, contrast.parts, strict=True):
            if (stack := self.stack(part, rows)) is None:
                return None
            weighted.append(replace(stack, data=weight * stack.data))
        if len({stack.data.shape for stack in weighted}) > 1:
            return None
        return replace(weighted[0], data=np.sum([stack.data for stack in weighted], axis=0))

    @cached_property
    def _belonging(self) -> dict[Result, Bool]:
        """For each result, (the group's channels, its own channels)."""
        keys = self.sensors.index.to_numpy(object)[:, None]
        return {result: keys == channel_keys(result.sensors, self.scalp) for _, result in self.results()}
