"""What `spectrum` stores."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.derivatives.columns import SHARED_COLUMNS, described
from bids_app.derivatives.details import Details
from bids_app.derivatives.result import Table
from bids_app.group.measures import column
from bids_app.numerics.arrays import Float

BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
NO_ALPHA = {"peak_frequency": np.nan, "centre_of_gravity": np.nan, "power": np.nan, "channel": "n/a"}
read_spectrum = column("spectrum", "power", "")
_ABOUT = {"spectrum": "Welch's spectrum of each channel.", "summary": "Power by band."}
_ALPHA_COLUMNS = SHARED_COLUMNS | {
    "peak_frequency": "The alpha peak, in Hz; n/a if there is none.",
    "centre_of_gravity": "The power-weighted mean frequency of the alpha band, in Hz.",
    "power": "The smoothed spectral density at the best channel's peak, in the signal's unit squared per Hz.",
    "channel": "The channel with the clearest peak.",
    "n_channels": "How many channels show a peak.",
}


@dataclass(frozen=True)
class SpectrumDetails(Details):
    unit: str
    seconds: float
    windows: int | None = None


def alpha_table(rows: pd.DataFrame, about: str = "The individual alpha frequency.") -> Table:
    return Table(rows, about, _ALPHA_COLUMNS)


def spectrum_tables(
    channels: list[str], frequencies: Float, density: Float, unit: str, peaks: Float
) -> dict[str, Table]:
    """density: (channels, frequencies), in unit² per Hz. peaks: (channels,), in Hz."""
    columns = {
        "frequency": "In Hz.",
        "power": f"Spectral density in ({unit})²/Hz; at the group level, the geometric mean.",
        "peak_frequency": "The channel's alpha peak, in Hz; n/a if there is none.",
    }
    summary = pd.DataFrame({"channel": channels, "peak_frequency": peaks})
    for band, (low, high) in BANDS.items():
        inside = (frequencies >= low) & (frequencies < high)
        summary[band] = density[:, inside].mean(axis=1) if inside.any() else np.nan
        columns[band] = f"Mean density from {low} to {high} Hz, in ({unit})²/Hz."
    places = pd.MultiIndex.from_product([channels, frequencies], names=["channel", "frequency"])
    spectrum = places.to_frame().assign(power=density.ravel())
    return described({"spectrum": spectrum, "summary": summary}, _ABOUT, columns)
