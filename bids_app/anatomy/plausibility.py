"""Whether contacts fit an anatomy. Only the brain's outline can tell: every point is near some pial fold."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_app.numerics.arrays import Bool, Float

_OUTSIDE = 6.0  # mm outside the brain beyond which any contact is misplaced
_BURIED = 15.0  # mm inside the brain beyond which a subdural contact is misplaced
_FAR = 15.0  # mm outside the brain that no error of registration explains


@dataclass(frozen=True)
class PlacementCheck:
    """How badly a set of contacts fits a brain."""

    share_misplaced: float
    """The share of contacts well outside the brain or, if subdural, deep inside it."""
    share_far_outside: float
    """The share more than 15 mm outside."""
    cost: float
    """The mean distance, in mm, from where contacts of their kind can be. Lying outside counts double."""

    @property
    def doubtful(self) -> bool:
        return self.share_misplaced > 0.2  # the outer contacts of a shaft often lie in the skull

    @property
    def impossible(self) -> bool:
        return self.share_far_outside > 0.5

    @property
    def facts(self) -> dict[str, Any]:
        """Return what a note about a poor fit states."""
        return {"share": self.share_misplaced, "outside": _OUTSIDE, "inside": _BURIED}


def check_placement(height: Float, subdural: Bool, slack: float = 0.0) -> PlacementCheck:
    """Judge contacts by their height (contacts,) above the brain's outline, in mm and negative inside.

    The `slack` allows further mm, as between a person and a template.
    """
    misplaced = (height > _OUTSIDE + slack) | (subdural & (height < -_BURIED - slack))
    far_outside = height > _FAR + slack
    # Brain shift sinks subdural contacts but cannot lift them, so lying outside counts for more.
    cost = 2 * np.maximum(height, 0) + subdural * np.maximum(-height - 5, 0)
    return PlacementCheck(float(misplaced.mean()), float(far_outside.mean()), float(cost.mean()))
