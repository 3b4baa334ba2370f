"""Finds the offset and the drift between two lists of times, each of which may lack some of the other.

Every difference between a time of one list and a time of the other is a vote for an offset. A drift spreads
those votes, so it is sought in a few neighbouring events, and then followed outwards.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bids_app.numerics.arrays import Bool, Float, Int

LEAST_PAIRS = 6
_MOST_VOTERS, _MOST_OFFSETS, _NEIGHBOURS = 60, 12, 10
_DRIFTS = (0.0, 1e-3, -1e-3, 3e-3, -3e-3, 6e-3, -6e-3, 1e-2, -1e-2, 1024 / 1000 - 1, 1000 / 1024 - 1)
"""The drifts from which a search sets out. The last two come of taking 256 Hz for 250, or the reverse."""


@dataclass(frozen=True)
class Clock:
    """Turns a listed time t, in seconds, into the time t + offset + drift × t of the markers."""

    offset: float = 0.0
    drift: float = 0.0

    def correction(self, times: Float) -> Float:
        return self.offset + self.drift * times


@dataclass(frozen=True)
class Match:
    clock: Clock
    listed: Float
    """(pairs,): the listed times that fall on a marker."""
    n_alike: int
    """Counts the pairs whose labels agree."""

    def __len__(self) -> int:
        return len(self.listed)

    @property
    def merit(self) -> int:
        return len(self) + self.n_alike


@dataclass(frozen=True)
class Agreement:
    """The best match, and whether regular intervals let another one pass for it."""

    match: Match
    is_certain: bool = True
    """Is false if the lists may well be of different events that recur at the same rate."""
    is_unique: bool = True
    """Is false if an offset that differs by whole intervals fits as well."""
    jump: Match | None = None
    """Pairs a stretch of the other listed times, at another offset."""


@dataclass(frozen=True)
class TimeLists:
    """Two rising lists of times in seconds, (listed,) and (markers,), which agree to within a tolerance."""

    listed: Float
    markers: Float
    tolerance: float
    count_alike: Callable[[Int, Int], int]
    """Counts the pairs with the same label, given their indices (pairs,) in either list."""

    @property
    def most_pairs(self) -> int:
        return min(len(self.listed), len(self.markers))

    def agreement(self) -> Agreement | None:
        """Return how the lists agree, or None if they do not. Any doubt goes in favour of no offset."""
        if self.most_pairs < LEAST_PAIRS:
            return None
        as_listed = self._match(Clock())
        if len(as_listed) == self.most_pairs and self._beats_chance(as_listed):
            return Agreement(as_listed)
        matches = [self._match(self._centred(Clock(offset))) for offset in self._constant_offsets()]
        most_constant = max(map(len, [as_listed, *matches]))
        if most_constant < 0.95 * self.most_pairs:
            drifting = [self._match(clock) for clock in self._drifting_clocks()]
            matches += [match for match in drifting if len(match) > 1.1 * most_constant + 1]
        best = max(matches, key=lambda match: (match.merit, -abs(match.clock.offset)))
        is_found = len(best) >= self.most_pairs / 2 and self._beats_chance(best)
        if self._holds_throughout(as_listed):
            is_drift = bool(best.clock.drift) and len(best) > 1.1 * len(as_listed)
            labels_agree = best.n_alike > max(0.9 * len(best), 1.2 * as_listed.n_alike)
            is_shift = len(best) > len(as_listed) and labels_agree
            if not (is_found and (is_drift or is_shift)):
                return Agreement(as_listed)
        return self._among_rivals(best, matches) if is_found else None

    def jump(self, match: Match) -> Match | None:
        """Return how a stretch of the times that a match leaves falls on the markers that it leaves."""
        is_paired = np.isin(self.listed, match.listed)
        longest = np.diff(np.flatnonzero(np.r_[True, is_paired, True])).max() - 1
        if longest < LEAST_PAIRS:
            return None
        listed = np.flatnonzero(~is_paired)
        markers = np.setdiff1d(np.arange(len(self.markers)), self._nearest(match.listed, match.clock)[0])

        def count_alike(in_listed: Int, in_markers: Int) -> int:
            return self.count_alike(listed[in_listed], markers[in_markers])

        rest = TimeLists(self.listed[listed], self.markers[markers], self.tolerance, count_alike).agreement()
        if rest is None or not rest.is_certain:
            return None
        first, last = rest.match.listed[[0, -1]]
        n_between = np.sum((match.listed > first) & (match.listed < last))
        # Pairs that alternate with those of the match are another kind of event, with a lag.
        return rest.match if n_between <= min(len(rest.match), len(match)) / 5 else None

    def _among_rivals(self, best: Match, matches: list[Match]) -> Agreement:
        """Judge the best match against those that pair nearly as many times at another offset."""
        middle = np.median(best.listed, keepdims=True)
        rivals = []
        for match in matches:
            apart = np.abs(match.clock.correction(middle) - best.clock.correction(middle))
            if apart > 4 * self.tolerance and len(match) >= 0.8 * len(best):
                rivals.append(match)
        is_one_to_one = len(best) == len(self.listed) == len(self.markers)
        is_certain = not rivals or is_one_to_one or best.n_alike > 0.9 * len(best)
        return Agreement(best, is_certain, all(rival.merit < best.merit for rival in rivals))

    def _beats_chance(self, match: Match) -> bool:
        """Return whether more times fall on markers than the best of many offsets would give by chance."""
        covered = np.minimum(np.diff(self.markers), 2 * self.tolerance).sum() / np.ptp(self.markers)
        moved = self.listed + match.clock.correction(self.listed)
        expected = covered * np.sum((moved >= self.markers[0]) & (moved <= self.markers[-1]))
        least = LEAST_PAIRS + 2 * bool(match.clock.drift)
        return bool(len(match) >= max(least, expected + 6 * np.sqrt(expected)))

    def _holds_throughout(self, match: Match) -> bool:
        """Return whether a fair share of the times fall on markers, as when the rest are other events."""
        return len(match) >= self.most_pairs / 4 and self._beats_chance(match)

    def _match(self, clock: Clock) -> Match:
        """Pair each marker with the first listed time that the clock brings within the tolerance of it."""
        nearest, errors = self._nearest(self.listed, clock)
        close = np.flatnonzero(np.abs(errors) <= self.tolerance)
        markers, first = np.unique(nearest[close], return_index=True)
        return Match(clock, self.listed[close[first]], self.count_alike(close[first], markers))

    def _nearest(self, times: Float, clock: Clock) -> tuple[Int, Float]:
        """Return the marker that is nearest to each corrected time (times,), and how much later it lies."""
        moved = times + clock.correction(times)
        after = np.clip(np.searchsorted(self.markers, moved), 1, len(self.markers) - 1)
        nearest = after - (moved - self.markers[after - 1] < self.markers[after] - moved)
        return nearest, self.markers[nearest] - moved

    def _centred(self, clock: Clock) -> Clock:
        """Move a constant offset by the median error of the times that it brings near a marker."""
        errors = self._nearest(self.listed, clock)[1]
        close = errors[np.abs(errors) <= 1.5 * self.tolerance]
        return Clock(clock.offset + float(np.median(close))) if len(close) else clock

    def _constant_offsets(self) -> list[float]:
        voters = np.linspace(0, self.most_pairs - 1, min(self.most_pairs, _MOST_VOTERS)).round().astype(int)
        return self._elected(voters, 0.0, _MOST_OFFSETS)

    def _elected(self, voters: Int, drift: float, n_offsets: int) -> list[float]:
        """Return the offsets for which most times (voters,) of the shorter list vote, the least in a tie."""
        listed, markers = self.listed * (1 + drift), self.markers
        if len(listed) <= len(markers):
            listed = listed[voters]
        else:
            markers = markers[voters]
        votes = np.sort(np.subtract.outer(markers, listed), axis=None)
        ends = np.searchsorted(votes, votes + 2 * self.tolerance, "right")
        counts = ends - np.arange(len(votes))
        offsets = []
        for _ in range(n_offsets):
            leading = np.flatnonzero(counts == counts.max())
            winner = leading[np.abs(votes[leading]).argmin()]
            offsets.append(float(np.median(votes[winner : ends[winner]])))
            counts[np.abs(votes - offsets[-1]) < 4 * self.tolerance] = 0
        return offsets

    def _drifting_clocks(self) -> Iterator[Clock]:
        """Yield the clocks that grow from the first, the middle and the last events of the shorter list."""
        n_voters = min(self.most_pairs, _NEIGHBOURS)
        drifts = list(_DRIFTS)
        if len(self.listed) == len(self.markers):
            overall = np.ptp(self.markers) / np.ptp(self.listed) - 1
            drifts += [float(overall)] if abs(overall) < 0.1 else []
        for first in np.unique(np.linspace(0, self.most_pairs - n_voters, 3).astype(int)):
            voters = first + np.arange(n_voters)
            for drift in drifts:
                for offset in self._elected(voters, drift, 2):
                    times = self.listed[voters]
                    if len(self.listed) > len(self.markers):
                        times = (self.markers[voters] - offset) / (1 + drift)
                    clock = self._followed(Clock(offset, drift), times.mean(), np.ptp(times))
                    if clock is not None:
                        yield clock

    def _followed(self, clock: Clock, centre: float, reach: float) -> Clock | None:
        """Refit a clock to the times within a reach of the centre, in seconds, which doubles each time."""
        distances = np.abs(self.listed - centre)
        while True:
            times = self.listed[distances <= reach]
            errors = self._nearest(times, clock)[1]
            close: Bool = np.abs(errors) <= 1.5 * self.tolerance
            if close.sum() < 4:
                return None
            times, errors = times[close], errors[close]
            centred = times - times.mean()
            drift = float(centred @ errors / (centred @ centred))
            clock = Clock(clock.offset + float(errors.mean() - drift * times.mean()), clock.drift + drift)
            if reach > 2 * distances.max():
                return clock
            reach *= 2
