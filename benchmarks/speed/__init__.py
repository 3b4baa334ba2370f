"""Each job beside its peer, in one run, on the same data and one thread, with their answers compared."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Row:
    job: str
    ours: float
    """Seconds."""
    peer: float
    target: float | None
    difference: float
    """The largest, relative to the largest value."""
    tolerance: float

    def __post_init__(self) -> None:
        if not self.difference <= self.tolerance:
            raise AssertionError(f"{self.job}: the answers differ by {self.difference:.2g}.")

    def __str__(self) -> str:
        ratio = self.peer / self.ours
        verdict = f"{self.target:g}×{'' if ratio >= self.target else ', missed'}" if self.target else ""
        return (
            f"| {self.job} | {self.ours:.3g} s | {self.peer:.3g} s | {ratio:.3g}× | {verdict} | "
            f"{self.difference:.0e} |"
        )


def timed(function: Callable[[], Any], budget: float = 3.0) -> tuple[float, Any]:
    """The best of as many runs as fit the budget, so that compiling and warm-up count for neither side."""
    times: list[float] = []
    while sum(times) < budget and len(times) < 30:
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return min(times), value


def paired(ours: Callable[[], Any], peer: Callable[[], Any], pairs: int = 7) -> tuple[float, float]:
    """The seconds of the pair of runs whose ratio is the median, for a peer whose time varies much."""
    times = [(timed(ours, 0.3)[0], timed(peer, 1e-9)[0]) for _ in range(pairs)]
    return sorted(times, key=lambda pair: pair[1] / pair[0])[pairs // 2]


def difference(ours: Any, theirs: Any) -> float:
    return float(np.abs(np.asarray(ours) - theirs).max() / np.abs(theirs).max())
