"""What cleaning made of the potentials on the scalp, which an estimate of their sources must know."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from bids_app.numerics.arrays import Float
from bids_app.preprocess.inventory import Inventory

_NEGLIGIBLE = 1e-6  # the weights are near 1, and some were computed in float32


@dataclass(frozen=True)
class KnownMixing:
    """The part of the cleaned channels that the potentials at known places explain in full."""

    positions: Float
    """Holds those of the good electrodes that have one, (electrodes, 3) in mm on fsaverage."""
    projector: Float
    """Takes all else out of the cleaned channels, (channels, channels)."""
    matrix: Float
    """Turns the electrodes' potentials, against any reference, into what is left: (channels, electrodes)."""


@dataclass(frozen=True, eq=False)
class Mixing:
    """The removal of components, the interpolation and the new reference, as one matrix."""

    inventory: Inventory
    matrix: Float
    """Holds the weight of each recorded channel in each cleaned one, (channels, `inventory.usable`)."""
    has_median: bool
    """Whether a median was subtracted afterwards, which no matrix does."""

    @property
    def electrodes(self) -> list[str]:
        """Name the electrodes that have a part in the cleaned channels, with a known recorded reference."""
        is_used = np.abs(self.matrix).max(axis=0) > _NEGLIGIBLE
        names = list(compress(self.inventory.usable, is_used))
        return [*names, *filter(None, [self.inventory.online_reference])]

    def known(self) -> KnownMixing:
        """Return the mixing of the placed electrodes, with whatever no head model can predict projected out.

        That is a channel without a position, a median, and a recorded reference whose place is unknown. The
        last outlives an average reference, since the removal of components has spread it unevenly.
        """
        recorded = self.matrix[:, np.isin(self.inventory.usable, self.electrodes)]
        matrix = np.column_stack([recorded, -recorded.sum(axis=1)])  # each was recorded less the reference
        positions = np.full((matrix.shape[1], 3), np.nan)
        positions[: len(self.electrodes)] = self.inventory.positions(self.electrodes)
        is_placed = np.isfinite(positions[:, 0])
        unknown = matrix[:, ~is_placed]
        if self.has_median:
            unknown = np.column_stack([unknown, np.ones(len(matrix))])
        axes, sizes, _ = np.linalg.svd(unknown, full_matrices=False)
        axes = axes[:, sizes > _NEGLIGIBLE]
        projector = np.eye(len(matrix)) - axes @ axes.T
        return KnownMixing(positions[is_placed], projector, projector @ matrix[:, is_placed])
