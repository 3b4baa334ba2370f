"""What a result keeps of its head model. Reading it imports none of the modelling."""

from dataclasses import dataclass

from bids_app.results.details import Details


@dataclass(frozen=True)
class SourceDetails(Details):
    """Positions are in mm in the frame of the head that was used: x to the right, y forward and z up."""

    source_head: str
    """Either `template` or `own`."""
    source_rank: int
    """How many independent signals the cleaning left."""
    source_electrodes: int
    """How many electrodes contribute, which interpolated ones do not."""
    source_components: int
    source_regularization: float
    source_conductivities: list[float]
    """Those of the scalp, the skull and the brain, in S/m."""
    cap_points: list[list[float]]
    """(electrodes, 3): the aligned electrodes, before each is moved to the nearest place on the scalp."""
    cap_distances: list[float]
    """(electrodes,): how far each then moves."""
    head_outlines: dict[str, dict[str, list[list[float]]]]
    """The closed outline (points, 2) of `scalp` and `inner_skull` in each view: `xy`, `xz` and `yz`."""
