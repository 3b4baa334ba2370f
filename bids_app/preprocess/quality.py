"""The record of what cleaning did, which is saved with every result."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.derivatives.result import Result, Table
from bids_app.numerics.arrays import Float
from bids_app.numerics.signal.spectra import welch, window_starts
from bids_app.preprocess.mains import WINDOW
from bids_app.preprocess.scratch import release
from bids_app.preprocess.signal import Signal

_COLUMNS = {
    "what": "channel, component or time.",
    "name": "The channel's name, the component's kind, or the seconds removed.",
    "reason": "Why it was removed.",
    "action": "What took its place: interpolated, dropped, subtracted or masked.",
}
_DESCRIBED = {
    "line": "line frequency",
    "reference": "reference",
    "lowpass": "low-pass",
    "rate": "sampling rate",
    "centres": "frequencies of power",
}


@dataclass
class Quality:
    steps: dict[str, Any] = field(default_factory=dict)
    """The settings as they were resolved."""
    removed: list[tuple[str, str, str, str]] = field(default_factory=list)
    arrays: dict[str, Float] = field(default_factory=dict)

    def with_steps(self, **steps: Any) -> "Quality":
        return replace(self, steps=self.steps | steps)

    def attach(self, result: Result) -> Result:
        table = Table(pd.DataFrame(self.removed, columns=list(_COLUMNS)), "What cleaning removed.", _COLUMNS)
        return replace(
            result,
            tables={**result.tables, "cleaning": table},
            arrays={**result.arrays, **{f"cleaning/{name}": array for name, array in self.arrays.items()}},
            details={**result.details, "cleaning": self.steps},
        )


def pooled_steps(everyone: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The first participant's steps, and under `varying` what "auto" resolved otherwise for another."""
    if not everyone:
        return None
    varying = [
        name for key, name in _DESCRIBED.items() if any(s.get(key) != everyone[0].get(key) for s in everyone)
    ]
    if len({"components" in steps for steps in everyone}) > 1:
        varying.append("use of ICA")
    return everyone[0] | {"varying": varying}


def outline(frequencies: Float, density: Float) -> Float:
    """Rows of frequency, and of the 10th, 50th and 90th percentile over channels."""
    return np.vstack([frequencies, np.percentile(density, [10, 50, 90], axis=0)])


def cleaned_spectrum(signal: Signal) -> Float | None:
    length = round(WINDOW * signal.rate)
    starts = window_starts(signal.timeline.spans(signal.valid), length)
    if not len(starts):
        return None
    spectrum = welch(signal.data, signal.rate, starts[:: len(starts) // 60 + 1], length)
    release(signal.data)
    return outline(*spectrum)
