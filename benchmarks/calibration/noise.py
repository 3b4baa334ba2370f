"""The backgrounds of the studies: simulated noise, and real recordings after the default cleaning."""

import os
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.anatomy.localize import Implant, localize
from bids_app.anatomy.settings import Localize
from bids_app.dataset.formats.base import Stretch
from bids_app.dataset.index import Dataset, Unit
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.plan.task_data import open_unit
from bids_app.preprocess.cleaning import Cleaning
from bids_app.preprocess.scratch import Scratch
from bids_app.preprocess.settings import Preprocess
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Segment, Timeline
from bids_app.results.notes import Notes
from bids_app.simulate.scalp import place
from bids_app.simulate.signals import band_noise, pink_noise

RECORDINGS = (
    Path(os.environ.get("UNBRAID_TEST_DATA", Path(__file__).parents[3] / "shared" / "data")) / "recordings"
)
_CHANNELS = ("O1", "O2", "P3", "Pz", "P4", "C3", "Cz", "C4")
"""A study takes the first few. All the scalp recordings have them."""
_INTRACRANIAL_RATE = 500.0


@dataclass(frozen=True)
class Simulated:
    """1/f noise and alpha that neighbouring channels share. People differ in all of it, and in bursts."""

    rate: float
    seconds: float
    kind: str = "eeg"
    alpha: float = 0.7
    """Its typical SD, in units of the 1/f noise's."""

    def __call__(self, rng: np.random.Generator, people: int, channels: int) -> list[Signal]:
        return [self._signal(rng, channels) for _ in range(people)]

    def _signal(self, rng: np.random.Generator, channels: int) -> Signal:
        n = round(self.rate * self.seconds)
        sources = pink_noise(rng, (channels + 1, n), rng.uniform(0.8, 1.4))
        data = (sources[1:] + sources[:-1]) * np.float32(0.5**0.5)
        if self.alpha:
            peak, gains = (
                rng.uniform(9, 11),
                self.alpha * rng.lognormal(0, 0.4) * rng.uniform(0.5, 1, channels),
            )
            data += np.outer(gains, band_noise(rng, (n,), self.rate, peak - 1.5, peak + 1.5))
        seconds = np.arange(self.seconds + 1)
        log_bursts = rng.normal(0, rng.uniform(0.1, 0.3), len(seconds))
        data *= (
            1e-5 * rng.lognormal(0, 0.4) * np.exp(np.interp(np.arange(n) / self.rate, seconds, log_bursts))
        )
        timeline = Timeline(self.rate, (Segment(0, Stretch(0, n, 0.0), self.rate, slice(0, n)),))
        return Signal(data, timeline, np.ones(n, bool), _sensors(channels, self.kind), "V")


@dataclass(frozen=True)
class Recorded:
    """Some people of a real dataset. If it has too few, they serve again, and get other made-up events.

    Recordings that are shorter than most are left out.
    """

    dataset: str
    task: str
    reference: str = "auto"
    most_people: int | None = None
    anywhere: bool = False
    """Says whether each person's channels are a patch from anywhere on the scalp, under the usual names.

    Else a design with little chance in it, such as two halves, would meet the same noise again and again.
    """

    @property
    def signals(self) -> list[Signal]:
        return _cleaned(replace(self, anywhere=False))

    def __call__(self, rng: np.random.Generator, people: int, channels: int) -> list[Signal]:
        signals, chosen = self.signals, []
        for index in np.resize(rng.permutation(len(signals)), people):
            signal = signals[index]
            rows = rng.permutation(len(signal.data))[:channels]
            is_scalp = set(_CHANNELS) <= set(signal.channels)
            if is_scalp and self.anywhere:
                rows = _nearest(signal, rows[0])[:channels]
            elif is_scalp:
                rows = np.array([signal.channels.index(name) for name in _CHANNELS[:channels]])
            sensors = (
                _sensors(channels, "eeg") if is_scalp else signal.sensors.iloc[rows].reset_index(drop=True)
            )
            chosen.append(
                replace(signal, data=signal.data[rows], sensors=sensors, gaps=signal.gaps.of_rows(rows))
            )
        return chosen

    def clean(self) -> list[Signal]:
        """Clean the recordings by default. No step of that depends on the events."""
        dataset, signals = Dataset(RECORDINGS / self.dataset), []
        for label in dataset.participants[: self.most_people]:
            signals += [self._clean(unit) for unit in dataset.units(label) if unit.key.task == self.task]
        usual = np.median([signal.data.shape[1] for signal in signals])
        return [signal for signal in signals if signal.data.shape[1] > 0.95 * usual]

    def _clean(self, unit: Unit) -> Signal:
        task_data = open_unit(unit, EventSettings(), RecordingSettings(), Notes())
        kinds = {channel.name: channel.kind for channel in task_data.recordings[0].channels}
        implant = Implant(unit.implant, unit.root, unit.electrodes, None, None, Localize())
        contacts = localize(implant, kinds, Notes()).table("contacts")
        rate = min(task_data.rate, _INTRACRANIAL_RATE)
        settings = Preprocess(reference=self.reference)
        return Cleaning(task_data, contacts, settings, rate, Scratch()).run(seed=0).signal


Noise = Simulated | Recorded
RESTING_EEG = Recorded("mental_arithmetic", "rest")
ECOG = Recorded("rave_avspeech", "avspeech")


@cache
def _cleaned(recorded: Recorded) -> list[Signal]:
    """Clean a dataset once in each process. That takes seconds, and so no stored copy can be out of date."""
    return recorded.clean()


def _nearest(signal: Signal, row: int) -> np.ndarray:
    """Return the rows of all channels, by their distance from one."""
    places = signal.sensors[list("xyz")].to_numpy(float)
    return np.argsort(np.linalg.norm(places - places[row], axis=1))


@cache
def _sensors(channels: int, kind: str) -> pd.DataFrame:
    names = _CHANNELS[:channels]
    rows = pd.DataFrame({"channel": names, "type": kind}).join(
        pd.DataFrame(map(place, names), columns=list("xyz"))
    )
    return rows.assign(**dict.fromkeys(["hemisphere", "desikan", "destrieux", "region"], "n/a"))
