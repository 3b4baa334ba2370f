"""One participant's tests of contrasts between spectra, with whole stretches of a condition as the units."""

from dataclasses import dataclass

import numpy as np

from bids_app.group.measures import Values
from bids_app.inference.participant import OwnTests
from bids_app.numerics.arrays import Bool, Float, Int, true_spans
from bids_app.numerics.inference.block_flips import contrast_parts, effective_blocks
from bids_app.numerics.signal.spectra import welch
from bids_app.preprocess.signal import Signal
from bids_app.settings import Contrasts

BLOCKS = 20
_BINS_PER_OCTAVE = 4


@dataclass(frozen=True)
class BlockSpectra:
    """Of one condition."""

    sums: Float
    """(blocks, channels, frequencies): what each block adds to the mean of the windows' dB."""
    counts: Int
    """(blocks,), of the windows."""

    @classmethod
    def of(
        cls, signal: Signal, starts: Int, length: int, n_fft: int, cuts: Int, kept: Bool
    ) -> "BlockSpectra":
        """starts: (windows,). cuts: the first sample (blocks,) of each block. kept: (frequencies,)."""
        blocks = np.searchsorted(cuts, starts, "right") - 1
        sums = np.zeros((len(cuts), len(signal.data), kept.sum()))
        for block in np.unique(blocks):
            own = starts[blocks == block]
            typical = welch(signal.data, signal.rate, own, length, n_fft, geometric=True)[1]
            sums[block] = 10 * np.log10(typical[:, kept]) * len(own) / len(starts)
        return cls(sums, np.bincount(blocks, minlength=len(cuts)))


def block_starts(times: list[Bool]) -> Int:
    """(blocks,) samples. No stretch is cut, since its windows share its state. times: (samples,) masks."""
    stretches = np.unique(np.concatenate([[0], *(true_spans(mask)[:, 0] for mask in times)]))
    return np.array([own[0] for own in np.array_split(stretches, min(BLOCKS, len(stretches)))])


def test_contrasts(
    spectra: dict[str, BlockSpectra], frequencies: Float, contrasts: Contrasts, tests: OwnTests
) -> None:
    """In quarters of an octave, since one frequency is noisy, and high ones would outnumber the rest."""
    _, first, bins = np.unique(
        np.floor(_BINS_PER_OCTAVE * np.log2(frequencies)), return_index=True, return_inverse=True
    )
    for name, weights in contrasts.items():
        counts = np.array([spectra[part].counts for part in weights])
        binned = [np.add.reduceat(spectra[part].sums, first, axis=2) / np.bincount(bins) for part in weights]
        parts = contrast_parts(list(weights.values()), binned, counts)
        values = Values(parts.sum(axis=0)[:, bins, None], "dB", counts.sum(axis=1).min(), frequencies)
        if tests.can_test(name, values, min(map(effective_blocks, counts))):
            tests.add_binned(name, values, parts, bins)
