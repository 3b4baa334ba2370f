"""The value types and grids of the methods that use wavelets."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from bids_app.errors import Unsupported, UsageError
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.signal.filters import PASSBAND
from bids_app.results import Notes

DEFAULT_FREQUENCIES = tuple(np.geomspace(3, 40, 20).round(2).tolist())
_MOST_TIMES = 5000

Frequencies = Annotated[
    tuple[Annotated[float, Field(strict=True, ge=0.1, le=5000)], ...],
    Field(min_length=1, max_length=500),
    AfterValidator(lambda values: tuple(sorted(set(values)))),
]
Cycles = Annotated[float, Field(strict=True, ge=1, le=100)]
Step = Annotated[float, Field(strict=True, ge=0.001, le=10)]


def time_grid(window: tuple[float, float], step: float) -> Float:
    """Return the multiples (times,) of the step within the window, all in s."""
    first = np.ceil(window[0] / step - 1e-6)
    last = np.floor(window[1] / step + 1e-6)
    if not 1 <= last - first < _MOST_TIMES:
        raise UsageError(f"The window must hold from 2 to {_MOST_TIMES} steps.", "Change 'window' or 'step'.")
    return np.round(np.arange(first, last + 1) * step, 9)


def below_nyquist(frequencies: Float, cycles: Float | float, rate: float, notes: Notes) -> Bool:
    """Mark which wavelets (frequencies,) lie far enough below Nyquist. frequencies and rate are in Hz."""
    usable = frequencies * (1 + 1 / cycles) <= PASSBAND * rate
    if not usable.any():
        raise Unsupported(f"These frequencies are too high for data at {rate:g} Hz.", "Ask for lower ones.")
    if not usable.all():
        notes.add("methods.near-nyquist", np.sum(~usable), highest=frequencies[usable][-1])
    return usable
