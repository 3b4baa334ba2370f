"""What a participant step works with: one unit's events, and its signals on demand."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from bids_app.dataset.events import Events, selector_name
from bids_app.errors import Unsupported, listing
from bids_app.methods.settings import SignalKind, Space
from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import Bool
from bids_app.plan.task_data import TaskData
from bids_app.planned.settings import Region
from bids_app.preprocess.cleaner import Cleaner
from bids_app.preprocess.gaps import Gaps
from bids_app.preprocess.held_band import HeldBand
from bids_app.preprocess.power import POWER_RATE, Power, bank_for
from bids_app.preprocess.quality import Quality
from bids_app.preprocess.settings import Defaults, Preprocess, analysis_rate
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.sources import HeadFolders, filters_for, in_sources
from bids_app.preprocess.timeline import Timeline, whole_trials
from bids_app.results import Axis, LabelledArray, Notes
from bids_app.results.axes import channel_axis, time_axis
from bids_app.settings import Selector

if TYPE_CHECKING:
    from bids_app.sources.filters import SourceFilters

_UNFILTERED = {"highpass": "auto", "lowpass": "auto", "resample": "auto"}


@dataclass
class Job:
    """Hands a participant step the cleaned data of one task and session.

    Attributes
    ----------
    notes : Notes
        Takes whatever the method drops or guesses, as ``job.notes.add(code, count, **facts)``.
    rng : numpy.random.Generator
        Depends only on the configuration's seed, the recording and the analysis's name.
    """

    cleaner: Cleaner
    preprocess: Preprocess
    notes: Notes
    rng: np.random.Generator
    regions: Mapping[str, Region] = field(default_factory=dict)
    """Holds the configuration's `[regions]`, of which a method may use its settings' `named_regions`."""
    space: Space = "sensors"
    """Says whether the channels of every signal are the sensors, or the regions of the cortex."""
    head: HeadFolders = field(default_factory=HeadFolders)
    sources: "SourceFilters | None" = field(default=None, init=False)
    """Holds the filters that made the regions of the first signal."""
    quality: Quality | None = field(default=None, init=False)
    """Says how the first signal that was asked for was cleaned."""
    cleaned: Signal | None = field(default=None, init=False)
    """Holds that signal, at the sensors."""
    trials: SingleTrials | None = field(default=None, init=False)
    """Is set by a method that has trials of one length, so that they are counted and can be saved."""
    honours_gaps: bool = field(default=False, init=False)
    """Is set by a method that reads `Signal.gaps`. For any other, one channel's gap is masked in all."""
    _epochs: dict[tuple[float, ...], tuple[dict[str, Bool], Bool]] = field(default_factory=dict, init=False)
    """Marks, for each window, the events of each condition that `epochs` has cut, and those that it kept."""

    @property
    def task_data(self) -> TaskData:
        return self.cleaner.task_data

    @property
    def events(self) -> Events:
        return self.task_data.events

    @property
    def band(self) -> HeldBand:
        """Return the frequencies that the recordings' filters have left, past which no measure may reach."""
        return HeldBand.of(self.task_data.recordings)

    def epochs(self, events: Selector, window: tuple[float, float]) -> LabelledArray:
        """Cut the cleaned voltage around some events, and leave out the trials that touch masked data.

        Parameters
        ----------
        events : Selector
            A field of the method's settings that picks events.
        window : tuple of float
            The first and the last time of each trial, in s.

        Returns
        -------
        LabelledArray
            Has the axes `channel`, `trial` and `time`. `_retention.tsv` counts the trials of every call
            that has the same window as the last.
        """
        wanted = self.events.matching(events)
        if window[0] >= window[1]:
            raise ValueError(f"The window {window} must end after it begins.")
        if not wanted.any():
            raise Unsupported(f"No event matches {events}.", "Check events.tsv.", self.events.source)
        signal, kept = self.voltage(Defaults()), wanted.copy()
        onsets = signal.timeline.locate(self.events.run[wanted], self.events.onset[wanted])
        kept[wanted] = whole_trials(signal.timeline, signal.valid, onsets, window, self.notes)
        if not kept.any():
            raise Unsupported(
                "No trial lies wholly in usable data.", "Shorten the window.", self.events.source
            )
        name = selector_name(events) or "event"
        trials = SingleTrials.whole(signal, self.events, {name: wanted}, kept, window)
        conditions, usable = self._epochs.setdefault(tuple(window), ({}, np.zeros_like(kept)))
        conditions[name] = wanted
        usable |= kept
        self.trials = SingleTrials.whole(signal, self.events, conditions, usable, window)
        data = np.stack(list(trials.samples()), axis=1)
        times = np.array(trials.lags) / signal.rate
        axes = channel_axis(signal.sensors), Axis("trial", np.arange(kept.sum())), time_axis(times)
        return LabelledArray(data, axes, signal.unit, int(kept.sum()))

    def voltage(self, defaults: Defaults, **overrides: object) -> Signal:
        """Return the cleaned voltage. overrides: keys of `[preprocess]` that are not left to the user."""
        settings = self.preprocess.model_copy(update=overrides)
        if self.space == "sources":  # which are estimated from voltage, never from a Laplacian
            defaults = replace(defaults, scalp_reference="auto")
        signal, quality = self.cleaner.voltage(settings, defaults, self.notes)
        self.quality, self.cleaned = self.quality or quality, self.cleaned or signal
        if self.space == "sources":
            return self._in_sources(signal, quality)
        return signal if self.honours_gaps else _with_gaps_masked_in_all(signal, self.notes)

    def _in_sources(self, signal: Signal, quality: Quality) -> Signal:
        """Return the regions' signals. Each is made of all channels, and so lacks the gaps of any."""
        assert quality.mixing
        filters = filters_for(quality.mixing, self.head, self.notes, self.task_data.unit.runs[0].path)
        self.sources = self.sources or filters
        return in_sources(_with_gaps_masked_in_all(signal, self.notes), filters, self.cleaner.scratch)

    def wide_voltage(self, defaults: Defaults) -> Signal:
        """Return voltage in the method's own band and rate, whatever filters the user set."""
        return self.voltage(defaults, **_UNFILTERED)

    def power(self, band: Literal["broadband"] | tuple[float, float], **overrides: object) -> Power:
        settings = self.preprocess.model_copy(update=overrides)
        bank = bank_for(band, settings, self.task_data.rate, self.notes, self.band)
        is_first_signal = self.quality is None
        voltage = self.wide_voltage(Defaults(highpass=None, scalp_lowpass=None, highest=bank.tops.max()))
        if is_first_signal and self.quality:
            self.quality = self.quality.with_steps(
                power=bank.method, centres=[bank.centres[0], bank.centres[-1]]
            )
        return Power.of(voltage, bank)

    def continuous(
        self, kind: SignalKind, responses: Callable[[Timeline], Bool], defaults: Defaults
    ) -> Signal:
        """Return voltage, or power in percent of its baseline.

        responses: marks the samples of a timeline that hold responses, which the baseline leaves out.
        """
        if kind == "voltage":
            return self.voltage(defaults)
        power = self.power(kind)
        return power.percent_change(responses(power.timeline), self.cleaner.scratch, self.notes)


