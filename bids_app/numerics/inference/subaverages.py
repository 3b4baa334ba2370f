"""Peaks and latencies of a group, from averages that each leave out one participant.

One person's time course is mostly too noisy for a latency, and an average is not. The subaverages' values
vary n - 1 times less than the people's would (Ulrich and Miller, 2001). Stretching them by that factor gives
a value for each person (Smulders, 2010), whose ordinary t and F are the corrected ones.

A jackknife needs a measure that changes smoothly with the data. Leaving out one person seldom moves a peak to
another sample, or off the ripple of noise that it sits on, so its error would come out far too small. Hence
the subaverages are smoothed for the peak's time, which is interpolated too, and slightly for the onset.
"""

from dataclasses import fields

import numpy as np
from scipy import ndimage

from bids_app.numerics.arrays import Float, Int, within
from bids_app.numerics.signal.latencies import Latencies, find_latencies

_PEAK_SMOOTHING, _ONSET_SMOOTHING = 1 / 6, 1 / 16
"""Are the SDs of the Gaussians that smooth a course for those two times, as shares of its peak's width."""


def jackknifed_latencies(
    courses: Float, groups: Int, times: Float, window: tuple[float, float], sign: int
) -> Latencies:
    """Return each participant's peak and latencies, (participants, cells), from their group's subaverages.

    courses: (participants, cells, times). groups: (participants,). Where one subaverage lacks a value, its
    whole group has NaN in that cell.
    """
    names = [field.name for field in fields(Latencies)]
    individual = {name: np.full(courses.shape[:2], np.nan) for name in names}
    width = _peak_width(courses.mean(axis=0), times, window, sign)
    for group in np.unique(groups):
        members = courses[groups == group]
        n = len(members)
        if n < 2:
            continue
        subaverages = ((members.sum(axis=0) - members) / (n - 1)).reshape(-1, len(times))
        found = vars(find_latencies(subaverages, times, window, sign))
        smooth = ndimage.gaussian_filter1d(subaverages, _ONSET_SMOOTHING * width, mode="nearest")
        found["onset"] = find_latencies(smooth, times, window, sign).onset
        smooth = ndimage.gaussian_filter1d(subaverages, _PEAK_SMOOTHING * width, mode="nearest")
        found["peak_time"] = _interpolated_peak_times(smooth, times, window, sign)
        for name in names:
            values = found[name].reshape(n, -1)
            individual[name][groups == group] = n * values.mean(axis=0) - (n - 1) * values
    return Latencies(**individual)


def _peak_width(courses: Float, times: Float, window: tuple[float, float], sign: int) -> float:
    """Return the width at half height, in samples of the window, of the narrowest peak of (cells, times)."""
    found, widths = find_latencies(courses, times, window, sign), []
    for course, peak, peak_time in zip(courses, found.peak, found.peak_time, strict=True):
        if np.isfinite(peak):
            stretches = ndimage.label((course / peak > 0.5) & within(times, window))[0]
            widths.append(np.sum(stretches == stretches[np.abs(times - peak_time).argmin()]))
    return float(min(widths, default=1))


def _interpolated_peak_times(courses: Float, times: Float, window: tuple[float, float], sign: int) -> Float:
    """Return for each of (courses, times) the vertex of a parabola through the three samples at its peak."""
    peak_times = find_latencies(courses, times, window, sign).peak_time
    nearest = np.abs(times - np.nan_to_num(peak_times)[:, None]).argmin(axis=1).clip(1, len(times) - 2)
    before, at, after = (courses[np.arange(len(courses)), nearest + step] for step in (-1, 0, 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        shift = (before - after) / (2 * (before - 2 * at + after))
    vertices = times[nearest] + shift * (times[nearest + 1] - times[nearest - 1]) / 2
    return np.where(np.isfinite(peak_times), vertices, np.nan)
