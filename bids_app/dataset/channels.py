"""What each channel of a recording is, from `channels.tsv` where it says so and from its name otherwise."""

import re
from dataclasses import dataclass
from pathlib import Path

from bids_app.dataset.formats.base import Samples, volts_per
from bids_app.dataset.names import match_names, pair_of
from bids_app.dataset.tables import MISSING, read_table
from bids_app.errors import DataError, listing
from bids_app.notes import Notes

INTRACRANIAL = ("ecog", "seeg", "dbs", "ieeg")
"""`ieeg` is a contact of unknown type."""
ARTEFACT_CHANNELS = ("eog", "ecg")
"""Not analysed, but used to recognise artefacts."""

_KINDS = {kind: kind for kind in ("eeg", *INTRACRANIAL, *ARTEFACT_CHANNELS)} | {
    "heog": "eog",
    "veog": "eog",
    "ekg": "ecg",
}
# The channel types that BIDS defines.
_TYPES = re.compile(
    r"(?i)n/a|i?eeg|ecog|seeg|dbs|[hv]?eog|e[ck]g|emg|adc|audio|dac|eyegaze|fiterr|gsr|hlu|meg\w+|misc|other|pd"
    r"|ppg|pupil|ref|resp|sysclock|temp|trig|accel|angaccel|gyro|jntang|latency|magn|ornt|pos|vel|nirs\w+"
)
_BAD = re.compile("bad.*", re.I)
_STATUSES = re.compile(f"n/a|good|{_BAD.pattern}", re.I)
_HELPER_NAMES = {
    "eog": re.compile(r"(?i)(eeg |pol )?[hvlr]?eog"),
    "ecg": re.compile(r"(?i)(eeg |pol )?e[ck]g"),
}
# Names that mark a channel without a type as something other than a brain channel.
_OTHER_NAMES = re.compile(
    r"(?i)emg|status$|trig|sti ?[0-9]|stim|event|marker|mkr|audio|photo|resp|pulse|spo2|gsr"
)


@dataclass(frozen=True)
class Channel:
    name: str
    index: int
    """Its place in the signal file."""
    kind: str
    """`eeg`, one of INTRACRANIAL or ARTEFACT_CHANNELS, or `other`."""
    bad: bool
    scale: float
    """The factor that turns the file's values into volts."""
    group: str
    bipolar: bool


def read_channels(table: Path | None, samples: Samples, datatype: str, notes: Notes) -> list[Channel]:
    """One entry for each channel of the signal file, matched to the table's rows by name."""
    rows = read_table(table, ["name"]).cells.to_dict("records") if table else []
    listed = [row["name"] for row in rows]
    by_order = samples.anonymous and len(rows) == len(samples.names)
    places = list(range(len(rows))) if by_order else match_names(samples.names, listed)
    if rows and all(place is None for place in places):
        cause = f"none of its names ({listing(listed, 3)}) is in the recording ({listing(samples.names, 3)})."
        raise DataError(cause, "Name the channels as the recording does.", table)
    if not rows:
        notes.warn("There is no channels.tsv, so channel types were guessed from their names.")
    matched, unlisted = [], []
    for name, place in zip(samples.names, places, strict=True):
        if place is None:
            matched.append({"name": name})
            unlisted.append(name)
        else:
            matched.append(rows[place])
    if rows and unlisted:
        notes.warn(
            "These channels are not in channels.tsv, so their types were guessed from their names: "
            f"{listing(unlisted)}.",
            len(unlisted),
        )
    unmatched_rows = sorted(set(range(len(rows))) - set(places))
    if absent := [listed[place] for place in unmatched_rows]:
        notes.info(
            f"These channels are in channels.tsv but not in the recording: {listing(absent)}.", len(absent)
        )

    kinds = _kinds(matched, datatype, notes)
    _note_unknown_words(matched, notes)
    channels, seen, without_unit = [], set(), []
    for index, (row, kind) in enumerate(zip(matched, kinds, strict=True)):
        scale = volts_per(row.get("units", "")) if samples.names[index] in samples.unscaled else 1.0
        if scale is None and kind != "other":
            without_unit.append(row["name"])
        name = row["name"]
        if name in seen:
            name = f"{name}#{index + 1}"
            notes.warn(f"The recording has the channel {row['name']} twice; the later one is called {name}.")
        seen.add(name)
        channels.append(
            Channel(
                name=name,
                index=index,
                kind=kind,
                bad=bool(_BAD.fullmatch(row.get("status", ""))),
                scale=scale or 1e-6,
                group=row.get("group", MISSING),
                bipolar=row.get("reference", "").casefold() == "bipolar" or pair_of(name) is not None,
            )
        )
    if without_unit:
        notes.warn(
            "Neither the recording nor channels.tsv gives a unit, so µV was assumed: "
            f"{listing(without_unit)}."
        )
    return channels


def _kinds(rows: list[dict[str, str]], datatype: str, notes: Notes) -> list[str]:
    """The kind of each channel, from its declared type and its name."""
    kinds, retyped = [], []
    for row in rows:
        declared = row.get("type", MISSING).casefold()
        helper = _helper_kind(row["name"])
        if declared == MISSING:
            by_name = "other" if _OTHER_NAMES.match(row["name"]) else datatype
            kinds.append(helper or by_name)
        elif helper and _KINDS.get(declared) in ("eeg", *INTRACRANIAL):
            kinds.append(helper)
            retyped.append(row["name"])
        else:
            kinds.append(_KINDS.get(declared, "other"))
    if retyped:
        notes.warn(
            "These channels have the type of a brain channel but the name of an EOG or ECG channel, so they "
            f"were treated as EOG or ECG: {listing(retyped)}."
        )
    if datatype == "ieeg" and "eeg" in kinds and not set(kinds) & set(INTRACRANIAL):
        notes.warn(
            "No channel of this iEEG recording has an intracranial type, so its EEG channels were treated as "
            "intracranial."
        )
        return ["ieeg" if kind == "eeg" else kind for kind in kinds]
    return kinds


def _helper_kind(name: str) -> str | None:
    """`eog` or `ecg` if the channel is named like one, else None."""
    for kind, pattern in _HELPER_NAMES.items():
        if pattern.match(name):
            return kind
    return None


def _note_unknown_words(rows: list[dict[str, str]], notes: Notes) -> None:
    for column, known, effect in (
        ("type", _TYPES, "are not analysed"),
        ("status", _STATUSES, "count as good"),
    ):
        unknown = []
        for row in rows:
            if not known.fullmatch(row.get(column, MISSING)):
                unknown.append(f"{row['name']} ({row[column]})")
        if unknown:
            notes.warn(
                f"These channels have a {column} that BIDS does not know, and {effect}: {listing(unknown)}.",
                len(unknown),
            )
