"""Saves and loads whole results."""

import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from bids_app.derivatives import paths, signals, tsv
from bids_app.derivatives.arrays import read_arrays, write_arrays
from bids_app.derivatives.atomic import locked, move, staging, to_json, write_file, write_json
from bids_app.derivatives.migration import from_format_1
from bids_app.derivatives.record import (
    RERUN,
    as_document,
    as_provenance,
    common_sidecar,
    read_provenance,
    read_record,
)
from bids_app.entities import Key
from bids_app.errors import DataError, InputMissing, UnbraidError
from bids_app.results import Label, Provenance, Result
from bids_app.results.result import OnDemand

_ARRAYS = "arrays.h5"


def save(
    root: Path,
    result: Result,
    provenance: Provenance,
    extra: Callable[[Path], None] | None = None,
    exporters: Mapping[str, Callable[[Path], None]] | None = None,
) -> None:
    """Replace a result as a whole.

    `extra` may write further files of it into the folder that it is given, and so may each kind of export.
    """
    record = paths.record_file(root, provenance.key, provenance.name)
    with staging(root) as folder:
        _write_parts(folder / record.name.removesuffix(paths.RECORD), result, provenance)
        if extra:
            extra(folder)
        sizes = {path.name: path.stat().st_size for path in sorted(folder.iterdir())}
        names, exports = list(sizes), {}
        for kind, export in (exporters or {}).items():
            export(folder)
            exports[kind] = sorted({path.name for path in folder.iterdir()}.difference(names))
            names += exports[kind]
        provenance = replace(provenance, files=sizes, exports=exports)
        document = as_document(provenance) | {"Details": dict(result.details)}
        write_json(folder / record.name, document)
        record.parent.mkdir(parents=True, exist_ok=True)
        with locked(record.parent):
            _remove(root, provenance.key, provenance.name)
            for name in (*names, record.name):
                move(folder / name, record.parent / name)


def save_unfinished(root: Path, provenance: Provenance) -> None:
    """Record why there is no result, and remove an earlier one, which is now out of date."""
    with locked(paths.folder(root, provenance.key)):
        _remove(root, provenance.key, provenance.name)
    write_file(
        root, paths.unfinished_file(root, provenance.key, provenance.name), to_json(as_document(provenance))
    )


def restamp(root: Path, provenance: Provenance) -> None:
    """Note the present times of a current result's inputs, so that a copied dataset is hashed only once."""
    record = paths.record_file(root, provenance.key, provenance.name)
    inputs = [asdict(stamp) for stamp in provenance.inputs]
    with (
        suppress(UnbraidError, OSError),
        staging(root) as folder,
        locked(record.parent),
    ):  # it only saves time
        document = read_record(record)
        if document["Fingerprint"] == provenance.fingerprint:
            write_json(folder / record.name, document | {"Inputs": inputs})
            move(folder / record.name, record)


def load(path: str | os.PathLike[str]) -> Result:
    """Load the result that a file belongs to, given any of its files that has `desc-` in its name."""
    path = Path(path)
    record = path.with_name(f"{path.name.rpartition('_')[0]}_{paths.RECORD}")
    if not record.exists():
        raise InputMissing("this file does not belong to a finished unbraid result.", "Check the path.", path)
    document = read_record(record)
    provenance = as_provenance(document, record)
    if not is_whole(record, provenance):
        raise DataError("some files of this result are missing or were changed.", RERUN, record)
    prefix = record.name.removesuffix(paths.RECORD)
    endings = [name.removeprefix(prefix) for name in provenance.files if name.startswith(prefix)]

    tables, entries, arrays = {}, [], {}
    for ending in endings:
        if not ending.endswith(".tsv") and ending not in (*signals.READERS, _ARRAYS):
            continue
        file = record.with_name(prefix + ending)
        sidecar = json.loads(file.with_suffix(".json").read_text(encoding="utf-8"))
        if ending == _ARRAYS:
            arrays = read_arrays(file, sidecar)
        elif ending in signals.READERS:
            entries += signals.READERS[ending](file, sidecar, lambda: result.sensors)
        else:
            tables[ending.removesuffix(".tsv")] = tsv.read_table(file, sidecar)
    result = Result(tables, {}, arrays, document.get("Details", {}), provenance)
    if document["FormatVersion"] == 1:
        return from_format_1(result, {entry["Name"]: unread for entry, unread in entries})
    return replace(result, labelled=OnDemand({Label(**entry["Label"]): unread for entry, unread in entries}))


def previous(root: Path, key: Key, name: str) -> Provenance | None:
    """Return the provenance of a finished result whose files are all as written, if there is one."""
    record = paths.record_file(root, key, name)
    try:
        provenance = read_provenance(record)
    except (DataError, OSError):
        return None
    return provenance if is_whole(record, provenance) else None


def is_whole(record: Path, provenance: Provenance) -> bool:
    files = {record.with_name(name): size for name, size in provenance.files.items()}
    return all(file.is_file() and file.stat().st_size == size for file, size in files.items())


def exported(root: Path, provenance: Provenance) -> set[str]:
    """Return the kinds of export whose files are all still there."""
    folder = paths.folder(root, provenance.key)
    return {kind for kind, names in provenance.exports.items() if all((folder / n).is_file() for n in names)}


def _write_parts(prefix: Path, result: Result, provenance: Provenance) -> None:
    def write(ending: str, about: str, writer: Callable[[Path], Mapping[str, Any]]) -> None:
        file = prefix.with_name(prefix.name + ending)
        sidecar = {"Description": about, **writer(file), **common_sidecar(provenance)}
        write_json(file.with_suffix(".json"), sidecar)

    for suffix, table in result.tables.items():
        write(f"{suffix}.tsv", table.about, partial(tsv.write_table, table))
    for ending, labels in signals.by_file(result).items():
        about, writer = signals.WRITERS[ending]
        write(ending, about, partial(writer, result, labels))
    if result.arrays:
        about = "Arrays that the group level and the figures need; read them with h5py."
        write(_ARRAYS, about, partial(write_arrays, result.arrays))


def _remove(root: Path, key: Key, name: str) -> None:
    record = paths.record_file(root, key, name)
    with suppress(DataError, OSError):
        for export in chain.from_iterable(read_provenance(record).exports.values()):
            record.with_name(Path(export).name).unlink(missing_ok=True)
    record.unlink(missing_ok=True)
    paths.unfinished_file(root, key, name).unlink(missing_ok=True)
    patterns = [record.name.replace(paths.RECORD, "*")]
    if name == paths.ANATOMY:
        patterns.append(f"{key.stem}_space-*")
    if not key.subject:
        patterns.append(paths.surface_file(root, key, name, "?", "*").name)
    for pattern in patterns:
        for file in record.parent.glob(pattern):
            file.unlink(missing_ok=True)
    figures = paths.figure_file(root, key, name, "*", "*")
    for figure in figures.parent.glob(figures.name):
        figure.unlink(missing_ok=True)
