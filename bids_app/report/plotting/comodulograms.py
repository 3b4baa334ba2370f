"""Comodulograms, with the slow frequency across and the fast one up, as papers draw them."""

from typing import Any

import numpy as np

from bids_app.numerics.arrays import Bool, Float
from bids_app.report.plotting.traces import outline

_MOST_TICKS = 6
_UNMEASURED = "#d9d9d9"


def comodulogram(
    axes: Any, slow: Float, fast: Float, values: Float, scale: dict[str, Any], outlined: Bool | None = None
) -> Any:
    """Draw one cell for each pair of frequencies, however they are spaced, and return the image.

    slow, fast: the centres of the bands in Hz. values, outlined: (slow, fast). NaN is drawn grey.
    scale: from `colour_range`.
    """
    drawn = axes.imshow(values.T, origin="lower", aspect="auto", interpolation="none", **scale)
    axes.set_facecolor(_UNMEASURED)
    if outlined is not None:
        columns = np.arange(len(slow), dtype=float)
        inside = outlined.T
        if len(slow) == 1:  # a lone column has no step from which its width would follow
            columns, inside = np.array([-0.25, 0.25]), inside.repeat(2, axis=1)
        outline(axes, columns, inside, colors="white", linewidths=2.2)
        outline(axes, columns, inside, colors="black", linewidths=1)
    for axis, centres in ((axes.xaxis, slow), (axes.yaxis, fast)):
        ticks = range(0, len(centres), -(-len(centres) // _MOST_TICKS))
        axis.set_ticks(ticks, [f"{centres[tick]:.3g}" for tick in ticks])
    axes.set(xlabel="Phase frequency (Hz)", ylabel="Amplitude frequency (Hz)")
    return drawn
