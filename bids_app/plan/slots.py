"""Finds the terms that are alternatives: those that fill the same slot of a trial.

Alternatives exclude each other, and come after the same events at the same lags. A cue, its target and the
key press each come after something else. No label is read here.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.plan.survey import Survey
from bids_app.settings import Selector

_LEAST_OVERLAP = 0.6  # of two terms' shares of each kind of neighbour
_LAG_RATIO = 1.15  # by which a median lag may lie outside the range of the other term's lags
_TOO_CLOSE = 0.4  # of the shortest usual interval between a term's events
_MOST_TOO_CLOSE = 0.1  # of the rarer term's events
_PACE_RATIO = 2.5  # by which the wait for the next of two terms may depend on which came last


def find_slots(survey: Survey, terms: dict[str, Selector], rests: set[str]) -> list[list[str]]:
    """Return each set of two or more terms that are alternatives.

    `rests` names the nuisance terms, which only serve as neighbours.
    """
    names = list(terms)
    sequence = _Sequence.of(survey, terms)
    types = [_split_type(terms[name]) for name in names]
    slots = [[index] for index, name in enumerate(names) if name not in rests and index in sequence.term]
    # Once `cue_left` and `cue_right` share a slot, the targets that follow them have alike neighbours too.
    while True:
        joined = _join_alternatives(sequence, slots, types, within_types=True)
        if len(joined) == len(slots):
            joined = _join_alternatives(sequence, slots, types, within_types=False)
        if len(joined) == len(slots):
            return [[names[index] for index in sorted(slot)] for slot in slots if len(slot) > 1]
        slots = joined


def _split_type(selector: Selector) -> str:
    """Identify the type of event that a term's last column divides, or return "" if it divides none."""
    chosen = [(column, test) for column, test in selector.items() if isinstance(test, tuple)]
    return str(chosen[0]) if len(chosen) > 1 else ""


