"""One participant's tests of power and of phase locking, from what each block of time adds to the maps."""

from collections.abc import Mapping

import numpy as np

from bids_app.group.measures import Values
from bids_app.inference.participant import OwnTests
from bids_app.methods.timefrequency.averaging import ChannelAverages
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.inference.block_flips import contrast_parts, effective_blocks
from bids_app.numerics.pages import release
from bids_app.numerics.regression.deconvolution import block_cuts, folds_of_events
from bids_app.numerics.regression.design import Term
from bids_app.preprocess.scratch import Scratch
from bids_app.preprocess.timeline import Onsets, Timeline
from bids_app.results.labels import Quantity
from bids_app.results.result import Map
from bids_app.settings import Contrasts

_BLOCKS = 20


def blocks_of(onsets: Onsets, window: tuple[float, float], timeline: Timeline) -> Int:
    """(trials,): the block of each, counted from zero. Time is cut as for a deconvolution."""
    trials = Term(onsets.samples, timeline.lags(window))
    folds = folds_of_events(trials, block_cuts([trials], len(timeline), _BLOCKS), _BLOCKS)
    return np.unique(folds, return_inverse=True)[1]


class BlockSums:
    """Each block's part in each condition's maps. That is many times the maps, so it may lie in a file."""

    def __init__(
        self, members: dict[str, Bool], blocks: Int, shape: tuple[int, int, int], scratch: Scratch
    ) -> None:
        """members: each condition's (trials,). blocks: (trials,). shape: channels, frequencies and times."""
        self.n_blocks, self._names, self._n_times = int(blocks.max()) + 1, list(members), shape[2]
        self._counts = np.array(
            [np.bincount(blocks[own], minlength=self.n_blocks) for own in members.values()]
        )
        rows, points = self._counts.size, int(np.prod(shape))
        self._roots = scratch.empty(rows, points).reshape(*self._counts.shape, *shape)
        self._phasors = scratch.empty(rows, 2 * points).view(np.complex64).reshape(self._roots.shape)
        self._baselines = np.empty(self._roots.shape[:-1], np.float32)

    def add(self, channel: int, averages: ChannelAverages) -> None:
        """In the averages, the baseline's times follow those that are shown."""
        self._roots[:, :, channel] = averages.block_roots[..., : self._n_times]
        self._phasors[:, :, channel] = averages.block_phasors[..., : self._n_times]
        self._baselines[:, :, channel] = averages.block_roots[..., self._n_times :].mean(axis=-1)
        release(self._roots)
        release(self._phasors)

    def test(self, maps: Mapping[str, Map], contrasts: Contrasts, tests: OwnTests) -> None:
        """A condition's power is tested against its own baseline, which may lie far from the pooled one."""
        for name, weights in ({name: {name: 1.0} for name in self._names} | contrasts).items():
            by_row = {self._names.index(part): weight for part, weight in weights.items()}
            values, blocks = Values.of(maps[name]), min(effective_blocks(self._counts[row]) for row in by_row)
            if tests.can_test(name, values, blocks):
                parts = self._contrast_parts(by_row) if name in contrasts else self._changes(*by_row)
                tests.add(name, values, parts.reshape(self.n_blocks, -1))
                release(self._roots)
        for row, condition in enumerate(self._names):
            name = Quantity.PPC.of(condition)
            if tests.can_test(name, values := Values.of(maps[name]), effective_blocks(self._counts[row])):
                tests.add_locking(name, values, self._phasors[row].reshape(self.n_blocks, -1))
                release(self._phasors)

    def _changes(self, row: int) -> Float:
        """(blocks, channels, frequencies, times): a condition's trials less their baselines."""
        return self._roots[row] - self._baselines[row, ..., None]

    def _contrast_parts(self, weights: dict[int, float]) -> Float:
        """Likewise for a weighted sum of conditions. If the weights leave a level, it is the baseline's."""
        is_difference = np.isclose(sum(weights.values()), 0)
        sums = (self._roots[row] if is_difference else self._changes(row) for row in weights)
        return contrast_parts(list(weights.values()), sums, self._counts[list(weights)])
