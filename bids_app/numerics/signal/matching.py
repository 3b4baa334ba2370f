"""Finds a short signal in a long one."""

import numpy as np
import scipy

from bids_app.numerics.arrays import Float


def best_match(probe: Float, samples: Float) -> float:
    """Return the largest Pearson correlation of a probe (n,) with any n successive samples (samples,)."""
    probe, samples, n = probe - probe.mean(), samples - samples.mean(), len(probe)
    sums, squares = (np.cumsum(np.append(0, values)) for values in (samples, samples**2))
    spread = (squares[n:] - squares[:-n] - (sums[n:] - sums[:-n]) ** 2 / n) * (probe @ probe)
    varies = spread > 1e-6 * spread.max()
    products = scipy.signal.oaconvolve(samples, probe[::-1], "valid")
    return float(np.max(products[varies] / np.sqrt(spread[varies]), initial=0))
