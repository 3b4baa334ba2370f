"""Finds a participant's recordings and the files that each inherits. Reads no other participant's folder."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import chain
from pathlib import Path
from typing import Any

from bids_app.entities import Key
from bids_app.errors import InputMissing, ReadWriteError

DATATYPES = ("eeg", "ieeg")
FORMATS = {
    ".vhdr": (".eeg", ".dat", ".seg", ".vmrk"),
    ".edf": (),
    ".bdf": (),
    ".set": (".fdt", ".dat"),
    ".mefd": (),
    ".nwb": (),
    ".fif": (),
}
"""The extension of each format's main file, best first, with those of its companions."""
_SIGNALS, _TABLES = ("_eeg", "_ieeg"), ("_events", "_channels")
_MNE_SIGNAL = "_raw"  # how MNE and its pipelines end the name of a continuous recording
_SAMPLE_FILE = re.compile(r"_(i?eeg|raw)\.(?!json|vhdr|vmrk)\w+$", re.IGNORECASE)
_LITTER = ("thumbs.db", "desktop.ini", ".ds_store")
_SUBJECT = re.compile(r"sub-[A-Za-z0-9+]+")


@dataclass(frozen=True)
class FileWithSidecars:
    """A data file with its JSON sidecars, most general first."""

    path: Path
    sidecars: tuple[Path, ...]


@dataclass(frozen=True)
class Run:
    """The files of one recording."""

    path: Path
    sidecars: tuple[Path, ...]
    channels: Path | None
    events: Path | None
    stims: tuple[FileWithSidecars, ...]
    twins: tuple[Path, ...]
    """The same recording in other formats, which go unread."""
    other_versions: tuple[Path, ...] = ()
    """The same run, processed otherwise, which goes unread too."""
    further_events: tuple[Path, ...] = ()
    """Events tables that have the run's name with a further label, and no recording of their own."""
    events_sidecars: tuple[Path, ...] = ()
    continuations: tuple[Path, ...] = ()
    """The further files of a FIF recording that is split, which are read through the first."""

    @cached_property
    def entities(self) -> dict[str, Any]:
        """The entities as pybids names them. Only filters need them, and pybids is slow to import."""
        from bids.layout import parse_file_entities

        depth = 4 if self.path.parts[-3].startswith("ses-") else 3
        folders = self.path.parts[-depth:]
        return parse_file_entities("/" + "/".join(folders), entities=_bids_entities())

    @property
    def task(self) -> str:
        """The label of its task, as results name it."""
        return _valid_label(name_entities(self.path.name).get("task", "")) or "unnamed"

    @property
    def files(self) -> list[Path]:
        """The files that every analysis reads."""
        companions = [self.path.with_suffix(extension) for extension in FORMATS[self.path.suffix.lower()]]
        tables = filter(None, [self.channels, self.events, *self.further_events])
        signals = [self.path, *filter(os.path.lexists, companions), *self.continuations]
        return [*signals, *self.sidecars, *tables, *self.events_sidecars]


@dataclass(frozen=True)
class Unit:
    """Runs that are analysed together."""

    key: Key
    root: Path
    runs: tuple[Run, ...]
    electrodes: tuple[FileWithSidecars, ...]
    """Each electrodes table with its own sidecar and its coordinate system."""
    separate_implant: Key | None = None
    """The key of its localization, if it has other positions than the session's first task."""

    @property
    def run_numbers(self) -> list[int]:
        """The numbers in the files' names or, where those do not tell the runs apart, a count from one."""
        labels = [name_entities(run.path.name).get("run", "n/a") or "0" for run in self.runs]
        if len(set(labels)) == len(labels) and all(label.isdecimal() for label in labels):
            return [int(label) for label in labels]
        return list(range(1, len(labels) + 1))

    @property
    def implant(self) -> Key:
        """The key of the localization, which the units with the same electrodes share."""
        if self.separate_implant:
            return self.separate_implant
        per_acquisition = any("acq" in name_entities(table.path.name) for table in self.electrodes)
        acquisition = self.key.acquisition if per_acquisition else ""
        return replace(self.key, task="", acquisition=acquisition)


