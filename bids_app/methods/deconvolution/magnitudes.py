"""The magnitude of an evoked response in each region of the cortex, which says where the response arises.

A region's signed signal cannot see a dipole that lies across the region's axis. Its other components can.
"""

from dataclasses import replace

import numpy as np

from bids_app.methods.deconvolution.fitting import Models
from bids_app.methods.deconvolution.kernels import KernelLabeller
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.numerics.arrays import Float
from bids_app.preprocess.signal import Signal
from bids_app.results import Label, Quantity, Result
from bids_app.results.axes import channel_axis


def with_magnitudes(
    result: Result, models: Models, settings: Deconvolution, ridge: float, electrodes: Signal, filters: Float
) -> Result:
    """Add, for each of a result's kernels, the root of the summed squares of its regions' components.

    The fit is linear, so the electrodes are fitted, and the filters (components, regions, electrodes) are
    applied to their kernels. ridge: the penalty that the result's kernels had.
    """
    labeller = KernelLabeller(models, settings, [channel_axis(electrodes.sensors)], electrodes.unit)
    labelled = dict(result.labelled)
    for name, estimate in labeller.estimates(models.fit_without_errors(electrodes.data, ridge)).items():
        magnitude = np.linalg.norm(filters @ estimate.kernel.data, axis=0)
        labelled[Label(name, Quantity.MAGNITUDE)] = replace(labelled[Label(name)], data=magnitude)
    return replace(result, labelled=labelled)
