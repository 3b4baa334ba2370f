"""Finds whatever an output folder of a release holds that a later one lacks, or has otherwise.

Additions are no difference: a later version may write more files, columns, rows, curves and keys. The files
are read with MNE, h5py and pandas, as a user's script would, and not with the code under test.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd

TOLERANCE = 1e-5
"""Relative. It is about what sums of float32 values leave open."""

_UNSTABLE_KEYS = {"Created", "Version", "Fingerprint", "Recipe", "Inputs", "Files"}
_PROSE_KEYS = {"Description", "Reason", "text"}
_PROSE_COLUMNS = {"note", "reason"}
_TABLES_OF_TESTS = "_tests.tsv", "_clusters.tsv"
_ROW_KEYS = ["test", "measure", "variant", "term", "condition", "hemisphere"]

Found = Iterator[tuple[str, str]]
"""The part of a file that differs, and how."""


@dataclass(frozen=True)
class Difference:
    file: str
    part: str
    how: str

    def __str__(self) -> str:
        return f"{self.file}: {self.part} {self.how}"


def compare_folders(released: Path, current: Path, wording: bool = False) -> list[Difference]:
    """wording: also compare sentences and figures, which are not part of the interface."""
    differences = []
    for old in sorted(path for path in released.rglob("*") if path.is_file()):
        name = old.relative_to(released)
        if name.parts[0] == "logs" and name.parts[1][0].isdigit():  # each run has its own log folder
            continue
        found = _files(old, current / name, wording) if (current / name).is_file() else [("file", "is gone")]
        differences += [Difference(name.as_posix(), part, how) for part, how in found]
    return differences


def _files(old: Path, new: Path, wording: bool) -> Found:
    if old.suffix == ".tsv":
        yield from _tables(old, new, wording)
    elif old.suffix == ".json":
        yield from _documents(json.loads(old.read_bytes()), json.loads(new.read_bytes()), "", wording)
    elif old.name.endswith("_ave.fif"):
        yield from _arrays(_curves(old), _curves(new))
    elif old.name.endswith("_tfr.h5"):
        yield from _arrays(_maps(old), _maps(new))
    elif old.suffix == ".h5":
        yield from _arrays(_datasets(old), _datasets(new))
    elif wording and old.suffix in (".svg", ".md", ".bib") and old.read_bytes() != new.read_bytes():
        yield "content", "differs"


def _tables(old_file: Path, new_file: Path, wording: bool) -> Found:
    old, new = (pd.read_csv(file, sep="\t", na_values="n/a") for file in (old_file, new_file))
    keys = [column for column in _ROW_KEYS if column in old and column in new]
    if keys:  # rows of a kind that the release lacks are additions
        kinds = set(old[keys].astype(str).itertuples(index=False))
        new = new.loc[[kind in kinds for kind in new[keys].astype(str).itertuples(index=False)]]
    if not old_file.name.endswith(_TABLES_OF_TESTS) or "variant" not in keys:
        yield from _rows(old, new, wording)
        return
    # Test by test, so that correcting one does not hide a change in another.
    for (name, variant), rows in old.groupby([keys[0], "variant"]):
        same = new[(new[keys[0]] == name) & (new["variant"] == variant)]
        yield from ((f"{name}, {variant}: {part}", how) for part, how in _rows(rows, same, wording))


def _rows(old: pd.DataFrame, new: pd.DataFrame, wording: bool) -> Found:
    if len(old) != len(new):
        yield "rows", f"number {len(new)}, not {len(old)}"
        return
    if [column for column in new if column in old] != [column for column in old if column in new]:
        yield "columns", "are in another order"
    compared = [column for column in old if wording or column not in _PROSE_COLUMNS or column not in new]
    yield from _arrays({column: old[column].to_numpy() for column in compared}, dict(new.items()))


def _documents(old: object, new: object, path: str, wording: bool) -> Found:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            if key not in new and old[key] is not None:
                yield f"{path}/{key}", "is gone"
            elif key in new and key not in _UNSTABLE_KEYS and (wording or key not in _PROSE_KEYS):
                yield from _documents(old[key], new[key], f"{path}/{key}", wording)
    elif isinstance(old, list) and isinstance(new, list):
        yield from _lists(old, new, path, wording)
    elif isinstance(old, float) and isinstance(new, float):
        if not np.isclose(old, new, rtol=TOLERANCE, atol=0):
            yield path, f"is {new}, not {old}"
    elif old != new:
        yield path, f"is {new!r:.200}, not {old!r:.200}"


def _lists(old: list, new: list, path: str, wording: bool) -> Found:
    if path == "/Contents":
        by_name = [{entry["Name"]: entry for entry in entries} for entries in (old, new)]
        yield from _documents(*by_name, path, wording)
        is_indexed = old and "Units" in old[0]  # scripts take curves and maps by their place, too
        if is_indexed and list(by_name[1])[: len(old)] != list(by_name[0]):
            yield path, "are in another order"
    elif path == "/Notes" and not wording:  # whatever was counted as dropped must still be
        counts = [note["count"] for note in new]
        yield from ((path, f"lack '{note['text']}'") for note in old if note["count"] not in (None, *counts))
    elif path == "" and not wording:  # a list of warnings or of the validator's findings
        return
    elif len(old) != len(new):
        yield path, f"has {len(new)} entries, not {len(old)}"
    else:
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _documents(*pair, f"{path}/{index}", wording)


def _arrays(old: dict, new: dict) -> Found:
    for name, values in old.items():
        if name not in new:
            yield name, "is gone"
        elif how := _mismatch(np.asarray(values), np.asarray(new[name])):
            yield name, how


def _mismatch(old: np.ndarray, new: np.ndarray) -> str:
    if old.shape != new.shape:
        return f"has the shape {new.shape}, not {old.shape}"
    if {old.dtype.kind, new.dtype.kind} not in ({"f"}, {"f", "i"}):
        unequal = np.sum(old.astype(str) != new.astype(str))
        return f"differs in {unequal} of {old.size} values" if unequal else ""
    if not np.array_equal(np.isfinite(old), np.isfinite(new)):
        return "has missing values in other places"
    old, new = old[np.isfinite(old)].astype(float), new[np.isfinite(new)]
    # A signed value near zero keeps the rounding of the larger ones that it is the difference of. Others are
    # compared one by one, since an array may hold a row of Hz beside rows of V²/Hz.
    size = old if np.all(old >= 0) else np.abs(old).max()
    gap = np.abs(old - new)
    if np.any(gap > TOLERANCE * size):
        return f"differs by up to {gap.max():.3g}, where values reach {np.abs(old).max():.3g}"
    return ""


def _curves(file: Path) -> dict:
    curves = mne.read_evokeds(file, proj=False, verbose="error")
    arrays = _channels(curves[0].info)
    for curve in curves:
        name = curve.comment
        arrays |= {name: curve.data, f"{name}: times": curve.times, f"{name}: n": curve.nave}
    return arrays


def _maps(file: Path) -> dict:
    maps = mne.time_frequency.read_tfrs(file, verbose="error")
    maps = maps if isinstance(maps, list) else [maps]
    arrays = _channels(maps[0].info)
    for item in maps:
        name = item.comment
        arrays |= {name: item.data, f"{name}: times": item.times, f"{name}: n": item.nave}
        arrays[f"{name}: frequencies"] = item.freqs
    return arrays


def _channels(info: mne.Info) -> dict:
    return {
        "channel names": info.ch_names,
        "channel types": info.get_channel_types(),
        "channel units": [int(channel["unit"]) for channel in info["chs"]],
        "channel positions": [channel["loc"][:3] for channel in info["chs"]],
    }


def _datasets(file: Path) -> dict:
    arrays = {}

    def collect(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset):
            arrays[name] = item[()]

    with h5py.File(file) as opened:
        opened.visititems(collect)
    return arrays
