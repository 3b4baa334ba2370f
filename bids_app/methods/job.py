"""What a participant step works with: one unit's events, and its signals on demand."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from bids_app.dataset.events import Events
from bids_app.methods.settings import SignalKind
from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import Bool
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.cleaner import Cleaner
from bids_app.preprocess.power import POWER_RATE, Power, bank_for
from bids_app.preprocess.quality import Quality
from bids_app.preprocess.settings import Defaults, Preprocess, analysis_rate
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Timeline
from bids_app.results.notes import Notes

_UNFILTERED = {"highpass": "auto", "lowpass": "auto", "resample": "auto"}


@dataclass
class Job:
    cleaner: Cleaner
    preprocess: Preprocess
    notes: Notes
    rng: np.random.Generator
    quality: Quality | None = field(default=None, init=False)
    """Of the first signal that was asked for."""
    cleaned: Signal | None = field(default=None, init=False)
    """That signal."""
    trials: SingleTrials | None = field(default=None, init=False)
    """Set by a method that has trials of one length, so that they are counted and can be saved."""

    @property
    def task_data(self) -> TaskData:
        return self.cleaner.task_data

    @property
    def events(self) -> Events:
        return self.task_data.events

    def voltage(self, defaults: Defaults, **overrides: object) -> Signal:
        """overrides: keys of `[preprocess]` that the method cannot leave to the user."""
        signal, quality = self.cleaner.voltage(
            self.preprocess.model_copy(update=overrides), defaults, self.notes
        )
        self.quality, self.cleaned = self.quality or quality, self.cleaned or signal
        return signal

    def wide_voltage(self, defaults: Defaults) -> Signal:
        """Voltage in the method's own band and rate, whatever filters the user set."""
        return self.voltage(defaults, **_UNFILTERED)

    def power(self, band: Literal["broadband"] | tuple[float, float], **overrides: object) -> Power:
        bank = bank_for(band, self.preprocess.model_copy(update=overrides), self.task_data.rate, self.notes)
        is_first_signal = self.quality is None
        voltage = self.wide_voltage(Defaults(highpass=None, scalp_lowpass=None, highest=bank.tops.max()))
        if is_first_signal and self.quality:
            self.quality = self.quality.with_steps(
                power=bank.method, centres=[bank.centres[0], bank.centres[-1]]
            )
        return Power.of(voltage, bank)

    def continuous(self, kind: SignalKind, busy: Callable[[Timeline], Bool], defaults: Defaults) -> Signal:
        """Voltage, or power in percent of its baseline.

        busy: gives the (samples,) mask of a timeline's responses, which the baseline leaves out.
        """
        if kind == "voltage":
            return self.voltage(defaults)
        power = self.power(kind)
        return power.percent_change(busy(power.timeline), self.cleaner.scratch, self.notes)


def planned_timeline(task_data: TaskData, kind: SignalKind, settings: Preprocess) -> Timeline:
    """The timeline that `Job.continuous` would give, known without reading a sample."""
    if kind == "voltage":
        return Timeline.of(task_data, analysis_rate(task_data.rate, settings, Defaults()))
    return Timeline.of(task_data, min(POWER_RATE, task_data.rate))
