"""The table of the individual alpha frequency, which `spectrum` and `sensitivity` both store."""

import numpy as np

from bids_app.results.columns import SHARED_COLUMNS

NO_ALPHA = {"peak_frequency": np.nan, "centre_of_gravity": np.nan, "power": np.nan, "channel": "n/a"}
ALPHA_COLUMNS = SHARED_COLUMNS | {
    "peak_frequency": "The alpha peak, in Hz; n/a if there is none.",
    "centre_of_gravity": "The power-weighted mean frequency of the alpha band, in Hz.",
    "power": "The smoothed spectral density at the best channel's peak, in the signal's unit squared per Hz.",
    "channel": "The channel with the clearest peak.",
    "n_channels": "How many channels show a peak.",
}
