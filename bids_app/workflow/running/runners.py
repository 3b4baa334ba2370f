"""Runs pieces of work in this process, in a pool of processes, or on a Dask cluster."""

import gc
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from typing import Any, Protocol

from joblib.externals.loky import get_reusable_executor

from bids_app.entities import Key
from bids_app.errors import UsageError
from bids_app.numerics.threads import using_threads
from bids_app.version import VERSION
from bids_app.workflow.running.outcome import Outcome, failure
from bids_app.workflow.running.resources import Resources

_CRASHED = (
    "Its process died twice, perhaps for lack of memory. Lower --nprocs or set --mem-mb, and run again."
)
_PATIENCE, _IDLE = 5.0, 60


class Step(Protocol):
    @property
    def key(self) -> Key: ...
    @property
    def name(self) -> str: ...
    def __call__(self) -> list[Outcome]: ...


class LocalRunner:
    """A lone piece of work runs here, with all cores as threads; several share the cores as processes."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._busy = False

    def run(self, steps: Sequence[Step]) -> Iterator[list[Outcome]]:
        workers = min(self._resources.workers, len(steps))
        if workers <= 1:
            yield from (perform(step, self._resources.cores) for step in steps)
            return
        suspects: list[Step] = []
        yield from self._in_pool(steps, workers, suspects)
        for step in suspects:
            yield from self._alone(step)

    def close(self) -> None:
        """Idle workers are kept for a while, since the next level would spend seconds starting new ones."""
        if self._busy:
            self._started().shutdown(kill_workers=True)
            self._busy = False

    def _alone(self, step: Step) -> Iterator[list[Outcome]]:
        """One crash takes down the whole pool, so only those that work suffers alone count against it."""
        for _ in range(2):
            crashed: list[Step] = []
            yield from self._in_pool([step], 1, crashed)
            if not crashed:
                return
        yield [Outcome(step.key, step.name, "failed", _CRASHED, 1)]

    def _in_pool(self, steps: Sequence[Step], workers: int, crashed: list[Step]) -> Iterator[list[Outcome]]:
        waiting = deque(steps)
        threads = max(self._resources.cores // workers, 1)
        running: dict[Any, Step] = {}
        while waiting or running:
            self._busy = True
            try:
                while waiting and len(running) < workers:
                    running[self._started().submit(perform, waiting[0], threads)] = waiting[0]
                    waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    outcomes = future.result()
                    del running[future]
                    yield outcomes
            except BrokenExecutor:
                crashed.extend(running.values() or [waiting.popleft()])
                running.clear()
        self._busy = False

    def _started(self) -> Any:
        """The pool of earlier calls, or a new one if that broke."""
        return get_reusable_executor(
            self._resources.workers, timeout=_IDLE, initializer=_follow, initargs=(os.getpid(),)
        )


class DaskRunner:
    """The workers need this version of unbraid, and the same paths to the data."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise UsageError(
                "--dask-scheduler needs Dask.", "Install it with: pip install distributed"
            ) from None
        try:
            self._client = Client(address, timeout=_PATIENCE, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            cause = f"The Dask scheduler at {address} cannot be reached ({str(error)[:100]})."
            raise UsageError(cause, "Check the address, and that the scheduler is running.") from None

    def run(self, steps: Sequence[Step]) -> Iterator[list[Outcome]]:
        from distributed import as_completed

        futures = {self._client.submit(_perform_remotely, step, VERSION, pure=False): step for step in steps}
        for future in as_completed(futures, loop=self._client.loop):
            step = futures.pop(future)
            try:
                yield future.result()
            except Exception as error:  # the scheduler has given up on it, or is itself gone
                reason = f"The cluster could not run it ({type(error).__name__}: {str(error)[:200]})."
                yield [Outcome(step.key, step.name, "failed", reason, 1)]

    def close(self) -> None:
        self._client.close()


def perform(step: Step, threads: int) -> list[Outcome]:
    try:
        with using_threads(threads):
            return step()
    except Exception as error:
        return [failure(step.key, step.name, error)]


def _perform_remotely(step: Step, version: str) -> list[Outcome]:
    if version != VERSION:
        return [
            failure(
                step.key,
                step.name,
                UsageError(f"A worker has unbraid {VERSION}.", f"Install {version} there."),
            )
        ]
    return perform(step, 1)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the main process, and die with it, so that no orphan goes on writing."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    gc.set_threshold(100_000)  # as the command does for itself
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
