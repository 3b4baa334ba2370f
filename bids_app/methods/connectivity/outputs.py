"""What `connectivity` stores."""

from dataclasses import dataclass

from bids_app.results import Details


@dataclass(frozen=True)
class ConnectivityDetails(Details):
    conditions: list[str]
    contrasts: dict[str, dict[str, float]]
    bands: dict[str, list[float]]
    """Gives the edges in Hz of the bands that were measured."""
    seconds: float
    """Is the length of a segment."""
    seeds: dict[str, list[str]] | None = None
    """Names the channels of each seed."""
