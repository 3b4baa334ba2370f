"""Warns of what a comparison lacks, and of what can pass for an effect: unequal data, skew, a small group."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from bids_app.group.design import Design
from bids_app.group.levels import Levels
from bids_app.group.pipeline import Outcome
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_of_known
from bids_app.preprocess.quality import cleaning_of

_UNEQUAL_RATIO = 1.25
_UNEQUAL_LOSS = 0.05
_SMALL_GROUP = 8
_SKEWED = 1.0
_POINTS_JUDGED = 500

Measures = dict[tuple[str, ...], list[str]]
"""The measures that share a flaw, by the people, channels or levels that it concerns."""


class Balance:
    """Looks at one measure after another. Those with the same flaw share a warning."""

    def __init__(self, design: Design) -> None:
        self._design, self._notes = design, design.cohort.notes
        self._not_compared: list[str] = []
        self._skewed: list[str] = []
        self._without_people: Measures = defaultdict(list)
        self._untested_people: Measures = defaultdict(list)
        self._without_channels: Measures = defaultdict(list)
        self._unequal_trials: Measures = defaultdict(list)

    def add(self, outcome: Outcome) -> None:
        levels, tested, name = outcome.levels, outcome.tested, str(outcome.levels.measure.label)
        if not levels.shared_channels.any():
            self._not_compared.append(name)
            return
        people = np.array(self._design.cohort.participants)
        flaws = [
            (self._without_people, people[~levels.has_measure]),
            (self._untested_people, people[levels.has_measure & ~(tested or levels).has_measure]),
            (self._without_channels, levels.channels[~levels.shared_channels]),
        ]
        if levels.trials is not None:
            unequal = unequal_means(self._design, levels.trials, _differ_by_ratio, "{:.0f}")
            flaws += [(self._unequal_trials, np.array(means)) for means in unequal]
        for measures, concerned in flaws:
            if len(concerned) and name not in measures[tuple(concerned)]:
                measures[tuple(concerned)].append(name)
        if tested and is_skewed(tested) and name not in self._skewed:
            self._skewed.append(name)

    def warn(self) -> None:
        notes = self._notes
        if self._not_compared:
            notes.add("group.not-compared", measures=dict.fromkeys(self._not_compared))
        for people, measures in self._without_people.items():
            if self._design.question.within:
                notes.add("group.compared-without-repeats", measures=measures, participants=people)
            else:
                notes.add("group.compared-without-people", measures=measures, participants=people)
        for channels, measures in self._without_channels.items():
            notes.add("group.compared-without-channels", measures=measures, channels=channels)
        for people, measures in self._untested_people.items():
            notes.add("group.tested-without-people", measures=measures, participants=people)
        for means, measures in self._unequal_trials.items():
            notes.add("group.unequal-trials", measures=measures, means=means)
        self._warn_of_unequal_time()
        self._warn_of_fragile_test()

    def _warn_of_unequal_time(self) -> None:
        design = self._design
        recorded, kept = np.zeros((2, len(design.rows)))
        for row, results in enumerate(design.rows):
            for steps in filter(None, map(cleaning_of, results)):
                recorded[row] += steps.seconds
                kept[row] += steps.seconds * steps.kept
        if not recorded.all():
            return
        lost = 1 - kept / recorded
        for means in unequal_means(design, lost, lambda high, low: high - low > _UNEQUAL_LOSS, "{:.0%}"):
            self._notes.add("group.unequal-loss", means=means)
        for means in unequal_means(design, kept, _differ_by_ratio, "{:.0f} s"):
            self._notes.add("group.unequal-time", means=means)

    def _warn_of_fragile_test(self) -> None:
        """Warn of the two cases in which docs/calibration.md shows too many false positives."""
        model = self._design.model
        smallest, largest = np.sort(np.bincount(model.groups))[[0, -1]]
        if smallest < _SMALL_GROUP and largest >= 2 * smallest:
            self._notes.add("group.small-group", smallest=smallest, largest=largest)
        if self._skewed and (model.is_slope or _differ_by_ratio(largest, smallest)):
            self._notes.add("group.skewed", measures=self._skewed)


def is_skewed(levels: Levels) -> bool:
    """Return whether the participants' values have a long tail within their groups, at a typical point."""
    points = levels.data.reshape(*levels.data.shape[:2], -1)
    sample = points[:, :, :: points.shape[2] // _POINTS_JUDGED + 1]
    values = levels.design.responses(sample)[:, 0].astype(float)
    for members in levels.design.groups.values():
        values[members] -= mean_of_known(values[members])
    variance = mean_of_known(values**2)
    skewness = mean_of_known(values**3)[variance > 0] / variance[variance > 0] ** 1.5
    return bool(len(skewness) and abs(np.median(skewness)) > _SKEWED)


def unequal_means(
    design: Design, values: Float, differ: Callable[[float, float], bool], form: str
) -> list[list[str]]:
    """Word the levels' means of values (participants × repeats,), for each factor whose levels differ."""
    values = values.reshape(len(design.labels), -1)
    by_group = {name: mean_of_known(values[members].ravel()) for name, members in design.groups.items()}
    by_repeat = dict(zip(design.repeats, mean_of_known(values), strict=True))
    texts = []
    for means in (by_group, by_repeat):
        if differ(np.max(list(means.values())), np.min(list(means.values()))):
            texts.append([f"{form.format(mean)} for {level}" for level, mean in means.items()])
    return texts


def _differ_by_ratio(high: float, low: float) -> bool:
    return high > _UNEQUAL_RATIO * low
