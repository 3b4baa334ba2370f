"""The trials that an analysis rests on: how many of each condition are left, and their samples."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.dataset.events import Events
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.pages import release
from bids_app.planned.estimates import Estimate
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets
from bids_app.results import Table

_COLUMNS = {
    "condition": "The condition, or the term of a deconvolution.",
    "events": "How many events the analysis found for it.",
    "kept": "How many of them it used.",
    "lost": "How many it could not use, as for an artefact, a gap or the edge of a run.",
    "partial": "How many of the kept ones lack some samples, which only a deconvolution allows.",
}


@dataclass(frozen=True)
class SingleTrials:
    """The kept trials, in order of time. An event of two conditions is there twice."""

    signal: Signal
    events: Events
    onsets: Onsets
    conditions: np.ndarray
    """Names the condition of each trial, (trials,)."""
    lags: range
    found: Mapping[str, int]
    """Counts the events that each condition had before any was lost."""
    masked: Float
    """Holds the share of each trial's samples that was not usable, (trials,)."""
    corrected: Callable[[], Iterator[Float]] | None = None
    """Gives each trial in turn, where they are not simply cut from the signal."""
    estimates: Callable[[Int], Iterator[Sequence[Estimate]]] | None = None
    """Gives each trial's estimates at some channels' rows, where planned measures do not take its samples."""
    can_be_saved: bool = True
    """Is false if the signal's samples are not what was analysed, and no trials to export."""

    @classmethod
    def whole(
        cls,
        signal: Signal,
        events: Events,
        conditions: Mapping[str, Bool],
        kept: Bool,
        window: tuple[float, float],
    ) -> "SingleTrials":
        """Return the trials of a method that drops a trial as a whole. Each mask is (events,)."""
        members = [np.flatnonzero(mask & kept) for mask in conditions.values()]
        names = np.repeat(np.array(list(conditions), object), [len(rows) for rows in members])
        rows = np.concatenate(members)
        order = np.lexsort((events.onset[rows], events.run[rows]))
        chosen, names = events[rows[order]], names[order]
        onsets, lags = signal.timeline.locate(chosen.run, chosen.onset), signal.timeline.lags(window)
        found = {name: int(mask.sum()) for name, mask in conditions.items()}
        return cls(signal, chosen, onsets, names, lags, found, np.zeros(len(chosen)))

    def samples(self) -> Iterator[Float]:
        """Yield each trial in turn, (channels, lags) in the signal's unit. One that is cut is NaN in gaps."""
        if self.corrected:
            yield from self.corrected()
            return
        for trial in range(len(self.onsets)):
            index = self.onsets[trial : trial + 1].index(self.lags)[0]
            samples = self.signal.data[:, index]
            samples[self.signal.gaps.at(index, len(samples))] = np.nan
            yield samples
            release(self.signal.data)

    def masked_channels(self) -> list[list[str]]:
        """Name for each trial the channels that have a gap in it."""
        channels = np.array(self.signal.channels)
        spared = self.signal.gaps.spare(self.onsets, self.lags, len(channels))
        return [channels[~is_spared].tolist() for is_spared in spared.T]

    def retention(self) -> Table:
        return retention_table(self.found, self.conditions, self.masked)


def retention_table(found: Mapping[str, int], conditions: np.ndarray, masked: Float) -> Table:
    """Count each condition's trials, given the condition and the masked share of the kept (trials,)."""
    rows = []
    for name, n_found in found.items():
        shares = masked[conditions == name]
        rows.append((name, n_found, len(shares), n_found - len(shares), np.sum(shares > 0)))
    return Table(pd.DataFrame(rows, columns=list(_COLUMNS)), "The trials of each condition.", _COLUMNS)
