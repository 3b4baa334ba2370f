"""What a section of a report is made of, and how numbers are worded in it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_app.derivatives.details import is_group
from bids_app.derivatives.result import Result
from bids_app.notes import counted


@dataclass(frozen=True)
class Finding:
    """A sentence for the top of the report."""

    text: str


@dataclass(frozen=True)
class Remark:
    """A paragraph on how to read the section."""

    text: str


@dataclass(frozen=True)
class Plot:
    name: str
    """Letters and digits, for the file name."""
    caption: str
    figure: Any


@dataclass(frozen=True)
class Listing:
    caption: str
    rows: pd.DataFrame


Item = Finding | Remark | Plot | Listing


def sample_size(result: Result, n: int, noun: str = "trial") -> str:
    return f"n = {counted(n, 'participant' if is_group(result) else noun)}"


def sample_sizes(result: Result, sizes: list[int], noun: str = "trial") -> str:
    """For a figure whose panels may differ in n."""
    largest = sample_size(result, max(sizes), noun)
    return largest if min(sizes) == max(sizes) else largest.replace("= ", f"= {min(sizes)} to ")


def p_text(p: float) -> str:
    return "no test" if np.isnan(p) else "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def corrected_p_text(p: float) -> str:
    return p_text(p) if np.isnan(p) else f"corrected {p_text(p)}"


def strongest(result: Result, values: np.ndarray) -> int:
    """The row of (channels, ...) with the most energy, among those that many of the participants have."""
    energy = np.nansum(np.square(values.reshape(len(values), -1), dtype=float), axis=1)
    if "participants" in result.sensors:
        counts = result.sensors["participants"].to_numpy() * (energy > 0)
        energy *= counts >= counts.max() / 2
    return int(energy.argmax())
