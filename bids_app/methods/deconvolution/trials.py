"""A deconvolution's single trials, freed of the responses that overlap them."""

from collections.abc import Iterator

import numpy as np

from bids_app.dataset.events import concatenate
from bids_app.methods.deconvolution.model import Response
from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import Bool, Float, within
from bids_app.numerics.regression.deconvolution import Fit
from bids_app.numerics.regression.overlap import separated_trials
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets


def single_trials(
    signal: Signal,
    valid: Bool,
    responses: list[Response],
    matched: dict[str, int],
    fit: Fit,
    baseline: tuple[float, float] | None,
) -> SingleTrials:
    """Return the trials over the lags of all terms together. valid: marks the (samples,) that were fitted."""
    lags, invalid = responses[0].lags, np.flatnonzero(~valid)
    positions, limits, masked, by_event = [], [], [], []
    for response in responses:
        lags = range(min(lags.start, response.lags.start), max(lags.stop, response.lags.stop))
        ends = np.add.outer([response.lags.start, response.lags.stop], response.onsets.samples)
        first, last = np.clip(ends, *response.onsets.limits.T)
        usable = last - first - (np.searchsorted(invalid, last) - np.searchsorted(invalid, first))
        masked.append(1 - usable / len(response.lags))
        positions.append(response.onsets.positions)
        limits.append(response.onsets.limits)
        by_event += [response] * len(response.onsets)
    onsets = Onsets(np.concatenate(positions), np.vstack(limits))
    order = np.argsort(onsets.positions, kind="stable")
    by_trial = [by_event[event] for event in order]

    def corrected() -> Iterator[Float]:
        terms = [response.term for response in responses]
        trials = separated_trials(signal.data, terms, fit, valid, signal.timeline.runs, lags, order)
        for response, trial in zip(by_trial, trials, strict=True):
            if baseline:
                modelled = np.array(response.lags)
                before = modelled[within(modelled / signal.rate, baseline)] - lags.start
                trial -= trial[:, before].mean(axis=1, keepdims=True)
            yield trial

    names = np.array([response.name for response in by_trial], object)
    events = concatenate([response.events for response in responses])[order]
    found = {name: n for name, n in matched.items() if n}
    shares = np.concatenate(masked)[order]
    return SingleTrials(signal, events, onsets[order], names, lags, found, shares, corrected)
