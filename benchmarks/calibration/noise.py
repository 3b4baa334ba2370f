"""The noise of the null studies."""

import numpy as np

from bids_app.numerics.arrays import Bool, Float
from bids_app.simulate.signals import pink_noise


def chain(channels: int) -> Bool:
    return np.abs(np.subtract.outer(np.arange(channels), np.arange(channels))) == 1


def correlated_noise(rng: np.random.Generator, channels: int, samples: int) -> Float:
    """1/f noise that neighbouring channels share, at a level that differs between participants."""
    sources = pink_noise(rng, (channels + 1, samples))
    return (sources[1:] + sources[:-1]) * np.float32(np.exp(rng.normal(0, 0.4)) / 2**0.5)
