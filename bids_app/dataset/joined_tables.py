"""Finds the table that `[events] join` gives a run, and the other runs that share it."""

import glob
from collections.abc import Iterable
from pathlib import Path

from bids_app.dataset.index import Dataset, FileWithSidecars, Run, name_entities
from bids_app.dataset.tables import read_lines
from bids_app.dataset.variable_settings import PLACEHOLDER, Join
from bids_app.errors import DataError, listing

_VERSIONS = ("rec", "proc", "desc")


def _written_entities(run: Run) -> dict[str, str]:
    """Return the entities of a run as its name spells them, so that `run-01` keeps its zero."""
    parts = [part.partition("-") for part in run.path.name.split("_")[:-1]]
    return {key: label for key, _, label in parts}


def applies_to_run(join: Join, run: Run) -> bool:
    tasks = [task.removeprefix("task-") for task in join.task or ()]
    return not tasks or run.task in tasks


def find_table(run: Run, join: Join) -> FileWithSidecars | None:
    """Return the table of a run. Of several that apply by their entities, the most specific one wins."""
    if not applies_to_run(join, run):
        return None
    if join.is_path:
        return _at_path(run, join.table)
    tables = _inherited(run, f"{join.table}.tsv")
    if not tables:
        return None
    return FileWithSidecars(tables[-1], tuple(_inherited(run, f"{join.table}.json")))


def table_suffixes(run: Run) -> set[str]:
    """Return the suffixes of the tables that a join would find for a run."""
    nearby = {file.stem.rsplit("_", 1)[-1] for folder in _folders(run) for file in folder.glob("*.tsv")}
    return {suffix for suffix in nearby if suffix.isalnum() and _inherited(run, f"{suffix}.tsv")}


def is_of_participant(table: Path, run: Run, join: Join) -> bool:
    """Return whether a table is one participant's, unlike a list of stimuli that serves everybody."""
    return "{sub}" in join.table or "sub-" in table.relative_to(_root(run)).as_posix()


def sharing_runs(run: Run, join: Join, table: Path) -> list[Run]:
    """Return the participant's runs that have this table, in order, with this run among them.

    They are sought in the dataset, so that a run gets the same rows whichever runs are selected.
    """
    entities = name_entities(run.path.name)
    named = set(PLACEHOLDER.findall(join.table)) if join.is_path else set(name_entities(table.name))
    if named >= entities.keys() | {"run"}:
        return [run]
    runs: list[Run] = []
    participant = run.path.relative_to(_root(run)).parts[0].removeprefix("sub-")
    for unit in Dataset(_root(run)).units(participant):
        for other in unit.runs:
            found = find_table(other, join) if _is_same_version(other, run) else None
            if found is None or found.path != table:
                continue
            member = run if _lists_same_events(other, run) else other
            if not any(_lists_same_events(member, earlier) for earlier in runs):
                runs.append(member)
    return runs if run in runs else [run]


def joined_files(runs: Iterable[Run], joins: Iterable[Join]) -> list[Path]:
    """Return the files that these joins read for these runs, besides the runs' files."""
    files: list[Path] = []
    runs = list(runs)
    for join in joins:
        for run in runs:
            table = find_table(run, join)
            if table is None or table.path in files:
                continue
            files += [table.path, *table.sidecars]
            for other in sharing_runs(run, join, table.path):
                if other.events and other.path != run.path:
                    files.append(other.events)
    return files


def _is_same_version(first: Run, second: Run) -> bool:
    first_entities, second_entities = name_entities(first.path.name), name_entities(second.path.name)
    is_same_datatype = first.path.parent.name == second.path.parent.name
    return is_same_datatype and all(first_entities.get(key) == second_entities.get(key) for key in _VERSIONS)


def _lists_same_events(first: Run, second: Run) -> bool:
    """Return whether two runs are the same, or are splits of one recording with one list of events."""
    if first.path == second.path:
        return True
    if name_entities(first.path.name) | {"split": ""} != name_entities(second.path.name) | {"split": ""}:
        return False
    if first.events is None or second.events is None:
        return False
    return read_lines(first.events) == read_lines(second.events)


def _root(run: Run) -> Path:
    return run.path.parents[3 if run.path.parts[-3].startswith("ses-") else 2]


def _folders(run: Run) -> list[Path]:
    """Return the folders that may hold a run's tables: its folder, `beh` and above, most general first."""
    root = _root(run)
    folders = [root]
    for parent in reversed(run.path.parents[1:]):
        if parent != root and parent.is_relative_to(root):
            folders += [parent, parent / "beh"]
    return list(filter(Path.is_dir, [*folders, run.path.parent]))


def _inherited(run: Run, ending: str) -> list[Path]:
    """Return the files that apply to a run, most general first."""
    entities = name_entities(run.path.name)
    files = []
    for folder in _folders(run):
        for file in sorted(folder.glob(f"*{ending}")):
            is_of_kind = file.name.rsplit("_", 1)[-1] == ending and not file.name.startswith(".")
            if is_of_kind and name_entities(file.name).items() <= entities.items():
                files.append(file)
    # The table of the run's events is not joined to itself, but one in `beh` may have its suffix.
    files = [file for file in files if file != run.events]
    return sorted(files, key=lambda file: len(name_entities(file.name)))


def _at_path(run: Run, pattern: str) -> FileWithSidecars | None:
    entities = _written_entities(run)
    if not entities.keys() >= set(PLACEHOLDER.findall(pattern)):
        return None
    filled = PLACEHOLDER.sub(lambda name: glob.escape(entities[name[1]]), pattern)
    paths = [path for path in sorted(_root(run).glob(filled)) if not path.name.startswith(".")]
    if len(paths) > 1:
        cause = f"events.join: {len(paths)} files fit '{filled}': {listing((p.name for p in paths), 4)}."
        raise DataError(cause, "Make the pattern fit one file for each run.", run.path)
    if not paths:
        return None
    sidecar = paths[0].with_suffix(".json")
    return FileWithSidecars(paths[0], (sidecar,) if sidecar.exists() else ())
