"""Short stretches of a recording before and after cleaning, which the report shows as evidence."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise

import numpy as np
import pandas as pd

from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.pages import release
from bids_app.numerics.signal.filters import filter_array
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.sample import sample_filter
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Timeline
from bids_app.results import Details

_SECONDS = 8.0
_CANDIDATES = 10  # how many stretches are read, to choose the telling ones among them
_CHANNELS_SHOWN, _NEIGHBOURS_SHOWN = 16, 3


@dataclass(frozen=True)
class Excerpts(Details):
    """What the arrays `cleaning/excerpts/*` hold. They are band-passed as the sample is."""

    seconds: float = 0.0
    """The length of each."""
    place: str = ""
    """Where `before` and `after` lie, in words."""
    before: list[str] = field(default_factory=list)
    after: list[str] = field(default_factory=list)
    bad: list[list[str]] = field(default_factory=list)
    """For each bad channel, its name and then its neighbours'."""
    bad_places: list[str] = field(default_factory=list)


def take_excerpts(
    task_data: TaskData,
    sensors: pd.DataFrame,
    bad: Sequence[str],
    cleaned: Signal,
    left_out: Container[int] = (),
) -> tuple[Excerpts, dict[str, Float]]:
    """Take a lively stretch before and after cleaning, and the oddest stretch of each bad channel.

    The sensors are the recorded channels. Return a description, and the arrays (channels, samples).
    """
    timeline, names = cleaned.timeline, sensors["channel"].tolist()
    spans = _candidates(timeline)
    is_kept = np.array([run not in left_out for run in timeline.seconds(spans)[0]])
    spans = spans[is_kept] if is_kept.any() else spans
    runs, times = timeline.seconds(spans)
    numbers = np.array(task_data.unit.run_numbers)[runs]
    places = [f"run {run}, from {start:.1f} s" for run, start in zip(numbers, times[:, 0], strict=True)]
    shown = [names[row] for row in _evenly(len(names))]
    groups = [[name, *_neighbours(name, sensors, bad)] for name in bad]
    wanted = list(dict.fromkeys(chain(shown, *groups)))
    recorded = np.stack([_as_recorded(task_data, wanted, timeline, span) for span in spans], axis=1)
    sizes = recorded.std(axis=2) + 1e-12

    lively = int(np.argsort(sizes[: len(shown)].mean(axis=0))[round(0.7 * (len(spans) - 1))])
    rows = _counterparts(shown, cleaned.channels) or _evenly(len(cleaned.data))
    span = slice(*spans[lively])
    after = filter_array(cleaned.data[rows, span], cleaned.rate, *sample_filter(cleaned.rate))
    release(cleaned.data)
    is_valid = cleaned.valid[span][np.linspace(0, span.stop - span.start - 1, after.shape[1]).astype(int)]
    arrays = {"before": recorded[: len(shown), lively], "after": np.where(is_valid, after, np.nan)}
    bad_places = []
    for index, group in enumerate(groups):
        members = [wanted.index(name) for name in group]
        usual = np.median(sizes[members[1:] or members], axis=0)
        oddest = np.abs(np.log(sizes[members[0]] / usual)).argmax()
        arrays[f"bad{index}"] = recorded[members, oddest]
        bad_places.append(places[oddest])
    seconds = (span.stop - span.start) / cleaned.rate
    names_after = [cleaned.channels[row] for row in rows]
    about = Excerpts(seconds, places[lively], shown, names_after, groups, bad_places)
    return about, {f"excerpts/{name}": array.astype(np.float32) for name, array in arrays.items()}


def _counterparts(recorded: list[str], cleaned: list[str]) -> list[int]:
    """Return the rows of the cleaned channels that are these recorded ones, or pairs that hold them."""
    rows = []
    for name in recorded:
        matches = [name] if name in cleaned else []
        matches += [pair for pair in cleaned if pair.startswith(f"{name}-")]
        matches += [pair for pair in cleaned if pair.endswith(f"-{name}")]
        if matches:
            rows.append(cleaned.index(matches[0]))
    return rows


def _candidates(timeline: Timeline) -> Int:
    """Return equally long spans (spans, 2) from all over the timeline, each within one segment."""
    length = min(round(_SECONDS * timeline.rate), np.diff(timeline.edges).max())
    ranges = [np.arange(start, stop - length + 1, length) for start, stop in pairwise(timeline.edges)]
    starts = np.concatenate(ranges)
    chosen = starts[np.unique(np.linspace(0, len(starts) - 1, _CANDIDATES).round().astype(int))]
    return np.column_stack([chosen, chosen + length])


def _evenly(n: int) -> list[int]:
    return np.unique(np.linspace(0, n - 1, _CHANNELS_SHOWN).round().astype(int)).tolist()


def _neighbours(name: str, sensors: pd.DataFrame, bad: Sequence[str]) -> list[str]:
    """Return the closest good channels; without positions, those next to it in the file."""
    names, positions = sensors["channel"].tolist(), sensors[["x", "y", "z"]].to_numpy(float)
    row = names.index(name)
    distance = np.nan_to_num(np.linalg.norm(positions - positions[row], axis=1), nan=np.inf)
    order = np.lexsort([np.abs(np.arange(len(names)) - row), distance])
    return [names[other] for other in order if names[other] not in bad][:_NEIGHBOURS_SHOWN]


def _as_recorded(task_data: TaskData, names: list[str], timeline: Timeline, span: Int) -> Float:
    """Read a span (2,) anew from the file, as (channels, samples) in volts, with zero for what is missing."""
    segment = timeline.segments[np.searchsorted(timeline.edges, span[0], side="right") - 1]
    recording = task_data.recordings[segment.run]
    ratio = recording.rate / timeline.rate
    start, stop = segment.stretch.start + np.round((span - segment.place.start) * ratio).astype(int)
    channels = [channel for channel in recording.channels if channel.name in names]
    volts = recording.read(channels, int(start), int(min(stop, segment.stretch.stop)))
    design, rate = sample_filter(timeline.rate)
    filtered = filter_array(np.where(np.abs(volts) < 1e12, volts, 0), recording.rate, design, rate)
    excerpt = np.zeros((len(names), max(int((span[1] - span[0]) * rate / timeline.rate), 1)), np.float32)
    length = min(excerpt.shape[1], filtered.shape[1])
    excerpt[[names.index(channel.name) for channel in channels], :length] = filtered[:, :length]
    return excerpt
