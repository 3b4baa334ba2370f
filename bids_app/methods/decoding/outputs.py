"""What `decoding` stores."""

from dataclasses import dataclass

from bids_app.results import Details


@dataclass(frozen=True)
class DecodingDetails(Details):
    classes: list[str]
    """Names the classes. A number has none."""
    counts: list[int]
    """Counts the trials of each class."""
    chance: float
    folds: int
    fold_kind: str
    """Is "runs" or "blocks"."""
    removed: list[str]
    """Names the terms whose responses were taken out."""
    eyes: list[str]
    """Names the channels or components that stand for the eyes, if there are any."""
