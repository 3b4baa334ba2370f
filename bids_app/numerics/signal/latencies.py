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
    for row, course in enumerate(heights):
        in_window = course[inside]
        if not np.isfinite(in_window).all():
            continue
        half_area_time[row] = _half_area_time(np.maximum(in_window, 0), times[inside])
        middle = in_window[1:-1]
        is_peak = (middle > in_window[:-2]) & (middle >= in_window[2:]) & (middle > 0)
        if is_peak.any():
            index = inside[1 + np.where(is_peak, middle, 0).argmax()]
            peak[row], peak_time[row] = sign * course[index], times[index]
            onset[row] = _first_crossing(course, times, inside[0], course[index] / 2)
    return Latencies(peak, peak_time, half_area_time, onset)


def _half_area_time(heights: Float, times: Float) -> float:
    area = np.cumsum(heights) - heights / 2  # up to the middle of each sample
    return float(np.interp(heights.sum() / 2, area, times)) if heights.any() else np.nan


def _first_crossing(course: Float, times: Float, start: int, level: float) -> float:
    """Return when a course first rises through a level. If it is above it at `start`, that was earlier."""
    first = start + int(np.argmax(course[start:] >= level))
    below = np.flatnonzero(course[:first] < level)
    if not len(below):
        return np.nan
    step = slice(below[-1], below[-1] + 2)
    return float(np.interp(level, course[step], times[step]))
