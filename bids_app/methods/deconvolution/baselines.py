"""Refers the map of a stimulus to the time before it.

A kernel of power is a change from the time outside all windows. That time may differ from the trials in many
ways: it holds the pauses, the blinks, or the joins of epochs.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bids_app.methods.deconvolution.model import Response
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.plan.words import names_an_action
from bids_app.preprocess.power import FilterBank
from bids_app.results import LabelledArray
from bids_app.settings import Contrasts


def stimuli(responses: list[Response], settings: Deconvolution) -> list[Response]:
    """Return the responses that are referred to the time before their events by default."""
    if settings.signal != "spectrogram" or settings.baseline != "auto":
        return []
    chosen = []
    for response in responses:
        is_action = any(map(names_an_action, _names(response.name, settings)))
        if not is_action and response.lags.start < 0 and settings.window_of(response.name)[0] < 0:
            chosen.append(response)
    return chosen


def _names(name: str, settings: Deconvolution) -> Iterator[str]:
    """Yield all that a term is called: its name, the column that shifts it, and the type of its events."""
    yield name
    term = settings.terms.get(name)
    if term and term.shift:
        yield term.shift
    types = (term.events if term else settings.extra.get(name, {})).get("trial_type")
    if isinstance(types, tuple):
        yield from types


def referred_names(responses: list[Response], contrasts: Contrasts) -> set[str]:
    """Name the estimates that take a baseline, given the responses to stimuli.

    What a difference between stimuli would subtract cancels anyway, and would only add its noise.
    """
    names: set[str] = set()
    for response in responses:
        has_intercept = response.name in response.coefficients
        names.update([response.name] if has_intercept else response.coefficients, response.effects)
    referred = set()
    for name, weights in contrasts.items():
        total = sum(weight for part, weight in weights.items() if part in names)
        if abs(total) > 1e-9:
            referred.add(name)
    return names | referred


def above_time_before(kernel: LabelledArray, settings: Deconvolution) -> LabelledArray:
    """Return a map less each frequency's mean over the times whose wavelets end before the event."""
    before = np.zeros(kernel.data.shape[-2:], bool)
    for row, frequency in enumerate(kernel.frequencies):
        reach = FilterBank("morlet", np.array([frequency]), settings.cycles).reach
        before[row] = kernel.times <= max(-reach, kernel.times[0])
    return replace(kernel, data=kernel.data - kernel.data.mean(axis=-1, keepdims=True, where=before))
