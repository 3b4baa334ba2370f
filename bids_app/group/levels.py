"""One measure at each level of a design, and fitting the design's model to it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bids_app.dataset.tables import MISSING
from bids_app.group.design import Design
from bids_app.group.measures import Measure
from bids_app.group.stack import Stack
from bids_app.inference.group import testable_channels, why_untestable
from bids_app.numerics.arrays import Bool, Float, Int, batches
from bids_app.numerics.inference.linear_model import Effects, fit_effects
from bids_app.numerics.inference.residual_flips import ResidualFlips

_PART_VALUES = 2**22


class Levels:
    """One measure of a design's participants, who have a value only where they have it at every repeat."""

    def __init__(self, design: Design, measure: Measure, stack: Stack) -> None:
        self.design, self.measure, self.name = design, measure, measure.name
        self.data = stack.data.reshape(len(design.labels), len(design.repeats), stack.data.shape[1], -1)
        """(participants, repeated levels, channels, frequencies × times)."""
        for values in np.moveaxis(self.data, 2, 0):
            np.copyto(values, np.nan, where=~np.isfinite(values).all(axis=1, keepdims=True))
        self.stack = replace(stack, data=self.data[:, 0].reshape(-1, *stack.data.shape[1:]))
        """At the first repeated level, which shows the axes and who has which channel."""
        self.has_measure = np.asarray(self.stack.present.any(axis=1))
        self.channels = design.cohort.channels if stack.by_channel else [MISSING]

    @cached_property
    def shared_channels(self) -> Bool:
        """(channels,): where every group has at least two people."""
        groups = self.design.model.groups
        counts = [self.stack.present[groups == group].sum(axis=0) for group in np.unique(groups)]
        return np.min(counts, axis=0) >= 2

    def why_untestable(self, neighbours: Bool, signs: Float) -> list[str]:
        """For each channel, why no corrected test could reject there; empty where one could.

        neighbours: (channels, channels). signs: (labelings, those who have the measure).
        """
        testable = testable_channels(self.design.cohort, self.stack) & self.shared_channels
        return why_untestable(self.stack.present[self.has_measure] & testable, neighbours, signs, tail=0)

    def fit(self, values: Float) -> Effects:
        """values: (participants, repeated levels, points)."""
        return fit_effects(self.design.model, self.design.responses(values))

    def flips(self) -> ResidualFlips:
        """For those who have the measure, at the channels that enough have."""
        testable = testable_channels(self.design.cohort, self.stack)
        n_responses = max(len(self.design.repeats) - 1, 1)
        responses = np.full((self.has_measure.sum(), n_responses, *self.data.shape[2:]), np.nan, np.float32)
        for channel in np.flatnonzero(testable):
            responses[:, :, channel] = self.design.responses(self.data[self.has_measure, :, channel])
        return ResidualFlips(self.design.model[self.has_measure], responses.reshape(*responses.shape[:2], -1))

    def cluster_means(self, labels: Int, n_clusters: int) -> Float:
        """labels: (channels, frequencies, times). Returns (participants, repeated levels, first clusters)."""
        labels = labels.reshape(self.data.shape[2:])
        sums, counts = np.zeros((2, *self.data.shape[:2], n_clusters))
        for channel, of_points in enumerate(labels):
            inside = (of_points >= 0) & (of_points < n_clusters)
            membership = (of_points[inside, None] == np.arange(n_clusters)).astype(float)
            values = self.data[:, :, channel, inside]
            sums += np.nan_to_num(values) @ membership
            counts += np.isfinite(values) @ membership
        return sums / np.where(counts > 0, counts, np.nan)

    def in_parts(self) -> list[Float]:
        """Views (participants, repeated levels, points) of a few channels each, so that copies stay small."""
        n_channels = max(_PART_VALUES // self.data[:, :, 0].size, 1)
        parts = [self.data[:, :, part] for part in batches(self.data.shape[2], n_channels)]
        return [part.reshape(*part.shape[:2], -1) for part in parts]
