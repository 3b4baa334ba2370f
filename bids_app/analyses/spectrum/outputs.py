"""What `spectrum` stores."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.analyses.alpha_peak import ALPHA_COLUMNS
from bids_app.derivatives.columns import described
from bids_app.derivatives.details import Details
from bids_app.derivatives.result import Table
from bids_app.group.measures import column
from bids_app.numerics.arrays import Float

BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
read_spectrum = column("spectrum", "power", "")
_ABOUT = {"spectrum": "Welch's spectrum of each channel.", "summary": "Power by band."}


@dataclass(frozen=True)
class SpectrumDetails(Details):
    unit: str
    seconds: float
    windows: int | None = None


def alpha_table(rows: pd.DataFrame) -> Table:
    return Table(rows, "The individual alpha frequency.", ALPHA_COLUMNS)


def spectrum_tables(
    channels: list[str], frequencies: Float, density: Float, unit: str, peaks: Float
) -> dict[str, Table]:
    """density: (channels, frequencies), in unit² per Hz. frequencies and peaks (channels,): in Hz."""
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
