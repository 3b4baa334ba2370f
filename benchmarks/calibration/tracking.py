"""Five 20 s trials of EEG that follows some other audio. In half of the studies all repeat one stimulus."""

import numpy as np
import pandas as pd

from benchmarks.calibration import Values, any_rejects, rejects
from benchmarks.calibration.noise import chain, correlated_noise
from bids_app.analyses.tracking.folds import RecordedTrial, assign_folds
from bids_app.analyses.tracking.forward import ForwardModel
from bids_app.analyses.tracking.trials import Trial
from bids_app.numerics.inference.sign_flips import cluster_test
from bids_app.numerics.regression.penalties import PenaltyGrid
from bids_app.numerics.signal.coherence import Repeat, phases_to_bytes, stimulus_coherence
from bids_app.numerics.signal.filters import Filter, filter_array
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Timeline
from bids_app.simulate.signals import band_noise

_RATE, _LENGTH, _LAGS = 32.0, 640, range(-2, 15)


def null_study(rng: np.random.Generator) -> Values:
    stimulus_of = np.arange(5) * rng.integers(2)
    heard, unrelated = np.exp(0.5 * band_noise(rng, (2, 5, _LENGTH), _RATE, 0.5, 8))
    data = correlated_noise(rng, 4, 5 * _LENGTH) + 0.5 * heard[stimulus_of].ravel()
    valid = np.ones(_LENGTH, bool)
    features = (unrelated - unrelated.mean()) / unrelated.std()
    signal = Signal(filter_array(data, _RATE, Filter(2, 8)), Timeline(_RATE, ()), valid, pd.DataFrame(), "V")
    trials = [
        RecordedTrial(
            Trial(0, 0.0, "all", features[None, s], valid, stimulus=s),
            signal,
            k * _LENGTH + np.arange(_LENGTH),
            valid,
        )
        for k, s in enumerate(stimulus_of)
    ]
    model = ForwardModel(
        trials,
        assign_folds(trials, 5, _LAGS, _RATE),
        _LAGS,
        [np.eye(len(_LAGS))],
        PenaltyGrid(2.0 ** np.arange(1, 20, 2)),
    )
    p, corrected = model.significance(199)
    published = model.as_published()
    assert published is not None
    return {
        ("accuracy, per channel", "calibrated"): rejects(p),
        ("accuracy, any channel", "calibrated"): any_rejects(corrected),
        ("calibrated r", "mean"): model.accuracy().mean(),
        ("published r", "mean"): published[1].mean(axis=1).max(),
        **_coherence(rng),
    }


def _coherence(rng: np.random.Generator) -> Values:
    """Eight participants hear three stimuli once: without locking, and equally locked in two conditions."""
    shares = np.empty((3, 8, 2, 4, 1))
    for condition, channel in np.ndindex(3, 2):
        common, own = (rng.normal(size=(*shape, 4, 80)).view(complex) for shape in ((3, 1), (3, 8)))
        phases = phases_to_bytes(own + 0.5 * (condition > 0) * common)
        found = stimulus_coherence(
            [Repeat(s, o, phases[s, o], np.ones(40, bool)) for s, o in np.ndindex(3, 8)], 8
        )
        assert found is not None
        shares[condition, :, channel, :, 0] = 8 * found.consistency - 7 * found.without
    return {
        ("coherence across participants", "calibrated"): any_rejects(
            cluster_test(shares[0], chain(2), rng, tail=1).p
        ),
        ("its contrast between conditions", "calibrated"): any_rejects(
            cluster_test(shares[1] - shares[2], chain(2), rng).p
        ),
    }
