"""The envelopes of a sound in gammatone bands."""

import numpy as np

from bids_app.numerics.arrays import Float
from bids_app.numerics.signal.filters import Filter, filter_array
from bids_app.numerics.signal.wavelets import bank_power

_INNER_RATE = 2000.0
_COMPRESSION = 0.3


def erb_centres(low: float = 150.0, high: float = 8000.0, count: int = 8) -> Float:
    """Frequencies evenly spaced on the ERB scale of Glasberg and Moore (1990)."""
    return (np.geomspace(1 + 0.00437 * low, 1 + 0.00437 * high, count) - 1) / 0.00437


def band_envelopes(sound: Float, rate: float, centres: Float, out_rate: float, lowpass: float = 8.0) -> Float:
    """Compressed Hilbert magnitude (bands, times). The filters are fourth-order gammatones without delay."""
    centre = centres[:, None]
    width = 1.019 * 24.7 * (1 + 0.00437 * centre)

    def response(f: Float) -> Float:
        return 2 / np.square(1 + np.square((f - centre) / width)) * ((f > 0) & (f < rate / 2))

    support = np.clip(np.hstack([centre - 6 * width, centre + 6 * width]), 0, rate / 2)
    inner = min(_INNER_RATE, rate)
    power = bank_power(sound, rate, response, support, 0.1, inner)
    return filter_array(power ** np.float32(_COMPRESSION / 2), inner, Filter(lowpass=lowpass), out_rate)
