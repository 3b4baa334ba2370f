"""Lets a pass over a signal that lies in a file keep little of it in memory."""

import mmap

import numpy as np

from bids_app.numerics.arrays import Float


def release(array: Float) -> None:
    """Hand the pages of a file-backed array, of any shape, back to the system. Its contents stay on disk."""
    base = array.base
    while isinstance(base, np.ndarray):
        base = base.base
    if isinstance(base, SharedMap) and hasattr(base, "madvise"):
        base.madvise(mmap.MADV_DONTNEED)


class SharedMap(mmap.mmap):
    """A map of our own making. A caller's may be private, and would lose its changes with its pages."""
