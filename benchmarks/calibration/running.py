"""Runs a method's own participant step and group step on signals that are already cleaned."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from benchmarks.calibration.tables import Case
from bids_app.dataset.events import Events
from bids_app.dataset.passband import Passband
from bids_app.errors import LeftOut
from bids_app.group.membership import gather
from bids_app.methods.job import Job
from bids_app.methods.registry import method_named
from bids_app.methods.settings import Analysis
from bids_app.plan.proposal import Proposal
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.cleaner import Cleaner
from bids_app.preprocess.cleaning import Cleaned
from bids_app.preprocess.quality import Quality
from bids_app.preprocess.scratch import Scratch
from bids_app.preprocess.settings import Preprocess
from bids_app.preprocess.signal import Signal
from bids_app.results.notes import Notes
from bids_app.results.result import Result
from bids_app.results.scalp import holds_contacts

NOTE_CODES = "note_codes"
"""Is the key of a result's details under which the codes of its notes are kept here."""


@dataclass(frozen=True)
class Person:
    signal: Signal
    events: pd.DataFrame
    """With `onset` in seconds, and `run` if there are several."""
    root: Path = Path()
    """The folder that holds `stimuli`."""
    task_data: TaskData | None = None
    """Stands in for the recordings and the events, for a step that reads further channels itself."""


def settings_of(method: str, **keys: object) -> Analysis:
    return method_named(method).settings.model_validate(
        {"method": method, "clusters": {"permutations": 199}, **keys}
    )


def participant_level(people: list[Person], settings: Analysis, rng: np.random.Generator) -> list[Result]:
    """Return the results of those people whom the method does not leave out."""
    results = [analyse(person, settings, rng) for person in people]
    return [result for result in results if result is not None]


def analyse(person: Person, settings: Analysis, rng: np.random.Generator) -> Result | None:
    """Return one person's result with their notes, or None if the method leaves them out."""
    job = Job(_AlreadyCleaned(person), settings.preprocess, Notes(), rng)
    try:
        result = method_named(settings.method).participant(job, settings)
    except LeftOut:
        return None
    return _with_codes(result, job.notes)


def pooled_studies(
    person_of: Callable[[Signal, Case, np.random.Generator], Person],
    settings: Analysis,
    case: Case,
    n: int,
    rng: np.random.Generator,
    *,
    people: int,
    channels: int,
) -> Iterator[tuple[list[Result], list[Result]]]:
    """Analyse a pool of people once, and yield n studies: one person, if any is left, and a group's members.

    Any group from the pool is a fair sample, so the rate is not biased. It is a little less exact than that
    of separate studies, and several times cheaper. A group takes a recording twice only if there are too few.
    """
    results, by_recording = [], defaultdict(list)
    signals = case.noise(rng, max(n, people), channels)
    for signal in signals:
        result = analyse(person_of(signal, case, rng), settings, rng)
        if result is not None:
            results.append(result)
            by_recording[id(signal.timeline)].append(result)
    recordings = list(by_recording.values())
    for study in range(n):
        members = []
        chosen = np.resize(rng.permutation(len(recordings)), people)
        for recording, times in zip(*np.unique(chosen, return_counts=True), strict=True):
            candidates = recordings[recording]
            members += [candidates[index] for index in rng.permutation(len(candidates))[:times]]
        yield results[study : study + 1], [members[index] for index in rng.permutation(len(members))]


def group_level(results: list[Result], settings: Analysis, rng: np.random.Generator) -> Result:
    """Return the group's result with its notes."""
    labelled = [(f"{number:02d}", result) for number, result in enumerate(results)]
    notes = Notes()
    result = method_named(settings.method).group(gather(labelled, notes, new_seed(rng)), settings)
    return _with_codes(result, notes)


def _with_codes(result: Result, notes: Notes) -> Result:
    return replace(result, details={**result.details, NOTE_CODES: [note.code for note in notes]})


def new_seed(rng: np.random.Generator) -> int:
    """Draw the seed of a cohort, so that no two studies share their sign flips."""
    return int(rng.integers(2**63))


class _AlreadyCleaned(Cleaner):
    """Filters and resamples as ever, but takes a signal in place of reading and cleaning files."""

    def __init__(self, person: Person) -> None:
        super().__init__(person.task_data or _task_data(person), pd.DataFrame(), Scratch(), 0)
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
        duration = stretches[-1].stop / rate
        recordings.append(SimpleNamespace(rate=rate, duration=duration, samples=samples, passband=Passband()))
    return SimpleNamespace(
        events=Events(cells, rows["onset"].to_numpy(), rows["run"].to_numpy()),
        proposal=Proposal(),
        rate=signal.rate,
        intracranial=holds_contacts(signal.sensors),
        recordings=recordings,
        unit=SimpleNamespace(
            root=person.root,
            runs=[SimpleNamespace(stims=(), path=person.root)] * len(recordings),
            run_numbers=list(range(1, len(recordings) + 1)),
        ),
    )
