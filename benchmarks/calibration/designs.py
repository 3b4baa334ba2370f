"""The designs that people really run: when the events come, in which order, and what else the signal does."""

from dataclasses import replace
from enum import Enum

import numpy as np

from bids_app.numerics.arrays import Float, Int
from bids_app.preprocess.signal import Signal
from bids_app.simulate.signals import add_responses, bump


class Design(Enum):
    """Each value is the title of a column."""

    RANDOM = "Random"
    FAST = "Every 0.27 s"
    BRISK = "Every 0.53 s"
    SLOW = "Fixed interval"
    HALVES = "Halves"
    BLOCKS = "ABAB"
    TREND = "Trend"
    SPIKES = "Spikes"


MEANINGS = {
    Design.FAST: "Events at that fixed interval, so that their windows overlap; conditions in random order",
    Design.BRISK: "The same, more slowly",
    Design.SLOW: "Events at a fixed interval that is longer than their windows",
    Design.HALVES: "One condition fills the first half of the recording, and the other the second",
    Design.BLOCKS: "The conditions alternate in four long blocks",
    Design.TREND: "The amplitude doubles or halves over the recording, and one condition grows commoner",
    Design.SPIKES: "Three interictal spikes a minute, of 10 SD, which no cleaning has masked",
}
_INTERVALS = {Design.FAST: 0.27, Design.BRISK: 0.53}
_MARGIN = 2.0


def schedule(
    design: Design, signal: Signal, counts: tuple[int, ...], least_gap: float, rng: np.random.Generator
) -> tuple[Float, Int]:
    """Return the onsets (events,) in s in the first run, and each event's condition as an index of `counts`.

    The two short intervals ignore `least_gap`, and fill the run with events in the proportions of `counts`.
    Which condition comes first is drawn, so that the order is counterbalanced over the people of a group.
    """
    seconds, n = usable_seconds(signal), sum(counts)
    if design in _INTERVALS:
        onsets = np.arange(_MARGIN + rng.random(), _MARGIN + seconds, _INTERVALS[design])
        counts = tuple(len(onsets) * count // n for count in counts)
        onsets = onsets[: sum(counts)]
    elif design is Design.SLOW:
        interval = rng.uniform(least_gap, seconds / n)
        onsets = _MARGIN + rng.uniform(0, seconds - n * interval) + interval * np.arange(n)
    else:
        onsets = random_onsets(rng, signal, n, least_gap)
    return onsets, order(design, counts, rng)


def order(design: Design, counts: tuple[int, ...], rng: np.random.Generator) -> Int:
    """Return the condition of one event after another, as an index of `counts`."""
    conditions = np.repeat(np.arange(len(counts)), counts)
    turns = rng.permutation(len(counts))[conditions]
    if design is Design.HALVES:
        places = turns.astype(float)
    elif design is Design.BLOCKS:
        is_repeat = np.concatenate([np.arange(count) >= count / 2 for count in counts])
        places = turns + len(counts) * is_repeat
    elif design is Design.TREND:
        places = turns + rng.normal(0, 1, len(turns))
    else:
        places = rng.random(len(turns))
    return conditions[np.argsort(places, kind="stable")]


def disturbed(design: Design, signal: Signal, rng: np.random.Generator) -> Signal:
    """Return the signal with the design's trend or spikes, which have nothing to do with any event."""
    n = signal.data.shape[1]
    if design is Design.TREND:
        gain = 2 ** (rng.choice([-1, 1]) * np.linspace(-0.5, 0.5, n, dtype=np.float32))
        return replace(signal, data=(signal.data * gain).astype(np.float32))
    if design is Design.SPIKES:
        seconds, times = n / signal.rate, np.arange(0, 0.5, 1 / signal.rate)
        spike_and_wave = bump(times, 0.06, 0.012) - 0.4 * bump(times, 0.22, 0.06)
        sizes = 10 * unit_size(signal) * rng.lognormal(0, 0.3, (len(signal.data), 1))
        data = signal.data.copy()
        onsets = rng.uniform(0, seconds - 1, rng.poisson(3 * seconds / 60))
        add_responses(data, signal.rate, onsets, sizes * spike_and_wave)
        return replace(signal, data=data)
    return signal


def usable_seconds(signal: Signal) -> float:
    """Return the length of the first run, less a margin at each end."""
    return np.sum(signal.timeline.runs == 0) / signal.rate - 2 * _MARGIN


def random_onsets(rng: np.random.Generator, signal: Signal, n: int, least_gap: float) -> Float:
    """Return the times (n,) in s of events spread over the first run, at least `least_gap` s apart."""
    seconds = usable_seconds(signal)
    slack = seconds - (n - 1) * least_gap
    assert slack > 0, f"{n} events do not fit into {seconds:.0f} s"
    return _MARGIN + np.sort(rng.uniform(0, slack, n)) + least_gap * np.arange(n)


def unit_size(signal: Signal) -> Float:
    """Return each channel's SD (channels, 1) without its slow drift. Effects are planted in that unit."""
    lag = round(0.05 * signal.rate)
    return np.std(signal.data[:, lag:] - signal.data[:, :-lag], axis=1, keepdims=True) / 2**0.5
