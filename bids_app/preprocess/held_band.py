"""Keeps measures within the band of frequencies that all runs of a unit still hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.dataset.passband import narrowest
from bids_app.dataset.recording import Recording
from bids_app.errors import Unsupported
from bids_app.numerics.arrays import Bool, Float, within
from bids_app.results import Notes


@dataclass(frozen=True)
class HeldBand:
    """The narrowest of some runs' passbands, in Hz."""

    low: float = 0.0
    high: float = math.inf
    reason: str = ""
    """Says for a message which files were filtered, and where."""

    @classmethod
    def of(cls, recordings: Sequence[Recording]) -> "HeldBand":
        highpass, lowpass = narrowest(recording.passband for recording in recordings)
        filters: dict[str, list[str]] = {}
        for side, (verb, cutoff) in enumerate([("high-passed", highpass), ("low-passed", lowpass)]):
            if cutoff:
                file = next(one.run.path.name for one in recordings if one.passband[side] == cutoff)
                filters.setdefault(file, []).append(f"{verb} at {cutoff:.4g} Hz")
        reasons = [f"{file} is stated to be {' and '.join(done)}" for file, done in filters.items()]
        return cls(highpass or 0.0, lowpass or math.inf, ", and ".join(reasons))

    def holds(self, frequencies: Float) -> Bool:
        """Mark the frequencies, in Hz, that lie in the band."""
        return within(frequencies, (self.low, self.high))

    def usable(self, centres: Float, cycles: Float | float, notes: Notes) -> Bool:
        """Mark the wavelets (centres,) that lie in the band. Note the others, and raise if none is left."""
        usable = self.holds(centres) & self.holds(centres * (1 + 1 / cycles))
        if not usable.any():
            raise self._refusal(centres[0], centres[-1])
        if not usable.all():
            lowest, highest = centres[usable][[0, -1]]
            notes.add("methods.past-passband", np.sum(~usable), reason=self.reason, low=lowest, high=highest)
        return usable

    def require(self, band: tuple[float, float]) -> None:
        """Raise unless all of a band, in Hz, is held."""
        if not self.holds(np.array(band)).all():
            raise self._refusal(*band)

    def _refusal(self, low: float, high: float) -> Unsupported:
        """Return the error for a measure from `low` to `high` Hz, which the filters have removed."""
        return Unsupported(
            f"{self.reason}, so power from {low:g} to {high:g} Hz cannot be measured.",
            "Measure within that band or, if the statement is wrong, set [recording] highpass or lowpass.",
        )
