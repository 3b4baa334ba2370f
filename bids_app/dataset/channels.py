"""What each channel of a recording is, from `channels.tsv` where it says so and from its name otherwise."""

import re
from dataclasses import dataclass
from pathlib import Path

from bids_app.dataset.channel_rows import channel_rows
from bids_app.dataset.formats.base import UNITS, Samples, volts_per
from bids_app.dataset.tables import MISSING
from bids_app.dataset.wiring import Wiring, wire
from bids_app.errors import listing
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
_TRIGGER_NAMES = re.compile(r"(?i)status|(trig(ger)?s?|sti|stim|events?|markers?|mkr)[ _-]?[0-9]*")


@dataclass(frozen=True)
class Channel:
    name: str
    index: int
    """Its place in the signal file."""
    kind: str
    """`eeg`, one of INTRACRANIAL or ARTEFACT_CHANNELS, or `other`."""
    bad: bool
    unit: float
    """The size of its unit, in volts."""
    listed_unit: float | None
    """The size of the unit that channels.tsv gives it."""
    group: str
    wiring: Wiring
    reference: str
    """What the dataset says it was recorded against."""
    trigger: bool


def brain_kinds(datatype: str) -> tuple[str, ...]:
    """The kinds of channel that a datatype analyses."""
    return ("eeg",) if datatype == "eeg" else INTRACRANIAL


def read_channels(
    table: Path | None, samples: Samples, datatype: str, notes: Notes, reference: str = ""
) -> list[Channel]:
    """One entry for each channel of the signal file. reference: as the sidecar describes it."""
    rows = channel_rows(table, samples, notes)
    kinds = _kinds(rows, datatype, notes)
    _note_unknown_words(rows, notes)
    brain = [row for row, kind in zip(rows, kinds, strict=True) if kind in brain_kinds(datatype)]
    names, references = [row["name"] for row in brain], [row.get("reference", MISSING) for row in brain]
    wirings = dict(zip(names, wire(names, datatype == "eeg", references, reference), strict=True))
    channels = []
    for index, (row, kind, trace) in enumerate(zip(rows, kinds, samples.traces, strict=True)):
        name, listed_unit = row["name"], volts_per(row.get("units", ""))
        is_trigger = row.get("type", "").casefold() == "trig" or bool(_TRIGGER_NAMES.fullmatch(name))
        channels.append(
            Channel(
                name=name,
                index=index,
                kind=kind,
                bad=bool(_BAD.fullmatch(row.get("status", ""))),
                unit=trace.volts or listed_unit or UNITS["uV"],
                listed_unit=listed_unit,
                group=row.get("group", MISSING),
                wiring=wirings.get(name, Wiring((name,))),
                reference=reference if row.get("reference", MISSING) == MISSING else row["reference"],
                trigger=kind == "other" and is_trigger,
            )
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
