"""Single trials from which the fitted responses to all other events have been taken."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bids_app.numerics.arrays import Bool, Float, Int, expand_ranges
from bids_app.numerics.pages import release
from bids_app.numerics.regression.deconvolution import Fit
from bids_app.numerics.regression.design import Term


def separated_trials(
    signal: Float,
    terms: Sequence[Term],
    fit: Fit,
    valid: Bool,
    runs: Int,
    lags: range,
    order: Int,
    in_gaps: Callable[[Int], Bool] | None = None,
) -> Iterator[Float]:
    """Yield each event's fitted response plus the model's residual, (channels, lags).

    signal: (channels, samples). valid, runs: (samples,), as they were fitted. The terms need limits, and the
    lags must cover theirs. Where a sample was not fitted the residual is zero, so that without a ridge the
    mean over a plain term is its kernel. order: (trials,), which events to give, counted through all terms.
    in_gaps: marks which of some (samples,) single channels lack, (channels, samples).
    """
    fitted_runs = np.unique(runs[valid])
    sizes = np.array([len(term.samples) for term in terms], int)
    term_numbers, events = expand_ranges(np.zeros_like(sizes), sizes)
    for number, event in zip(term_numbers[order], events[order], strict=True):
        term = terms[number]
        assert term.limits is not None
        origin = term.samples[event] + lags.start
        start, stop = np.clip([origin, origin + len(lags)], *term.limits[event])
        trial = np.zeros((len(signal), len(lags)))
        if valid[start:stop].any():
            places = np.searchsorted(fitted_runs, runs[start:stop]).clip(max=len(fitted_runs) - 1)
            intercept = fit.intercepts[places].T  # where blocks of time have one each, it changes in a trial
            residual = signal[:, start:stop] - intercept - _prediction(terms, fit, start, stop)
            if in_gaps:
                residual[in_gaps(np.arange(start, stop))] = 0
            trial[:, start - origin : stop - origin] = residual * valid[start:stop]
            release(signal)
        window = slice(term.lags.start - lags.start, term.lags.stop - lags.start)
        trial[:, window] += np.tensordot(term.weights[event], fit.kernels[number], 1)
        yield trial


def _prediction(terms: Sequence[Term], fit: Fit, start: int, stop: int) -> Float:
    """Return the sum of all responses in the samples [start, stop), (channels, samples)."""
    prediction = np.zeros((fit.kernels[0].shape[1], stop - start))
    for term, kernels in zip(terms, fit.kernels, strict=True):
        assert term.limits is not None
        origins, weights = term.samples + term.lags.start, term.weights
        firsts = np.maximum(np.maximum(origins, term.limits[:, 0]), start)
        lasts = np.minimum(np.minimum(origins + len(term.lags), term.limits[:, 1]), stop)
        for event in np.flatnonzero(lasts > firsts):
            origin, first, last = origins[event], firsts[event], lasts[event]
            part = kernels[:, :, first - origin : last - origin]
            prediction[:, first - start : last - start] += np.tensordot(weights[event], part, 1)
    return prediction
