"""The agreement of repeated measurements."""

import numpy as np
from scipy import special

from bids_app.numerics.arrays import Float


def intraclass_correlation(values: Float) -> tuple[float, float, float]:
    """Return the ICC of values (participants, sessions), and the ends of its 95 % confidence interval.

    It is the absolute agreement of single measurements in a two-way model: ICC(A,1) of McGraw and Wong
    (1996), or ICC(2,1) of Shrout and Fleiss (1979). It is NaN if the participants do not differ.
    """
    n, k = values.shape
    centred = values - values.mean()
    people, sessions = centred.mean(axis=1), centred.mean(axis=0)
    of_people = k * np.sum(people**2) / (n - 1)
    of_sessions = n * np.sum(sessions**2) / (k - 1)
    of_error = np.sum((centred - people[:, None] - sessions) ** 2) / ((n - 1) * (k - 1))
    if of_people <= 1e-20 * np.mean(values**2):
        return np.nan, np.nan, np.nan
    icc = (of_people - of_error) / (of_people + (k - 1) * of_error + k * (of_sessions - of_error) / n)
    if icc > 1 - 1e-12:
        return 1.0, 1.0, 1.0

    session_part = k * icc * of_sessions
    error_part = (n * (1 + (k - 1) * icc) - k * icc) * of_error
    df = (k - 1) * (session_part + error_part) ** 2 / (session_part**2 + error_part**2 / (n - 1))
    ratios = np.array([1 / special.fdtri(n - 1, df, 0.975), special.fdtri(df, n - 1, 0.975)])
    noise = k * of_sessions + (k * n - k - n) * of_error
    low, high = n * (ratios * of_people - of_error) / (noise + n * ratios * of_people)
    return float(icc), float(low), float(high)
