"""Lays the files of a recording that was split end to end, since its events may be timed from the first."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bids_app.dataset.formats.base import Stretch
from bids_app.dataset.index import Run, name_entities
from bids_app.dataset.recording import Recording
from bids_app.dataset.settings import EventSettings
from bids_app.dataset.tables import read_lines
from bids_app.errors import DataError
from bids_app.numerics.arrays import Float
from bids_app.results import Notes


@dataclass(frozen=True)
class Split:
    """One file's place in its recording. A recording in one file is its only split."""

    whole: Recording
    """Has the clock of all the files. Its samples are not to be read."""
    start: float
    """The seconds that precede this file."""
    is_last: bool
    table_run: Run
    """The run whose events table applies: this file's or, if only that has one, the first file's."""
    inherits_table: bool = False
    """One table file serves other splits too."""
    has_twin_table: bool = False
    """Other splits have a table with the same rows, or none at all."""
    follows_gap: bool = False
    """An earlier split is missing, so `start` is too early."""

    def shares_table(self, onsets: Float, length: float) -> bool:
        """Return whether onsets (rows,) are those of all splits. `length` is this file's, in seconds."""
        reaches_on = np.any(onsets >= (self.start or length))
        return self.inherits_table or bool(self.has_twin_table and reaches_on)

    def is_timed_from_first(self, onsets: Float, length: float) -> bool:
        """Return whether more onsets (rows,) fall in this file if they are timed from the first one."""
        from_first = (onsets >= self.start) & (onsets < self.start + length)
        return bool(from_first.sum() > np.sum(onsets < length))


def find_splits(recordings: list[Recording]) -> list[Split]:
    """Return the place of each of a unit's files, which come in the order of their names."""
    groups = defaultdict(list)
    for index, recording in enumerate(recordings):
        entities = name_entities(recording.run.path.name)
        is_split = entities.pop("split", None) is not None
        groups[frozenset(entities.items()) if is_split else index].append(index)
    splits: dict[int, Split] = {}
    for indices in groups.values():
        splits.update(zip(indices, _end_to_end([recordings[index] for index in indices]), strict=True))
    return [splits[index] for index in range(len(recordings))]


def start_in_table(
    onset: Float,
    recording: Recording,
    split: Split,
    is_shared: bool,
    file: str,
    settings: EventSettings,
    notes: Notes,
) -> float:
    """Return the time at which a file starts on the clock of its table's onsets (rows,)."""
    if not split.start or settings.split_onsets == "each":
        return 0.0
    if is_shared or settings.split_onsets == "first" or split.is_timed_from_first(onset, recording.duration):
        if split.follows_gap:
            cause = f"{file} is timed from the first split, but a split before this one is missing."
            raise DataError(
                cause, "Restore it, or give each split a table with its own times.", recording.run.path
            )
        notes.add(
            "events.split-timed-from-first", file=file, recording=recording.run.path.name, start=split.start
        )
        return split.start
    timed = onset[np.isfinite(onset)]
    if len(timed) and split.start <= timed.min() and timed.max() < recording.duration:
        notes.add("events.split-in-doubt", file=file)
    return 0.0


def _end_to_end(parts: list[Recording]) -> list[Split]:
    first = parts[0]
    if len(parts) == 1:
        return [Split(first, 0.0, True, first.run)]
    starts = np.cumsum([0, *(part.duration for part in parts)]).tolist()
    stretches, n_samples = [], 0
    for part, start in zip(parts, starts, strict=False):
        for stretch in part.samples.stretches:
            stretches.append(
                Stretch(stretch.start + n_samples, stretch.stop + n_samples, stretch.onset + start)
            )
        n_samples += part.samples.n_samples
    whole = replace(first, samples=replace(first.samples, n_samples=n_samples, stretches=stretches))
    paths = [part.run.events for part in parts]
    is_only_table = paths[0] is not None and not any(paths[1:])
    contents = [_content(path) for path in paths]
    splits = []
    for index, part in enumerate(parts):
        label = name_entities(part.run.path.name)["split"]
        splits.append(
            Split(
                whole=whole,
                start=starts[index],
                is_last=part is parts[-1],
                table_run=first.run if is_only_table else part.run,
                inherits_table=paths.count(paths[index]) > 1,
                has_twin_table=is_only_table or contents.count(contents[index]) > 1,
                follows_gap=label.isdecimal() and int(label) > index + 1,
            )
        )
    return splits


def _content(table: Path | None) -> list[str]:
    return read_lines(table) if table else []