class Dataset:
    def __init__(self, root: Path) -> None:
        if not root.is_dir():
            raise InputMissing("the dataset folder does not exist.", "Check the first argument.", root)
        self.root = root.absolute()
        entries = _entries(self.root)
        subjects = [path for path in entries if path.name.startswith("sub-")]
        self.participants = [path.name[4:] for path in subjects if _SUBJECT.fullmatch(path.name)]
        misnamed = [path for path in subjects if not _SUBJECT.fullmatch(path.name)]
        self.misnamed = [path.name for path in misnamed if path.is_dir()]
        self._top = [path for path in entries if path.name.endswith((".json", ".tsv", ".tsv.gz"))]

    @property
    def inherited_keys(self) -> list[Key]:
        """The sessions, tasks and acquisitions that the files at the top of the dataset name."""
        keys = []
        for path in self._top:
            entities = name_entities(path.name)
            keys.append(Key("", entities.get("ses", ""), entities.get("task", ""), entities.get("acq", "")))
        return keys

    def units(self, participant: str) -> list[Unit]:
        units = []
        for folder, files in self._datatype_folders(participant):
            runs = defaultdict(list)
            for run in _runs(folder, files):
                entities = name_entities(run.path.name)
                acquisition = _valid_label(entities.get("acq", ""))
                runs[Key(participant, _session_of(folder), run.task, acquisition, folder.name)].append(run)
            implants: dict[Key, tuple[FileWithSidecars, ...]] = {}
            for key, group in sorted(runs.items()):
                unit = Unit(key, self.root, tuple(group), _electrodes(key, files, self.root, group))
                units.append(_with_implant(unit, implants))
        return sorted(units, key=lambda unit: unit.key)

    def unrecorded_implants(self, participant: str) -> list[Unit]:
        """Return a unit without runs for each iEEG folder with electrodes, for somebody without any iEEG."""
        units = []
        for folder, files in self._datatype_folders(participant):
            key = Key(participant, _session_of(folder), datatype=folder.name)
            tables = _electrodes(key, files, self.root) if folder.name == "ieeg" else ()
            if tables:
                units.append(Unit(key, self.root, (), tables))
        return units

    def unread_files(self, participant: str, units: list[Unit]) -> list[str]:
        """Return the files that are named like a part of a recording, but belong to none that can be read."""
        used: set[Path] = set()
        for unit in units:
            for run in unit.runs:
                used.update(run.files)
        used_stems = {path.stem for path in used if path.suffix != ".json"}
        unread_files = []
        for folder, _ in self._datatype_folders(participant):
            for path in _entries(folder):
                endings = _SIGNALS if path.suffix == ".json" else (*_SIGNALS, *_TABLES)
                is_used = path in used or path.stem in used_stems
                if path.stem.casefold().endswith(endings) and not is_used:
                    unread_files.append(path.name)
        return unread_files

    def _datatype_folders(self, participant: str) -> Iterator[tuple[Path, list[Path]]]:
        """Yield each EEG or iEEG folder, with the files in it and above it."""
        subject = self.root / f"sub-{participant}"
        in_subject = _entries(subject)
        parents = [(subject, in_subject)]
        for path in in_subject:
            if path.name.startswith("ses-"):
                parents.append((path, in_subject + _entries(path)))
        for parent, above in parents:
            for datatype in DATATYPES:
                if (parent / datatype).is_dir():
                    yield parent / datatype, [*self._top, *above, *_entries(parent / datatype)]


def name_entities(name: str) -> dict[str, str]:
    """Return the key-value pairs of a file name, with run numbers unpadded."""
    entities = {}
    for part in name.split("_")[:-1]:
        if "-" in part:
            key, label = part.split("-", 1)
            entities[key] = label.lstrip("0") if key == "run" else label
    return entities


