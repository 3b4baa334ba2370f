"""One participant's tests of contrasts between spectra, with whole stretches of a condition as the units."""

from dataclasses import dataclass

import numpy as np

from bids_app.inference.participant import BlockTests
from bids_app.numerics.arrays import Bool, Float, Int, true_spans
from bids_app.numerics.inference.block_flips import contrast_parts, effective_blocks
from bids_app.numerics.signal.spectra import welch
from bids_app.preprocess.signal import Signal
from bids_app.results.cluster_table import ClusterTable
from bids_app.results.labelled import LabelledArray
from bids_app.results.labels import Label
from bids_app.settings import Contrasts

BLOCKS = 20
_BINS_PER_OCTAVE = 4


@dataclass(frozen=True)
class BlockSpectra:
    """The spectra of one condition in each block of time."""

    sums: Float
    """Holds what each block adds to the mean of the windows' dB, (blocks, channels, frequencies)."""
    counts: Int
    """Counts the windows of each block."""

    @classmethod
    def of(
        cls, signal: Signal, starts: Int, length: int, n_fft: int, cuts: Int, kept: Bool
    ) -> "BlockSpectra":
        """Sum the windows with these starts. cuts: each block's first sample. kept: (frequencies,)."""
        blocks = np.searchsorted(cuts, starts, "right") - 1
        sums = np.zeros((len(cuts), len(signal.data), kept.sum()))
        for block in np.unique(blocks):
            windows = starts[blocks == block]
            typical = welch(signal.data, signal.rate, windows, length, n_fft, geometric=True)[1]
            sums[block] = 10 * np.log10(typical[:, kept]) * len(windows) / len(starts)
        return cls(sums, np.bincount(blocks, minlength=len(cuts)))


def block_starts(times: list[Bool]) -> Int:
    """Return each block's first sample. No stretch of the masks is cut, since its windows share its state."""
    stretches = np.unique(np.concatenate([[0], *(true_spans(mask)[:, 0] for mask in times)]))
    return np.array([block[0] for block in np.array_split(stretches, min(BLOCKS, len(stretches)))])


def test_contrasts(
    spectra: dict[Label, LabelledArray], by_block: dict[str, BlockSpectra], contrasts: Contrasts, flips: int
) -> ClusterTable:
    """Test in quarters of an octave, since one frequency is noisy, and high ones would outnumber the rest."""
    tests = BlockTests(len(next(iter(by_block.values())).counts), flips)
    for label, spectrum in spectra.items():
        weights, quarters = contrasts[label.term], np.floor(_BINS_PER_OCTAVE * np.log2(spectrum.frequencies))
        _, first, bins = np.unique(quarters, return_index=True, return_inverse=True)
        counts = np.array([by_block[part].counts for part in weights])
        binned = [np.add.reduceat(by_block[part].sums, first, axis=2) / np.bincount(bins) for part in weights]
        if tests.can_test(label, spectrum, min(map(effective_blocks, counts))):
            tests.add_binned(label, spectrum, contrast_parts(list(weights.values()), binned, counts), bins)
    return tests.table
