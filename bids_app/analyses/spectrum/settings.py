"""The keys of a `spectrum` analysis."""

from typing import Annotated

from pydantic import Field

from bids_app.analyses.settings import Analysis
from bids_app.settings import Band


class Spectrum(Analysis):
    segment: Annotated[float, Field(strict=True, ge=0.25, le=60)] = 4.0
    """The length of Welch's windows, which overlap by half."""
    range: Band = (0.5, 90.0)
    """The frequencies to save, as far as the recording holds them."""
    alpha_band: Band = (7.0, 13.0)
    """Where to look for the alpha peak."""
    min_channels: Annotated[int, Field(strict=True, ge=1)] = 3
    """How many channels must show a peak."""
