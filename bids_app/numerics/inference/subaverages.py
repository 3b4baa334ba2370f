"""Peaks and latencies of a group, from averages that each leave out one participant.

One person's time course is mostly too noisy for a latency, and an average is not. The subaverages' values
vary n - 1 times less than the people's would (Ulrich and Miller, 2001). Stretching them by that factor gives
a value for each person (Smulders, 2010), whose ordinary t and F are the corrected ones.
"""

from dataclasses import fields

import numpy as np

from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.signal.latencies import Latencies, find_latencies


def jackknifed_latencies(
    courses: Float, groups: Int, times: Float, window: tuple[float, float], sign: int
) -> Latencies:
    """Return each participant's peak and latencies, (participants, cells), from their group's subaverages.

    courses: (participants, cells, times). groups: (participants,). Where one subaverage lacks a value, its
    whole group has NaN in that cell.
    """
    names = [field.name for field in fields(Latencies)]
    individual = {name: np.full(courses.shape[:2], np.nan) for name in names}
    for group in np.unique(groups):
        members = courses[groups == group]
        n = len(members)
        if n < 2:
            continue
        subaverages = ((members.sum(axis=0) - members) / (n - 1)).reshape(-1, len(times))
        found = vars(find_latencies(subaverages, times, window, sign))
        found["peak_time"] = _between_samples(subaverages, times, found["peak_time"])
        for name in names:
            values = found[name].reshape(n, -1)
            individual[name][groups == group] = n * values.mean(axis=0) - (n - 1) * values
    return Latencies(**individual)


def _between_samples(courses: Float, times: Float, peak_times: Float) -> Float:
    """Move the peak of each of courses (courses, times) to the vertex of a parabola through three samples.

    Leaving out one person seldom moves a peak by a whole sample, so its error would mostly come out as zero.
    """
    nearest = np.abs(times - np.nan_to_num(peak_times)[:, None]).argmin(axis=1).clip(1, len(times) - 2)
    before, at, after = (courses[np.arange(len(courses)), nearest + step] for step in (-1, 0, 1))
    with np.errstate(invalid="ignore", divide="ignore"):
        shift = (before - after) / (2 * (before - 2 * at + after))
    vertices = times[nearest] + shift * (times[nearest + 1] - times[nearest - 1]) / 2
    return np.where(np.isfinite(peak_times), vertices, np.nan)
