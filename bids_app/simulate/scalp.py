"""Scalp EEG: correlated 1/f background, blinks, and sources with smooth topographies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_app.anatomy.montages import montage_positions
from bids_app.numerics.arrays import Float
from bids_app.simulate.signals import add_responses, bump, pink_noise

_NAMES = (
    "Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 AF4 "
    "Fp2 Fz Cz"
)


@dataclass(frozen=True)
class Cap:
    names: tuple[str, ...] = tuple(_NAMES.split())

    @cached_property
    def positions(self) -> Float:
        """Return the electrodes' positions (channels, 3), in mm on fsaverage."""
        return np.array([place(name) for name in self.names])

    def around(self, centre: Float, width: float = 45.0) -> Float:
        """Return a topography (channels, 1) that is 1 at a centre (3,) and fades over `width`, in mm."""
        return bump(np.linalg.norm(self.positions - centre, axis=1), 0, width)[:, None].astype(np.float32)

    def background(self, rng: np.random.Generator, samples: int) -> Float:
        """Draw spatially correlated 1/f noise (channels, samples) in volts, of about 10 µV."""
        centres = self.positions[rng.integers(len(self.names), size=40)] + rng.normal(0, 15, (40, 3))
        mixing = np.hstack([self.around(centre, 55) for centre in centres])
        mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
        brain_noise = 10e-6 * mixing @ pink_noise(rng, (40, samples), 1.3)
        return brain_noise + 1.5e-6 * pink_noise(rng, (len(self.names), samples))

    def add_blinks(self, volts: Float, rate: float, rng: np.random.Generator) -> None:
        """Add a blink every five seconds on average to volts (channels, samples), in place."""
        seconds = volts.shape[1] / rate
        field = np.exp(-np.linalg.norm(self.positions - place("Fpz"), axis=1) / 45)[:, None]
        onsets = rng.uniform(0, seconds, int(seconds / 5))
        blink = 300e-6 * field * bump(np.arange(0, 0.6, 1 / rate), 0.3, 0.07)
        add_responses(volts, rate, onsets, blink)


def place(name: str) -> Float:
    """Return the position (3,) of a 10-05 electrode, in mm on fsaverage."""
    return montage_positions("fsaverage_1005")[name.casefold()]