def holds_samples(name: str) -> bool:
    """Return whether a run's file may hold its samples, which a sidecar, a table or a `.vhdr` does not."""
    return bool(_SAMPLE_FILE.search(name))


def is_litter(name: str) -> bool:
    """Return whether a file is one that macOS or Windows leaves in any folder that it shows or copies."""
    return name.startswith("._") or name.casefold() in _LITTER


def fif_continuations(path: Path) -> list[Path]:
    """Return the further files of a split FIF recording, named as BIDS names them or as `_raw-1.fif`."""
    if path.suffix.lower() != ".fif":
        return []
    first_split = re.fullmatch(r"(.*_split-)0*1(_.*)", path.name)
    pattern = rf"{re.escape(path.stem)}-[0-9]+{path.suffix}"
    if first_split:
        pattern = rf"{re.escape(first_split[1])}[0-9]+{re.escape(first_split[2])}"
    others = [other for other in _entries(path.parent) if other != path and re.fullmatch(pattern, other.name)]
    return sorted(others, key=lambda other: _natural_order(other.name))


def _session_of(folder: Path) -> str:
    return folder.parent.name[4:] if folder.parent.name.startswith("ses-") else ""


def _valid_label(label: str) -> str:
    return re.sub(r"[^A-Za-z0-9+]", "", label)


class _Inheritance:
    """The files of a folder and its parents, looked up by the inheritance principle."""

    def __init__(self, files: list[Path]) -> None:
        self._files = defaultdict(list)
        for path in sorted(files, key=lambda p: (len(p.parts), p.name.count("_"), p.name)):
            self._files[path.name.rsplit("_", 1)[-1]].append((name_entities(path.name), path))

    def applying(self, ending: str, entities: dict[str, str], free: tuple[str, ...] = ()) -> tuple[Path, ...]:
        """Return the files with this ending that apply to these entities, most general first.

        A file applies if each entity in its name has the given label. The `free` entities may have any label.
        """
        paths = []
        for file_entities, path in self._files[ending]:
            if all(key in free or entities.get(key) == label for key, label in file_entities.items()):
                paths.append(path)
        return tuple(paths)

    def nearest(self, ending: str, entities: dict[str, str]) -> Path | None:
        return next(reversed(self.applying(ending, entities)), None)


def _runs(folder: Path, files: list[Path]) -> Iterator[Run]:
    inherit = _Inheritance(files)
    versions = defaultdict(list)
    signals = [path for path in files if path.parent == folder and _is_signal(path)]
    continuations = {path: tuple(fif_continuations(path)) for path in signals}
    continuing = set(chain.from_iterable(continuations.values()))
    for path in signals:
        if path not in continuing:
            versions[re.sub(f"{_MNE_SIGNAL}$", f"_{folder.name}", path.stem)].append(path)
    for stem in sorted(versions, key=_natural_order):
        path, *twins = sorted(versions[stem], key=_format_preference)
        entities = name_entities(path.name)
        stims = {}
        for stim in inherit.applying("stim.tsv.gz", entities, free=("recording",)):
            label = name_entities(stim.name).get("recording", "")
            sidecars = inherit.applying("stim.json", entities | {"recording": label})
            stims[label] = FileWithSidecars(stim, sidecars)
        further_events = []
        for table in inherit.applying("events.tsv", entities, free=("acq", "desc", "recording")):
            if name_entities(table.name).items() > entities.items():
                prefix = table.name.removesuffix("events.tsv")
                if not any(other.startswith(prefix) for other in versions):
                    further_events.append(table)
        yield Run(
            path=path,
            sidecars=inherit.applying(f"{stem.rsplit('_', 1)[1]}.json", entities),
            channels=inherit.nearest("channels.tsv", entities),
            events=inherit.nearest("events.tsv", entities),
            stims=tuple(stims.values()),
            twins=tuple(twins),
            events_sidecars=inherit.applying("events.json", entities),
            further_events=tuple(further_events),
            continuations=continuations[path],
        )


