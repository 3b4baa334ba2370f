"""The keys that steer the permutation tests."""

from typing import Annotated, Literal

from pydantic import Field

from bids_app.settings import Settings

Flips = Literal[0] | Annotated[int, Field(strict=True, ge=99, le=100_000)]
Permutations = Annotated[int, Field(strict=True, ge=19, le=1_000_000)]
Probability = Annotated[float, Field(strict=True, gt=0, lt=0.5)]


class ClusterSettings(Settings):
    permutations: Permutations = 1000
    """How many sign flips to draw at the group level."""
    threshold: Probability = 0.05
    """The p-value at which a point joins a cluster."""
    min_neighbours: Annotated[int, Field(strict=True, ge=0, le=20)] | None = None
    """How many neighbouring scalp channels must pass too; by default 1 for `sensitivity`, else 0."""
    tail: Literal["auto", "both", "positive", "negative"] = "auto"
    """Which sign counts as an effect. "auto" is what each method's page says. Comparisons take both."""
    method: Literal["mass", "tfce"] = "mass"
    """Cluster mass, or threshold-free cluster enhancement, which needs no `threshold` or `min_neighbours`."""
    surface_radius: Annotated[float, Field(strict=True, ge=2, le=50)] = 10.0
    """How far a contact's value spreads over the template's surface, in the group's maps."""

    later_keys = ("surface_radius",)

    def tail_or(self, default: int) -> int:
        return {"both": 0, "positive": 1, "negative": -1}.get(self.tail, default)

    def min_neighbours_or(self, default: int) -> int:
        return default if self.min_neighbours is None else self.min_neighbours
