"""Runs a method's own participant step and group step on signals that are already cleaned."""

from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from bids_app.dataset.events import Events
from bids_app.errors import LeftOut
from bids_app.group.membership import gather
from bids_app.methods.job import Job
from bids_app.methods.registry import method_named
from bids_app.methods.settings import Analysis
from bids_app.numerics.arrays import Float
from bids_app.plan.proposal import Proposal
from bids_app.preprocess.cleaner import Cleaner
from bids_app.preprocess.cleaning import Cleaned
from bids_app.preprocess.quality import Quality
from bids_app.preprocess.scratch import Scratch
from bids_app.preprocess.settings import Preprocess
from bids_app.preprocess.signal import Signal
from bids_app.results.notes import Notes
from bids_app.results.result import Result


@dataclass(frozen=True)
class Person:
    signal: Signal
    events: pd.DataFrame
    """With `onset` in seconds, and `run` if there are several."""
    root: Path = Path()
    """The folder that holds `stimuli`."""


def settings_of(method: str, **keys: object) -> Analysis:
    return method_named(method).settings.model_validate(
        {"method": method, "clusters": {"permutations": 199}, **keys}
    )


def participant_level(people: list[Person], settings: Analysis, rng: np.random.Generator) -> list[Result]:
    """Without those whom the method leaves out."""
    results = []
    for person in people:
        job = Job(_AlreadyCleaned(person), settings.preprocess, Notes(), rng)
        try:
            results.append(method_named(settings.method).participant(job, settings))
        except LeftOut:
            continue
    return results


def group_level(results: list[Result], settings: Analysis, rng: np.random.Generator) -> Result:
    labelled = [(f"{number:02d}", result) for number, result in enumerate(results)]
    return method_named(settings.method).group(gather(labelled, Notes(), new_seed(rng)), settings)


def new_seed(rng: np.random.Generator) -> int:
    """Draw the seed of a cohort, so that no two studies share their sign flips."""
    return int(rng.integers(2**63))


def random_onsets(rng: np.random.Generator, signal: Signal, n: int, least_gap: float) -> Float:
    """The times (n,) in s of events spread over the first run, at least `least_gap` s apart."""
    seconds = np.sum(signal.timeline.runs == 0) / signal.rate - 4
    slack = seconds - (n - 1) * least_gap
    assert slack > 0, f"{n} events do not fit into {seconds:.0f} s"
    return 2 + np.sort(rng.uniform(0, slack, n)) + least_gap * np.arange(n)


def unit_size(signal: Signal) -> Float:
    """Each channel's SD (channels, 1) without its slow drift, the unit in which effects are planted."""
    lag = round(0.05 * signal.rate)
    return np.std(signal.data[:, lag:] - signal.data[:, :-lag], axis=1, keepdims=True) / 2**0.5


class _AlreadyCleaned(Cleaner):
    """Filters and resamples as ever, but takes a signal in place of reading and cleaning files."""

    def __init__(self, person: Person) -> None:
        super().__init__(_task_data(person), pd.DataFrame(), Scratch(), 0)
        self._signal = person.signal

    def _cleaned(self, settings: Preprocess, rate: float) -> Cleaned:
        return Cleaned(self._signal, Quality(), Notes())


def _task_data(person: Person) -> SimpleNamespace:
    """What the methods ask of a `TaskData`."""
    signal, rows = person.signal, person.events
    rows = rows.assign(run=rows.get("run", 0)).sort_values(["run", "onset"], ignore_index=True)
    cells = pd.DataFrame(rows.to_numpy().astype(str), columns=rows.columns, dtype=object)
    recordings = []
    for run in range(signal.timeline.segments[-1].run + 1):
        segments = [segment for segment in signal.timeline.segments if segment.run == run]
        stretches = [segment.stretch for segment in segments]
        rate = segments[0].recorded_rate
        samples = SimpleNamespace(stretches=stretches)
        recordings.append(SimpleNamespace(rate=rate, duration=stretches[-1].stop / rate, samples=samples))
    return SimpleNamespace(
        events=Events(cells, rows["onset"].to_numpy(), rows["run"].to_numpy()),
        proposal=Proposal(),
        rate=signal.rate,
        intracranial=signal.sensors["type"].iloc[0] != "eeg",
        recordings=recordings,
        unit=SimpleNamespace(root=person.root, runs=[SimpleNamespace(stims=())] * len(recordings)),
    )
