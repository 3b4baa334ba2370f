"""Which row of `channels.tsv` describes which channel of the signal file."""

import re
from collections import Counter
from pathlib import Path

from bids_app.dataset.formats.base import Samples
from bids_app.dataset.names import canonical, match_names
from bids_app.dataset.tables import read_table
from bids_app.errors import DataError, listing
from bids_app.results.notes import Notes

Row = dict[str, str]

_CUT_LENGTH = 15  # EDF keeps 16 characters of a name, the last of which may be a space
_NO_NAME = re.compile(r"(?i)(e|eeg|ch|chan|channel|signal|sig)?[ _-]*[0-9]*")


def channel_rows(table: Path | None, samples: Samples, notes: Notes) -> list[Row]:
    """Return a row for each channel of the file. One that the table lacks gets a row with only its name."""
    rows = read_table(table, ["name"]).cells.to_dict("records") if table else []
    labels, listed = samples.names, [row["name"] for row in rows]
    places = _find_rows(labels, listed, samples.anonymous, notes)
    if rows and all(place is None for place in places):
        if all(map(_NO_NAME.fullmatch, labels)):
            cause = f"it lists {len(rows)} channels, but the recording has {len(labels)}, without names."
            raise DataError(cause, "List the recording's channels, in their order.", table)
        cause = f"none of its names ({listing(listed, 3)}) is in the recording ({listing(labels, 3)})."
        raise DataError(cause, "Name the channels as the recording does.", table)
    if not rows:
        notes.add("dataset.no-channels-table")
    matched, unlisted = [], []
    for number, (label, place) in enumerate(zip(labels, places, strict=True), 1):
        if place is None:
            unlisted.append(label or str(number))
            matched.append({"name": unlisted[-1]})
        else:
            matched.append(rows[place])
    if rows and unlisted:
        notes.add("dataset.unlisted-channels", len(unlisted), channels=unlisted)
    absent = [name for place, name in enumerate(listed) if place not in places]
    if absent:
        notes.add("dataset.unrecorded-channels", len(absent), channels=absent)
    return _rename_duplicates(matched, notes)


def _find_rows(labels: list[str], listed: list[str], anonymous: bool, notes: Notes) -> list[int | None]:
    """Find each label among the listed names: by name, else by the start of a name, else by order."""
    same_count = len(labels) == len(listed)
    if anonymous and same_count:
        return list(range(len(labels)))
    counts = Counter(labels)
    by_name = match_names(labels, listed)
    places = [place if counts[label] == 1 else None for label, place in zip(labels, by_name, strict=True)]
    free = {place: canonical(listed[place]) for place in sorted(set(range(len(listed))) - set(places))}
    for index, label in enumerate(labels):
        is_cut = len(label.encode()) >= _CUT_LENGTH
        if places[index] is None and (is_cut or counts[label] > 1) and canonical(label):
            ending = ".*" if is_cut else r"[-_#(]*[0-9]*\)?"
            pattern = re.compile(re.escape(canonical(label)) + ending)
            fitting = [place for place, name in free.items() if pattern.fullmatch(name)]
            if fitting:
                places[index] = fitting[0]
                del free[fitting[0]]
    in_order = same_count and all(place in (None, index) for index, place in enumerate(places))
    nameless = [i for i, place in enumerate(places) if place is None and _NO_NAME.fullmatch(labels[i])]
    if in_order and nameless:
        notes.add("dataset.channels-by-order", len(nameless), channels=[listed[index] for index in nameless])
        for index in nameless:
            places[index] = index
    # A label that the table lists once and the file has twice is of the same type both times.
    return [by_name[index] if place is None else place for index, place in enumerate(places)]


def _rename_duplicates(rows: list[Row], notes: Notes) -> list[Row]:
    named, seen = [], set()
    for number, row in enumerate(rows, 1):
        name = row["name"]
        if name in seen:
            name = f"{name}#{number}"
            notes.add("dataset.channel-twice", channel=row["name"], new_name=name)
        seen.add(name)
        named.append(row | {"name": name})
    return named