def _is_signal(path: Path) -> bool:
    """Return whether a file is named like a recording, which epochs, averages and an ICA are not."""
    extension = path.suffix.lower()
    endings = (*_SIGNALS, _MNE_SIGNAL) if extension == ".fif" else _SIGNALS
    return extension in FORMATS and path.stem.endswith(endings)


def _natural_order(name: str) -> str:
    """Return a sort key that puts run-2 before run-10."""
    return re.sub(r"[0-9]+", lambda number: number[0].zfill(9), name)


def _format_preference(path: Path) -> tuple[bool, int]:
    """Return a sort key that puts files whose content is present first, and among those the best format."""
    return not path.exists(), list(FORMATS).index(path.suffix.lower())


def _electrodes(
    key: Key, files: list[Path], root: Path, runs: Sequence[Run] = ()
) -> tuple[FileWithSidecars, ...]:
    """Return the tables that apply to a unit. In each space, a nearer table overrides a more general one."""
    inherit, unit_entities = _Inheritance(files), name_entities(f"{key.stem}_")
    free = ("space", "run", "proc", "desc")
    # A table that names another task or acquisition is better than none: the electrodes seldom move.
    tables = inherit.applying("electrodes.tsv", unit_entities, free)
    tables = tables or inherit.applying("electrodes.tsv", unit_entities, (*free, "task"))
    if not tables and not key.acquisition:
        tables = inherit.applying("electrodes.tsv", unit_entities, (*free, "task", "acq"))
    run_labels = {name_entities(run.path.name).get("run") for run in runs} - {None}

    def is_of_another_run(table: Path) -> bool:
        return name_entities(table.name).get("run") not in {None, *run_labels}

    def nearness(table: Path) -> tuple[int, int, bool]:
        named = name_entities(table.name).keys() & {"sub", "ses", "task", "acq"}
        return len(table.parts), len(named), not is_of_another_run(table)

    def is_overridden(table: Path) -> bool:
        space = name_entities(table.name).get("space")
        rivals = [other for other in tables if name_entities(other.name).get("space") == space]
        is_template = table.parent == root and any(other.parent != root for other in tables)
        return is_template or nearness(table) < max(map(nearness, rivals))

    def sidecars(table: Path) -> tuple[Path, ...]:
        entities = unit_entities | name_entities(table.name)
        return inherit.applying("electrodes.json", entities) + inherit.applying("coordsystem.json", entities)

    return tuple(FileWithSidecars(table, sidecars(table)) for table in tables if not is_overridden(table))


def _with_implant(unit: Unit, implants: dict[Key, tuple[FileWithSidecars, ...]]) -> Unit:
    """Give a unit the shortest key that no other positions have taken, and enter it among the `implants`."""
    for key in (unit.implant, replace(unit.implant, task=unit.key.task), unit.key):
        if _same_positions(unit.electrodes, implants.setdefault(key, unit.electrodes)):
            break
    return unit if key == unit.implant else replace(unit, separate_implant=key)


def _same_positions(tables: tuple[FileWithSidecars, ...], others: tuple[FileWithSidecars, ...]) -> bool:
    """Return whether two sets of tables have the same content. Many datasets repeat one for each task."""

    def content(table: FileWithSidecars) -> tuple[str | bytes, ...]:
        space = name_entities(table.path.name).get("space", "")
        return space, *(path.read_bytes() for path in (table.path, *table.sidecars))

    try:
        return tables == others or set(map(content, tables)) == set(map(content, others))
    except OSError:  # localization will say what is wrong with the file
        return False


@cache
def _bids_entities() -> list[Any]:
    from bids.layout.models import Config

    return list(Config.load("bids").entities.values())


def _entries(folder: Path) -> list[Path]:
    if not folder.is_dir():
        return []
    try:
        names = sorted(entry.name for entry in os.scandir(folder))
    except OSError as error:
        cause = f"cannot be listed ({error.strerror})."
        raise ReadWriteError(cause, "Check its permissions.", folder) from None
    return [folder / name for name in names if not name.startswith(".")]
