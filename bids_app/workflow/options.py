"""Holds and checks the command line's options, under their Python names."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from itertools import chain
from pathlib import Path
from typing import Any, get_args

from bids_app.dataset.text import MEGABYTE, read_text
from bids_app.entities import Export
from bids_app.errors import UnknownLevel, UsageError, suggest

LEVELS = {"participant": "participant", "subject": "participant", "group": "group", "dataset": "group"}
_LABELS = {"participant_label", "session_label", "task_label"}


@dataclass(frozen=True)
class Options:
    bids_dir: Path
    output_dir: Path
    level: str
    participant_label: tuple[str, ...] = ()
    session_label: tuple[str, ...] = ()
    task_label: tuple[str, ...] = ()
    bids_filter_file: Path | None = None
    config_file: Path | None = None
    analysis: tuple[str, ...] = ()
    fs_subjects_dir: Path | None = None
    template: Path | None = None
    dry_run: bool = False
    write_config: Path | None = None
    nprocs: int | None = None
    mem_mb: int | None = None
    work_dir: Path | None = None
    dask_scheduler: str | None = None
    random_seed: int | None = None
    overwrite: bool = False
    reports_only: bool = False
    no_reports: bool = False
    stop_on_first_crash: bool = False
    skip_bids_validation: bool = False
    strict_bids: bool = False
    compare: tuple[str, ...] = ()
    save: tuple[str, ...] = ()
    verbose: int = 0
    config: dict[str, Any] | None = None
    """Only `bids_app.run` takes it, in the place of `config_file`."""


def make_options(**given: Any) -> Options:
    """Check options, taking texts for paths and a lone text for a list."""
    types = {field.name: field.type for field in fields(Options)}
    unknown = sorted(given.keys() - types.keys())
    if unknown:
        raise UsageError(f"There is no option '{unknown[0]}'.", suggest(unknown[0], types))
    if given["level"] not in LEVELS:
        raise UnknownLevel(f"There is no analysis level '{given['level']}'.", "Choose participant or group.")
    values = {name: value for name, value in given.items() if value is not None}
    values["level"] = LEVELS[given["level"]]
    for name, value in values.items():
        if types[name] in (Path, Path | None):
            expanded = os.path.expanduser(value)  # noqa: PTH111, since Path.expanduser fails without a home
            values[name] = Path(expanded).absolute()
        elif types[name] == tuple[str, ...]:
            values[name] = (str(value),) if isinstance(value, str | int) else tuple(map(str, value))
    for name in values.keys() & _LABELS:
        values[name] = tuple(chain.from_iterable(map(_labels_in, values[name])))
    for name, least in (("nprocs", 1), ("mem_mb", 1), ("random_seed", 0)):
        if values.get(name, least) < least:
            raise UsageError(f"{_flag(name)} must be at least {least}.")
    for kind in values.get("save", ()):
        if kind not in get_args(Export):
            raise UsageError(f"--save cannot save '{kind}'.", suggest(kind, get_args(Export)))
    for first, second in (("reports_only", "no_reports"), ("skip_bids_validation", "strict_bids")):
        if values.get(first) and values.get(second):
            cause = f"{_flag(first)} and {_flag(second)} contradict each other."
            raise UsageError(cause, "Give one of them.")
    if "config" in values:
        if "config_file" in values:
            raise UsageError("config and config_file contradict each other.", "Give one of them.")
        values["config"] = _as_document(values["config"])
    return Options(**values)


def _as_document(config: Any) -> dict[str, Any]:
    """Return a copy of a dictionary that holds only what a configuration file could hold."""
    if not isinstance(config, Mapping):
        raise UsageError("config must be a dictionary.", "Give a file as config_file.")
    try:
        return json.loads(json.dumps(config, default=_as_json_value))
    except (TypeError, ValueError, RecursionError) as error:
        raise UsageError(f"{error}.", "Use texts, numbers, lists and dictionaries.", "config") from None


def _as_json_value(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if getattr(value, "shape", None) == ():  # a NumPy scalar; through its digits, a float32 0.1 stays 0.1
        return float(str(value)) if value.dtype.kind == "f" else value.item()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return sorted(value) if isinstance(value, set | frozenset) else list(value)
    raise TypeError(f"{repr(value)[:60]} is not valid")


def _labels_in(value: str) -> list[str]:
    """Return the labels in the file that a value names. What could be a label is one, and not a file."""
    path = Path(value)
    if re.fullmatch(r"(\w+-)?[A-Za-z0-9+]*", value) or not os.path.lexists(path) or path.is_dir():
        return [value]
    labels = read_text(path, MEGABYTE).split()
    if labels:
        return labels
    raise UsageError("the file holds no label.", "Write one on each line.", path)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
