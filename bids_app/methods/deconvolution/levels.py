"""Gives each block of time an intercept, where the model's terms follow the course of the recording.

With one intercept for a run, a kernel takes up the difference between the level of the signal around its
events and that in the rest of the run. Power and unfiltered voltage drift, so a condition that fills one part
of the run would seem to evoke a response.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from bids_app.methods.deconvolution.model import Response
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.inference.sequence import comes_in_blocks, stretch_numbers
from bids_app.numerics.regression.collinearity import orthonormal

_NOTABLE_TREND = 2.5  # SDs; a false alarm costs only the time of a further fit


def needs_local_levels(responses: list[Response], valid: Bool, runs: Int) -> bool:
    """Return whether conditions come in blocks, or a term or predictor changes over its runs.

    valid, runs: (samples,).
    """
    if len(condition_changes(responses, runs)):
        return True
    places = [_places_in_runs(response.onsets.samples, valid, runs) for response in responses]
    trends = []
    for response, at in zip(responses, places, strict=True):
        trends.append(at.mean() * np.sqrt(len(at)))
        centred = response.predictors.values - response.predictors.values.mean(axis=0)
        trends += list(at @ orthonormal(centred))
    for first, second in combinations(places, 2):
        trends.append((first.mean() - second.mean()) / np.sqrt(1 / len(first) + 1 / len(second)))
    return bool(np.max(np.abs(trends)) > _NOTABLE_TREND)


def local_levels(responses: list[Response], cuts: Int, runs: Int) -> Int:
    """Label the (samples,) by their intercept, which changes at the cuts, with the run and the condition."""
    starts = np.zeros(len(runs) + 1, np.int32)
    starts[np.clip(np.concatenate([cuts, condition_changes(responses, runs)]), 0, len(runs))] = 1
    starts[np.flatnonzero(np.diff(runs)) + 1] = 1
    return np.cumsum(starts[:-1], dtype=np.int32)


def condition_changes(responses: list[Response], runs: Int) -> Int:
    """Return the samples within runs at which one block of a condition gives way to another."""
    changes = [np.empty(0, int)]
    for centres, conditions in _sequences(responses):
        order = np.argsort(centres, kind="stable")
        centres, conditions = centres[order], conditions[order]
        if comes_in_blocks(conditions):
            in_one_run = np.diff(runs.take(centres, mode="clip")) == 0
            last = np.flatnonzero(in_one_run & (np.diff(stretch_numbers(conditions)) > 0))
            changes.append((centres[last] + centres[last + 1]) // 2)
    return np.unique(np.concatenate(changes))


def _sequences(responses: list[Response]) -> Iterator[tuple[Int, np.ndarray]]:
    """Yield the middles of some events' windows and their conditions, for each factor and pair of terms."""
    centres = [response.onsets.samples + response.lags[len(response.lags) // 2] for response in responses]
    for response, middles in zip(responses, centres, strict=True):
        for factor in response.predictors.references:
            yield middles, response.events.labels(factor)
    for first, second in combinations(centres, 2):
        yield np.concatenate([first, second]), np.repeat([0, 1], [len(first), len(second)])


def _places_in_runs(samples: Int, valid: Bool, runs: Int) -> Float:
    """Return how late each event is in its run's valid time. Evenly spread events have mean 0 and SD 1."""
    samples = np.clip(samples, 0, len(valid) - 1)
    counts = np.bincount(runs[valid], minlength=runs.max() + 1)
    earlier = (np.cumsum(counts) - counts)[runs[samples]]
    shares = (np.cumsum(valid)[samples] - earlier) / np.maximum(counts[runs[samples]], 1)
    return (shares - 0.5) * np.sqrt(12)
