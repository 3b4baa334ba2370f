"""The peak of a time course within a window, and the times at which it begins and is half over."""

from dataclasses import dataclass

import numpy as np

from bids_app.numerics.arrays import Float, within


@dataclass(frozen=True)
class Latencies:
    """Each is (courses,), with NaN where a course has none. The times are in s."""

    peak: Float
    peak_time: Float
    half_area_time: Float
    onset: Float


def find_latencies(courses: Float, times: Float, window: tuple[float, float], sign: int) -> Latencies:
    """Measure time courses (courses, times) on the side of zero that `sign` gives, 1 or -1.

    The peak is the highest point within the window that has this sign and exceeds its neighbours, so it never
    lies at the window's edge. The onset is where the course first reaches half of that peak.
    """
    heights = sign * np.asarray(courses, float)
    inside = np.flatnonzero(within(times, window))
    peak, peak_time, half_area_time, onset = np.full((4, len(heights)), np.nan)
    in_window = heights[:, inside]
    is_known = np.isfinite(in_window).all(axis=1)

    has_area = is_known & (in_window > 0).any(axis=1)
    if has_area.any():
        half_area_time[has_area] = _half_area_times(np.maximum(in_window[has_area], 0), times[inside])

    middle = in_window[:, 1:-1]
    is_peak = (middle > in_window[:, :-2]) & (middle >= in_window[:, 2:]) & (middle > 0)
    rows = np.flatnonzero(is_known & is_peak.any(axis=1))
    if len(rows):
        places = inside[1 + np.where(is_peak, middle, 0)[rows].argmax(axis=1)]
        peak[rows], peak_time[rows] = sign * heights[rows, places], times[places]
        onset[rows] = _first_crossings(heights[rows], times, inside[0], heights[rows, places] / 2)
    return Latencies(peak, peak_time, half_area_time, onset)


def _half_area_times(heights: Float, times: Float) -> Float:
    """Return the times (courses,) that halve the areas under heights (courses, times)."""
    areas = np.cumsum(heights, axis=1) - heights / 2  # up to the middle of each sample
    halves = heights.sum(axis=1) / 2
    return np.nan_to_num(_first_crossings(areas, times, 0, halves), nan=times[0])


def _first_crossings(courses: Float, times: Float, start: int, levels: Float) -> Float:
    """Return when each course first rises through its level. If it is above it at `start`, that was earlier.

    courses: (courses, times). levels, result: (courses,).
    """
    samples = np.arange(len(times))
    first = start + np.argmax(courses[:, start:] >= levels[:, None], axis=1)
    is_below = (courses < levels[:, None]) & (samples < first[:, None])
    rows = np.flatnonzero(is_below.any(axis=1))
    last = np.where(is_below, samples, 0).max(axis=1)[rows]
    before, after = courses[rows, last], courses[rows, last + 1]
    crossings = np.full(len(courses), np.nan)
    crossings[rows] = times[last] + (levels[rows] - before) / (after - before) * np.diff(times)[last]
    return crossings
