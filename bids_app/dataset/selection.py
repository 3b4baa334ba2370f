"""Narrows a dataset to the participants, sessions, tasks, runs and versions that the user asked for."""

import json
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bids_app.dataset.documents import read_document
from bids_app.dataset.index import DATATYPES, Run, Unit, name_entities
from bids_app.entities import Key
from bids_app.errors import DataError, NothingSelected, UsageError, listing, suggest
from bids_app.results import Notes

_UNIT_ENTITIES = ("subject", "session", "task", "acquisition")
_ENTITIES = (*_UNIT_ENTITIES, "run", "recording", "datatype", "suffix", "extension")
_STAGES = ("rec", "proc", "desc")  # these tell apart the versions of a run, at several stages of processing


@dataclass(frozen=True)
class Selection:
    participants: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()
    filters: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each datatype, the values that pybids entities must have."""

    def chosen_participants(self, participants: Sequence[str], folder: Path) -> list[str]:
        """Return the chosen participants, each of whom must exist."""
        unknown = sorted(set(self.participants) - set(participants))
        if unknown:
            cause = f"there is no participant '{unknown[0]}'."
            raise NothingSelected(cause, suggest(unknown[0], participants), folder)
        return [label for label in participants if not self.participants or label in self.participants]

    def includes(self, key: Key) -> bool:
        """Return whether the result with this key is among the selected sessions, tasks and filters."""
        if self.sessions and key.session not in self.sessions:
            return False
        if self.tasks and key.task and key.task not in self.tasks:
            return False
        labels = {name: getattr(key, name) for name in _UNIT_ENTITIES}
        if not key.task:  # a localization serves every task and, unless it names one, every acquisition
            labels = {name: label for name, label in labels.items() if label or name == "session"}
        wanted = self.filters.get(key.datatype, {})
        return all(_agrees(name, labels[name] or None, wanted[name]) for name in wanted if name in labels)

    def narrowing(self, group: Key) -> str:
        """Describe the filters that decide what goes into a group result, or return "" if none does."""
        named = {"participants": self.participants, "sessions": self.sessions}
        if group.comparison and not group.task:
            named["tasks"] = self.tasks
        parts = [f"{entity} {', '.join(sorted(labels))}" for entity, labels in named.items() if labels]
        wanted = self.filters.get(group.datatype)
        if wanted:
            parts.append(f"filter {json.dumps(wanted, default=str)}")
        return "; ".join(parts)

    def note_unmatched(self, keys: Collection[Key], notes: Notes) -> None:
        """Warn of each requested session or task that none of the keys has.

        It is not an error, since one job of many may lack a session or a task that the others have.
        """
        for entity, labels in (("session", self.sessions), ("task", self.tasks)):
            present = {getattr(key, entity) for key in keys} - {""}
            for label in sorted(set(labels) - present):
                notes.add("dataset.not-found", entity=entity, label=label, suggestion=suggest(label, present))

    def narrow(self, units: Sequence[Unit]) -> list[Unit]:
        """Return the selected units, each with only its selected runs."""
        narrowed = []
        for unit in units:
            runs = unit.runs
            for name, values in self.filters.get(unit.key.datatype, {}).items():
                runs = tuple(run for run in runs if _agrees(name, run.entities.get(name), values))
            if runs and self.includes(unit.key):
                narrowed.append(replace(unit, runs=runs))
        return narrowed


def note_spellings(keys: Collection[Key], notes: Notes) -> None:
    """Warn of labels that differ only in case. BIDS keeps them apart, but macOS and Windows cannot."""
    for entity, prefix in zip(_UNIT_ENTITIES, ("sub", "ses", "task", "acq"), strict=True):
        spellings = defaultdict(list)
        for label in sorted({getattr(key, entity) for key in keys}):
            spellings[label.casefold()].append(f"{prefix}-{label}")
        for labels in spellings.values():
            if len(labels) > 1:
                notes.add("files.labels-differ-in-case", labels=labels, entity=entity)


def without_prefix(labels: Sequence[str], prefix: str) -> tuple[str, ...]:
    return tuple(label.removeprefix(prefix) for label in labels)


def read_filters(path: Path, notes: Notes) -> dict[str, dict[str, Any]]:
    """Read a filter file in fMRIPrep's form."""
    try:
        document = read_document(path)
    except DataError as error:
        raise UsageError(error.cause, error.remedy, path) from None
    for name, entities in document.items():
        if name not in DATATYPES:
            notes.add("dataset.filter-ignored", file=path, name=name)
            continue
        if not isinstance(entities, dict):
            raise UsageError(f"'{name}' must map entities to values.", 'For example: {"run": [1, 2]}.', path)
        for entity in entities:
            if entity not in _ENTITIES:
                raise UsageError(f"'{entity}' is not an entity.", suggest(entity, _ENTITIES), path)
    return {name: entities for name, entities in document.items() if name in DATATYPES}


def _agrees(entity: str, actual: Any, wanted: Any) -> bool:
    """Test an entity's value. As in fMRIPrep, `null` asks for it to be absent and `"*"` to be present."""

    def plain(value: Any) -> str:
        return str(value).lstrip({"run": "0", "extension": "."}.get(entity, ""))

    allowed = wanted if isinstance(wanted, list) else [wanted]
    if actual is None:
        return None in allowed
    return any(value == "*" or plain(value) == plain(actual) for value in allowed)


def with_one_version(unit: Unit, wanted: str | None) -> Unit:
    """Keep the wanted version of each run, or else the one without a label, or else the first."""
    # One version may be split where another is not, and a pipeline may have joined the runs into one file.
    ignored = {*_STAGES, "split", "run"} if _has_joined_version(unit) else {*_STAGES, "split"}
    by_run = defaultdict(list)
    for run in unit.runs:
        entities = name_entities(run.path.name)
        by_run[frozenset(item for item in entities.items() if item[0] not in ignored)].append(run)
    runs = []
    for versions in by_run.values():
        versions.sort(key=_version)
        fitting = [run for run in versions if wanted is None or _is_called(run, wanted)]
        choices = dict.fromkeys(map(_version, versions))
        if not fitting and len(choices) > 1:
            raise UsageError(
                f"recording.version: there is no version '{wanted}' of this run.",
                f"The choices are {listing(map(repr, choices))}.",
                versions[0].path,
            )
        chosen = _version((fitting or versions)[0])
        parts: dict[frozenset[tuple[str, str]], Run] = {}
        for run in versions:
            if _version(run) == chosen:
                parts.setdefault(frozenset(name_entities(run.path.name).items()), run)
        others = tuple(run.path for run in versions if run not in parts.values() and wanted is None)
        runs += [replace(run, other_versions=others) for run in parts.values()]
    return replace(unit, runs=tuple(runs))


def _has_joined_version(unit: Unit) -> bool:
    """Return whether some versions have run numbers, and the others have none."""
    numbered = {_version(run) for run in unit.runs if "run" in name_entities(run.path.name)}
    joined = {_version(run) for run in unit.runs if "run" not in name_entities(run.path.name)}
    return bool(numbered and joined) and numbered.isdisjoint(joined)


def _version(run: Run) -> str:
    """Return a run's version, such as `desc-cleaned`, or "" if its name has no such label."""
    entities = name_entities(run.path.name)
    return "_".join(f"{key}-{entities[key]}" for key in _STAGES if key in entities)


def _is_called(run: Run, wanted: str) -> bool:
    return wanted in (_version(run), _version(run).partition("-")[2])
