"""Tunes Python's garbage collector in the processes that are ours: the command's and the workers'."""

import atexit
import gc


def spare_the_collector() -> None:
    """Collect garbage rarely, and not at exit, since the libraries make many lasting objects as they load."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
