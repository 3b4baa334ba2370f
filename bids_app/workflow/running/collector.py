"""Tunes Python's garbage collector in the processes that are ours: the command's and the workers'."""

import atexit
import gc


def spare_the_collector() -> None:
    """The libraries make many objects as they load, which it would inspect again and again, and at exit."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
