"""Finds the names that a release offers and a later version lacks: in Python, options, keys and outputs."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tests.compatibility import reading
from tests.compatibility.comparing import is_interface
from tests.compatibility.release import run_python

_LIST_API = str(Path(__file__).with_name("list_api.py"))
_PLANNED_METHODS = {"deconvolution", "timefrequency", "spectrum"}
"""The methods of the automatic plan, which names its responses after the events that it chooses."""
_TABLES_OF_KEYS = {"", "/Details", "/Parameters", "/Parameters/analysis"}
"""The places in a sidecar whose keys the app names. Deeper down, many are named after the data."""

Owner = tuple[str, str]
"""A level and a method. The method is empty for the files that belong to no result."""


def promised_names(release: Path) -> set[str]:
    """Return the Python names, flags and configuration keys that a release's code commits us to."""
    return set(run_python(release, _LIST_API, "--promised").splitlines()) | configuration_keys(release)


def offered_names(code: Path) -> set[str]:
    """Return the Python names, flags and configuration keys that some code has."""
    return set(run_python(code, _LIST_API).splitlines()) | configuration_keys(code)


def configuration_keys(code: Path) -> set[str]:
    """Return each key with its table, from the page that is generated from the settings and tested."""
    keys, table = set(), ""
    for line in (code / "docs" / "keys.md").read_text(encoding="utf-8").splitlines():
        if line.startswith("## "):
            table = line.removeprefix("## ")
        elif line.startswith("| `"):
            keys.add(f"the key {line.split('`')[1]} in {table}")
    return keys


def lost_output_names(released: Path, current: Path) -> list[str]:
    """Return the kinds of name that a release's output folder has and a later one lacks.

    Names are pooled over each level and method, so the two may hold different analyses. A method that the
    automatic plan no longer chooses for this dataset is passed over, since other datasets have it.
    """
    old, new = output_names(released), output_names(current)
    lost = []
    for (level, method), names in old.items():
        if method in _PLANNED_METHODS and (level, method) not in new:
            continue
        for name in sorted(names - new[level, method]):
            lost.append(f"{level} {method}: {name} is gone")
    return lost


def output_names(output: Path) -> dict[Owner, set[str]]:
    """Return the kinds of file, column, curve, map, array and key of each level and method."""
    names: dict[Owner, set[str]] = defaultdict(set)
    for file in output.rglob("*"):
        path = file.relative_to(output)
        if not file.is_file() or not is_interface(path):
            continue
        level = "participant" if path.parts[0].startswith("sub-") else "group"
        if path.parts[0] == "logs":  # what is logged depends on what happened
            if len(path.parts) == 2:
                names[level, ""].add(path.as_posix())
            continue
        method = reading.record_of(file).get("Method", "")
        kind = re.sub(r"(sub|ses|task|acq|run|desc|comparison)-[A-Za-z0-9]+_?", "", file.name)
        names[level, method].add(kind)
        for name in _names_within(file, method):
            names[level, method].add(f"{kind}: {name}")
    return names


def _names_within(file: Path, method: str) -> Iterator[str]:
    if file.suffix == ".tsv":
        with file.open(encoding="utf-8") as lines:
            yield from lines.readline().rstrip("\n").split("\t")
    elif file.suffix == ".json":
        yield from _keys(reading.read_json(file), "")
    elif reading.holds_responses(file):
        for name in reading.read_responses(file):
            yield _kind_of_response(name, method)
    elif file.suffix == ".h5":
        for name in reading.array_names(file):
            yield re.sub(r"\d+", "N", name)


def _kind_of_response(name: str, method: str) -> str:
    """Return a curve's or map's name, in which `NAME` replaces what the automatic plan may have chosen."""
    if method not in _PLANNED_METHODS:
        return name
    quantity = re.search(r" \([a-z ]+\)$", name)
    return f"NAME{quantity[0]}" if quantity else "NAME"


def _keys(document: Any, path: str) -> Iterator[str]:
    if isinstance(document, list):
        for entry in document:
            if isinstance(entry, dict):
                yield from (f"{path}/{key}" for key in entry)
    elif isinstance(document, dict) and path in _TABLES_OF_KEYS:
        for key, value in document.items():
            if value is not None:
                yield f"{path}/{key}"
            if value and key != "Notes":  # whether there are notes depends on the data
                yield from _keys(value, f"{path}/{key}")
