"""Stops a run on SIGTERM, which `docker stop` and schedulers send.

A container's first process ignores the signal unless it has a handler for it.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

TERMINATED = 143
_GRACE_SECONDS = 5  # Docker kills after ten


class Terminated(BaseException):
    """SIGTERM has arrived. As with Ctrl-C, no step may take that for a failure and go on."""


@contextmanager
def stopping_on_sigterm() -> Iterator[None]:
    """Raise `Terminated` on SIGTERM, and end the workers and the validator once the run has tidied up."""
    if threading.current_thread() is not threading.main_thread():  # no other may set a handler
        yield
        return
    earlier = signal.signal(signal.SIGTERM, _stop)
    try:
        yield
    except Terminated:
        _end_children()
        raise
    finally:
        signal.signal(signal.SIGTERM, earlier or signal.SIG_DFL)


def _stop(*_: object) -> None:
    signal.signal(signal.SIGTERM, lambda *_: None)
    deadline = threading.Timer(_GRACE_SECONDS, _exit_now)  # tidying up may wait for a busy thread
    deadline.daemon = True
    deadline.start()
    raise Terminated


def _exit_now() -> None:
    _end_children()
    os._exit(TERMINATED)


def _end_children() -> None:
    import psutil

    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.terminate()