def _with_gaps_masked_in_all(signal: Signal, notes: Notes) -> Signal:
    """Return a signal that is valid only where no channel has a gap, and note what that costs."""
    if not signal.gaps:
        return signal
    valid = signal.valid & ~signal.gaps.anywhere(len(signal.valid))
    shares = signal.gaps.kept_shares(signal.valid, len(signal.data))
    worst = [signal.channels[row] for row in np.argsort(shares, kind="stable") if shares[row] < 1]
    if not valid.any():
        cause = "This method needs all channels at once, and at every moment one of them is masked."
        raise Unsupported(cause, f"Leave out those with the most masked time: {listing(worst)}.")
    lost = 1 - valid.sum() / signal.valid.sum()
    if worst:
        notes.add("methods.gaps-masked-in-all", is_routine=lost <= 0.1, share=lost, channels=worst)
    return replace(signal, valid=valid, gaps=Gaps())


def planned_timeline(task_data: TaskData, kind: SignalKind, settings: Preprocess) -> Timeline:
    """Return the timeline that `Job.continuous` would give, known without reading a sample."""
    if kind == "voltage":
        return Timeline.of(task_data, analysis_rate(task_data.rate, settings, Defaults()))
    return Timeline.of(task_data, min(POWER_RATE, task_data.rate))