@dataclass(frozen=True)
class _Sequence:
    """The events that have a term, in the order of time. Every field is (events,)."""

    term: Int
    onset: Float
    run: Int
    unit: Int

    @classmethod
    def of(cls, survey: Survey, terms: dict[str, Selector]) -> "_Sequence":
        events = survey.events
        term = np.full(len(events), -1)
        for index, selector in enumerate(terms.values()):
            term[events.matching(selector)] = index
        order = np.lexsort((events.onset, events.run))
        order = order[term[order] >= 0]
        return cls(term[order], events.onset[order], events.run[order], survey.unit[order])

    def backwards(self) -> "_Sequence":
        return _Sequence(self.term[::-1], -self.onset[::-1], self.run[::-1], self.unit[::-1])

    def only(self, rows: Bool) -> "_Sequence":
        return _Sequence(self.term[rows], self.onset[rows], self.run[rows], self.unit[rows])

    def neighbours(self, rows: Bool, kinds: Int) -> tuple[Int, Float]:
        """Return the kind of the event before each of some rows, and its distance in s."""
        earlier = np.flatnonzero(rows[1:] & (np.diff(self.run) == 0))
        return kinds[earlier], self.onset[earlier + 1] - self.onset[earlier]

    def keep_one_pace(self, first: Bool, second: Bool) -> bool:
        """Return whether the next of these rows is as far from either set.

        Two steps of one trial fail this, since only the later is followed by the pause between trials.
        """
        waits, is_first = self.gaps(first | second), first[first | second][:-1]
        after = [waits[chosen & np.isfinite(waits)] for chosen in (is_first, ~is_first)]
        if not all(map(len, after)):
            return False
        return _lies_among(after[0], after[1], _PACE_RATIO) and _lies_among(after[1], after[0], _PACE_RATIO)

    def gaps(self, rows: Bool) -> Float:
        """Return the seconds between successive ones of some rows, with infinity across runs."""
        return np.where(np.diff(self.run[rows]) == 0, np.diff(self.onset[rows]), np.inf)

    def exclude_each_other(self, first: Bool, second: Bool) -> bool:
        """Return whether some unit has both sets of rows, and they never crowd into one place."""
        if not np.intersect1d(self.unit[first], self.unit[second]).size:
            return False
        usual = np.inf
        for gaps in (self.gaps(first), self.gaps(second)):
            if len(gaps):
                usual = min(usual, np.sort(gaps)[len(gaps) // 20])
        both = first | second
        between = self.gaps(both)[first[both][1:] != first[both][:-1]]
        n_too_close = np.sum(between <= _TOO_CLOSE * usual)
        return bool(n_too_close <= _MOST_TOO_CLOSE * min(first.sum(), second.sum()))

    def likeness(self, first: Bool, second: Bool, kinds: Int) -> float:
        """Return how alike the neighbours of two sets of rows are, from 0 to 1 or a little more.

        Each set has one of the `kinds` (events,). In blocks, each follows itself, which counts as alike.
        """
        first_kinds, first_lags = self.neighbours(first, kinds)
        second_kinds, second_lags = self.neighbours(second, kinds)
        if not len(first_kinds) or not len(second_kinds):
            return 0.0
        swap = np.arange(kinds.max() + 1)
        pair = [kinds[first][0], kinds[second][0]]
        swap[pair] = pair[::-1]
        in_blocks = swap[second_kinds]
        in_blocks[in_blocks == pair[1]] = len(swap)  # each following the other is a sequence of steps
        in_random_order = _overlap(first_kinds, first_lags, second_kinds, second_lags)
        return max(in_random_order, _overlap(first_kinds, first_lags, in_blocks, second_lags))


def _overlap(first: Int, first_lags: Float, second: Int, second_lags: Float) -> float:
    """Return the share of neighbours that two terms have in common, or 0 if those lie at other lags.

    The share is raised by what sampling alone would take from it, which matters among many rare terms.
    """
    size = max(first.max(), second.max()) + 1
    shares = np.array([np.bincount(kinds, minlength=size) / len(kinds) for kinds in (first, second)])
    common = shares.min(axis=0)
    by_chance = 0.4 * np.sqrt(shares.mean(axis=0) * (1 / len(first) + 1 / len(second))).sum()
    overlap = common.sum() / max(1 - by_chance, 0.5)
    if overlap < _LEAST_OVERLAP:
        return 0.0
    lags = first_lags[common[first] > 0], second_lags[common[second] > 0]
    return float(overlap) if _lies_among(*lags) and _lies_among(*lags[::-1]) else 0.0


def _lies_among(lags: Float, others: Float, ratio: float = _LAG_RATIO) -> bool:
    """Return whether the median of some lags lies within the usual range of others, widened by a ratio."""
    low, high = np.percentile(others, [5, 95])
    return bool(low / ratio <= np.median(lags) <= ratio * high)


def _join_alternatives(
    sequence: _Sequence, slots: list[list[int]], types: list[str], within_types: bool
) -> list[list[int]]:
    """Join the slots that are alike, the most alike first, as long as all in one exclude each other.

    within_types: whether to join only the conditions of one divided type.
    """
    rows = [np.isin(sequence.term, slot) for slot in slots]
    kinds = sequence.term.copy()
    for slot, of_slot in zip(slots, rows, strict=True):
        kinds[of_slot] = slot[0]
    rival_types = _rival_types(sequence, types)
    backwards = sequence.backwards()
    likeness = {}
    for a, b in combinations(range(len(slots)), 2):
        both_types = {types[index] for index in (*slots[a], *slots[b])}
        are_of_one_type = len(both_types) == 1 and all(both_types)
        if within_types and not are_of_one_type:
            continue
        if any(pair in rival_types for pair in combinations(sorted(both_types), 2)):
            continue
        alike = sequence.likeness(rows[a], rows[b], kinds)
        if not alike and are_of_one_type:
            # Conditions of one type may differ in what leads up to them, if they are alike in what follows.
            alike = backwards.likeness(rows[a][::-1], rows[b][::-1], kinds[::-1])
        if not alike and len(both_types) == 1 and any(both_types <= set(pair) for pair in rival_types):
            # A sound fills its slot whether its video comes before it, after it, or not at all.
            of_type = np.isin(types, list(both_types))[sequence.term]
            alike = sequence.only(of_type).likeness(rows[a][of_type], rows[b][of_type], kinds[of_type])
        if (
            alike
            and sequence.exclude_each_other(rows[a], rows[b])
            and sequence.keep_one_pace(rows[a], rows[b])
        ):
            likeness[a, b] = likeness[b, a] = alike
    group_of = [[place] for place in range(len(slots))]
    for a, b in sorted(likeness, key=lambda pair: -likeness[pair]):
        if group_of[a] is not group_of[b] and all(p in likeness for p in product(group_of[a], group_of[b])):
            group = sorted(group_of[a] + group_of[b])
            for place in group:
                group_of[place] = group
    joined = []
    for place, group in enumerate(group_of):
        if group[0] == place:
            joined.append([index for member in group for index in slots[member]])
    return joined


def _rival_types(sequence: _Sequence, types: list[str]) -> set[tuple[str, str]]:
    """Return the pairs of divided types that go together, as videos and their sounds do.

    A sound alone and a video alone would otherwise pass for alternatives.
    """
    distinct = sorted(set(filter(None, types)))
    rivals = set()
    for pair in combinations(distinct, 2):
        first, second = (np.array([one == wanted for one in types])[sequence.term] for wanted in pair)
        if not sequence.exclude_each_other(first, second):
            rivals.add(pair)
    return rivals
