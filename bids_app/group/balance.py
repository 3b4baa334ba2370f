"""Warns of what a comparison lacks, and of what can pass for an effect: unequal data, skew, a small group."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from bids_app.group.design import Design, mean_model
from bids_app.group.pipeline import Outcome
from bids_app.group.scales import Scales
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.skewness import is_skewed, l_skewness
from bids_app.preprocess.quality import cleaning_of
from bids_app.results.axes import PAIR
from bids_app.results.cluster_table import ClusterTest
from bids_app.results.comparisons import Scheme
from bids_app.results.labelled import COMODULOGRAM, LINKS
from bids_app.results.labels import WHOLE_RECORDING

_UNEQUAL_RATIO = 1.25
_UNEQUAL_LOSS = 0.05

Measures = dict[tuple[str, ...], list[str]]
"""The measures that share a flaw, by the people, channels, levels or sizes that it concerns."""


class Balance:
    """Looks at one measure after another. Those with the same flaw share a warning."""

    def __init__(self, design: Design) -> None:
        self._design, self._notes = design, design.cohort.notes
        self._not_compared: list[str] = []
        self._small_groups: Measures = defaultdict(list)
        self._skewed: dict[str, None] = {}
        self._without_people: Measures = defaultdict(list)
        self._untested_people: Measures = defaultdict(list)
        self._without_channels: Measures = defaultdict(list)
        self._without_pairs: Measures = defaultdict(list)
        self._unequal_trials: Measures = defaultdict(list)

    def add(self, outcome: Outcome) -> None:
        levels, name = outcome.levels, str(outcome.levels.measure.label)
        if name == WHOLE_RECORDING and levels.dims in (LINKS, COMODULOGRAM):
            name = "the whole recording"
        tested = outcome.tested.first if outcome.tested else None
        if not levels.shared_channels.any():
            self._not_compared.append(name)
            return
        people = np.array(self._design.cohort.participants)
        flaws = [
            (self._without_people, people[~levels.has_measure]),
            (self._untested_people, people[levels.has_measure & ~(tested or levels).has_measure]),
        ]
        if PAIR in levels.dims:  # a pair that nobody has in a band, by design, is no loss
            is_lost = ~levels.shared_channels & levels.present.any(axis=0)
            pairs = levels.axes[0].points
            flaws.append((self._without_pairs, pairs[is_lost.reshape(len(pairs), -1).any(axis=1)]))
        else:
            flaws.append((self._without_channels, levels.channels[~levels.shared_channels]))
        if levels.trials is not None:
            unequal = unequal_means(self._design, levels.trials, differ_by_ratio, "{:.0f}")
            flaws += [(self._unequal_trials, np.array(means)) for means in unequal]
        if tested and tested.scheme is Scheme.SMALL_GROUP:
            present = tested.present[:, tested.shared_channels]
            groups = self._design.model.groups
            sizes = [present[groups == group].sum(axis=0).mean() for group in np.unique(groups)]
            flaws.append((self._small_groups, np.array([f"{min(sizes):.0f}", f"{max(sizes):.0f}"])))
        for measures, concerned in flaws:
            if len(concerned) and name not in measures[tuple(concerned)]:
                measures[tuple(concerned)].append(name)
        if tested and tested.scheme in (Scheme.SKEWED, Scheme.SKEWED_SLOPE):
            self._skewed[name] = None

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
        for pairs, measures in self._without_pairs.items():
            notes.add("group.compared-without-pairs", len(pairs), measures=measures, pairs=pairs[:4])
        for people, measures in self._untested_people.items():
            notes.add("group.tested-without-people", measures=measures, participants=people)
        if not self._has_told_lengths:
            for means, measures in self._unequal_trials.items():
                notes.add("group.unequal-trials", measures=measures, means=means)
        self._warn_of_unequal_time()
        self._warn_of_schemes()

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
        if not self._has_told_lengths:
            for means in unequal_means(design, kept, differ_by_ratio, "{:.0f} s"):
                self._notes.add("group.unequal-time", means=means)

    @property
    def _has_told_lengths(self) -> bool:
        """Return whether the method has warned of unequal amounts of data, with what they do to it."""
        return any(note.code == "imbalance.length" for note in self._notes)

    def _warn_of_schemes(self) -> None:
        """Say which measures could not take sign flips, what that costs, and what doubt remains."""
        for (smallest, largest), measures in self._small_groups.items():
            self._notes.add("group.small-group", smallest=smallest, largest=largest, measures=measures)
        if self._skewed and self._design.model.is_slope:
            self._notes.add("group.skewed-slope", measures=self._skewed)
        elif self._skewed:
            self._notes.add("group.skewed", measures=self._skewed)


def warn_of_skewed_mean(scales: Scales, test: ClusterTest) -> None:
    """Warn if a plain mean has a significant cluster on the short side of skewed values.

    That is where flips err: a sample that misses the long tail lies on the other side, with little spread.
    """
    levels = scales.first
    if test.clusters is None or scales.second or levels.measure.is_z or not test.significant.any():
        return
    signs = np.sign(test.clusters.masses[np.unique(test.clusters.labels[test.significant])])
    sample = levels.sample()
    long_side = np.sign(np.dot(*l_skewness(sample[:, 0])))
    if -long_side in signs and is_skewed(mean_model(len(sample)), sample):
        levels.design.cohort.notes.add("group.skewed-mean", measure=str(levels.measure.label))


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


def differ_by_ratio(high: float, low: float) -> bool:
    """Return whether two amounts of data are too unequal to go unmentioned."""
    return high > _UNEQUAL_RATIO * low
