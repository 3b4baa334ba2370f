"""Derives the estimates of two independent halves of a recording from the replicates without each block.

A replicate tells how far one block pulls an estimate. The pulls of a half's blocks, summed, say how far that
half lies from the whole. This is exact for a mean. For a regression it is right to first order, and what is
left grows with the square of the halves' imbalance. So the blocks are dealt out such that every condition has
half of its information on each side, even where the conditions alternate from block to block.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from bids_app.numerics.arrays import Bool, Float
from bids_app.planned.estimates import Blocks, Estimate, Scale

_LEAST_SHARE = 0.2
_MOST_LEVERAGE = 0.9
_TOLERANCE = 1e-6
_Df = TypeVar("_Df", float, Float)

NO_BLOCKS = "the result holds no blocks of time for it"
_NOT_DIVISIBLE = "the result does not say how its blocks of time divide into halves"
_OTHER_BLOCKS = "its blocks of time are not those that choose the contacts"
_TOO_FEW = "it lies in too few blocks of time to be split into halves"


def interleaved_half(shares: Float) -> Bool:
    """Mark one of every two neighbouring blocks, so that all conditions are split as evenly as possible.

    shares: (conditions, blocks), of each condition's information. Equal blocks simply alternate. The split
    depends on the design alone, and never on the signal.
    """
    n_blocks = shares.shape[1]
    padded = np.pad(shares, ((0, 0), (0, n_blocks % 2)))
    differences = (padded[:, ::2] - padded[:, 1::2]).T
    signs, imbalance = np.zeros(len(differences)), np.zeros(len(shares))
    for pair, difference in enumerate(differences):  # in order of time, so that no half holds a trend
        signs[pair] = -1 if imbalance @ difference > _TOLERANCE else 1
        imbalance += signs[pair] * difference
    for _ in differences:
        after_swap = imbalance - 2 * signs[:, None] * differences
        pair = int(np.argmin(np.sum(after_swap**2, axis=1)))
        if after_swap[pair] @ after_swap[pair] > imbalance @ imbalance - _TOLERANCE:
            break
        signs[pair], imbalance = -signs[pair], after_swap[pair]
    return np.column_stack([signs > 0, signs < 0]).ravel()[:n_blocks]


def has_same_blocks(estimate: Estimate, blocks: Blocks) -> bool:
    """Return whether an estimate's time was cut into these blocks."""
    if estimate.blocks is None:
        return False
    return estimate.blocks.partition == blocks.partition and len(estimate.blocks.shares) == len(blocks.shares)


def why_indivisible(estimates: Sequence[Estimate], blocks: Blocks | None, half: Bool | None = None) -> str:
    """Say why some estimates cannot be split at these blocks, into any given half, or return ""."""
    for estimate in estimates:
        if estimate.replicates is None:
            return NO_BLOCKS
        if estimate.blocks is None or blocks is None:
            return _NOT_DIVISIBLE
        if not has_same_blocks(estimate, blocks):
            return _OTHER_BLOCKS
        for side in () if half is None else (half, ~half):
            share = estimate.blocks.shares[side].sum()
            if share < _LEAST_SHARE or estimate.blocks.leverages[side].max() > _MOST_LEVERAGE * share:
                return _TOO_FEW
        if not half_df(estimate.df) >= 1:
            return _TOO_FEW
    return ""


def half_df(df: _Df) -> _Df:
    """Return the degrees of freedom of one half's error, given those of the whole."""
    return (df + 1) / 2 - 1


def in_half(data: Float, estimate: Estimate, half: Bool) -> Float:
    """Return one half's values, and then those without each of its blocks, (1 + its blocks, ...).

    data: (1 + blocks, ...), the estimate's values and then its replicates. half: (blocks,).
    """
    assert estimate.blocks is not None
    shape = (-1, *[1] * (data.ndim - 1))
    shares, leverages = estimate.blocks.shares.reshape(shape), estimate.blocks.leverages.reshape(shape)
    pulls = (1 - leverages) * (data[0] - data[1:])
    pulls -= shares * pulls.sum(axis=0)
    share, pull = shares[half].sum(), pulls[half].sum(axis=0)
    residuals = pulls[half] - shares[half] * pull / share
    # Power takes the half's exact mean, which is positive. Else each half lies equally far from the whole,
    # which leaves them as independent, and makes their mean the whole's.
    divisor = np.sqrt(share * (1 - share)) if estimate.scale is Scale.LINEAR else share
    values = data[0] + pull / divisor
    changes = residuals / (share - leverages[half])
    if estimate.scale is Scale.LINEAR:
        changes *= np.sqrt(2 * share)  # each then has twice the whole's variance, whatever its share
    return np.concatenate([values[None], values - changes])
