"""What a result keeps of its head model. Reading it imports none of the modelling."""

from dataclasses import dataclass

from bids_app.results.details import Details


@dataclass(frozen=True)
class SourceDetails(Details):
    """Positions are in mm in the frame of the head that was used: x to the right, y forward and z up."""

    source_head: str
    """Is either `template` or `own`."""
    source_rank: int
    """Counts the independent signals that the cleaning left."""
    source_electrodes: int
    """Counts the electrodes that contribute, which interpolated ones do not."""
    source_components: int
    source_regularization: float
    source_conductivities: list[float]
    """Gives those of the scalp, the skull and the brain, in S/m."""
    cap_points: list[list[float]]
    """Holds the aligned (electrodes, 3), before each is moved to the nearest place on the scalp."""
    cap_distances: list[float]
    """Says how far each of the (electrodes,) then moves."""
    head_outlines: dict[str, dict[str, list[list[float]]]]
    """Holds the outlines (points, 2) of `scalp` and `inner_skull` in the views `xy`, `xz` and `yz`."""
