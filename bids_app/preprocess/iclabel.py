"""Labels independent components with the ICLabel network, which is an optional extra."""

import warnings
from collections.abc import Callable

import mne
import numpy as np
import pandas as pd

from bids_app.derivatives.decomposition import as_ica
from bids_app.errors import UsageError
from bids_app.numerics.arrays import Float
from bids_app.preprocess.artefacts import Label
from bids_app.preprocess.sample import Sample
from bids_app.results.mne_objects import measurement_info

BAND_TOP = 100.0  # Hz; the network was trained on data up to here
_KINDS = ("brain", "muscle", "eye", "heart", "line", "channel", "other")  # in the network's order
_CERTAIN = 0.8  # the probability from which an artefact is removed


def network() -> Callable:
    """Return mne-icalabel's function, or raise an error that says how to get it."""
    try:
        import onnxruntime  # noqa: F401
        from mne_icalabel.iclabel import iclabel_label_components
    except ImportError as error:
        raise UsageError(
            f'components = "iclabel" needs {error.name or "mne-icalabel"}, which is not installed.',
            "Install the extra unbraid[iclabel]: run pip install '.[iclabel]' in unbraid's source folder.",
        ) from None
    return iclabel_label_components


def classify(sources: Sample, patterns: Float, sensors: pd.DataFrame) -> list[Label]:
    """Label sources from 1 Hz up to BAND_TOP, at a whole rate, whose patterns are (sensors, sources)."""
    info = measurement_info(sensors, sources.rate)
    maps = patterns - patterns.mean(axis=0)  # the network knows maps against the average
    # As in EEGLAB, each map gets a root mean square of one, which puts its source in volts. The network's
    # spectral feature depends on that scale.
    sizes = np.sqrt(np.mean(maps**2, axis=0))
    maps, activations = maps / sizes, sources.data * sizes[:, None]
    # It recovers the sources from the maps, so it gets no more of them at a time than are independent.
    n_batches = -(-2 * maps.shape[1] // len(maps))
    labels: list[Label] = []
    for batch in np.array_split(np.arange(maps.shape[1]), n_batches):
        raw = mne.io.RawArray(maps[:, batch] @ activations[batch], info, verbose="error")
        with warnings.catch_warnings(), mne.use_log_level("error"):
            warnings.simplefilter("ignore")  # about filters and a reference that it cannot see in `info`
            ica = as_ica(info, np.linalg.pinv(maps[:, batch]))
            labels += map(_label, network()(raw, ica, inplace=False, backend="onnx"))
    return labels


def _label(probabilities: Float) -> Label:
    kind, probability = _KINDS[int(probabilities.argmax())], probabilities.max()
    is_artefact = kind not in ("brain", "other")
    doubt = f", under the {_CERTAIN:.0%} needed" if is_artefact and probability < _CERTAIN else ""
    return Label(kind, f"ICLabel gives {probability:.0%}{doubt}", is_artefact and not doubt)
