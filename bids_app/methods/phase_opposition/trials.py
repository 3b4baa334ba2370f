"""The trials of `phase-opposition`, and their two outcomes."""

import numpy as np

from bids_app.dataset.events import Events
from bids_app.errors import LeftOut, listing
from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets
from bids_app.results.notes import Notes, counted


def answered(events: Events, settings: PhaseOpposition, notes: Notes) -> tuple[Events, list[str], Bool]:
    """The events that have an outcome, the two outcomes, and which of those (events,) have the first."""
    split = events.split(settings.events, settings.outcome, notes)
    if len(split) != 2:
        values = f"{len(split)}: {listing(split, 6)}" if split else "0"
        cause = f"'{settings.outcome}' must have two values, but has {values}."
        remedy = "To choose two of several, list them under 'events'." if len(split) > 2 else ""
        raise LeftOut(cause, remedy, events.source)
    first, second = split.values()
    require_both(first[first | second], list(split), settings, events)
    return events[first | second], list(split), first[first | second]


def require_both(first: Bool, outcomes: list[str], settings: PhaseOpposition, events: Events) -> None:
    """first: (trials,), which have the first outcome."""
    for outcome, n in zip(outcomes, (first.sum(), np.sum(~first)), strict=True):
        if n < settings.min_trials:
            cause = f"there are too few usable trials of the outcome '{outcome}': {n}"
            raise LeftOut(f"{cause}, where min_trials is {settings.min_trials}.", file=events.source)


def typical_covariance(signal: Signal, onsets: Onsets, settings: PhaseOpposition, notes: Notes) -> Bool:
    """Which (trials,) have a channel covariance near the mean of all."""
    index = onsets.index(signal.timeline.lags(settings.window))

    def covariance(samples: Int) -> Float:
        """samples: (lags,). Returns (channels, channels)."""
        return np.atleast_2d(np.cov(signal.data[:, samples]))

    mean = sum(map(covariance, index)) / len(index)
    distance = np.array([np.linalg.norm(covariance(samples) - mean) for samples in index])
    typical = distance - distance.mean() <= settings.covariance_z * distance.std()
    if lost := np.sum(~typical):
        notes.info(f"Dropped {counted(lost, 'trial')} whose channel covariance is far from the mean.", lost)
    return typical
