"""What `coupling` stores."""

from dataclasses import dataclass

from bids_app.results import Details


@dataclass(frozen=True)
class CouplingDetails(Details):
    conditions: list[str]
    contrasts: dict[str, dict[str, float]]
    seconds: float
    """Is the length of a segment."""
    phase_bands: list[list[float]]
    """Gives the edges in Hz of each slow band."""
    amplitude_widths: list[float]
    """Gives for each slow band how wide the fast bands are, in Hz."""
