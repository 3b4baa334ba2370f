"""What each channel of a recording is, from `channels.tsv` where it says so and from its name otherwise."""

import re
from dataclasses import dataclass
from pathlib import Path

from bids_app.dataset.channel_rows import channel_rows
from bids_app.dataset.derivations import Derivation, find_derivations, is_scalp_site
from bids_app.dataset.formats.base import UNITS, Samples, volts_per
from bids_app.dataset.tables import MISSING
from bids_app.results.notes import Notes

INTRACRANIAL = ("ecog", "seeg", "dbs", "ieeg")
"""`ieeg` is a contact of unknown type."""
ARTEFACT_CHANNELS = ("eog", "ecg")
"""Not analysed, but used to recognise artefacts."""

_KINDS = {kind: kind for kind in ("eeg", *INTRACRANIAL, *ARTEFACT_CHANNELS)}
_KINDS |= {"heog": "eog", "veog": "eog", "ekg": "ecg"}
# The channel types that BIDS defines.
_TYPES = re.compile(
    r"(?i)n/a|i?eeg|ecog|seeg|dbs|[hv]?eog|e[ck]g|emg|adc|audio|dac|eyegaze|fiterr|gsr|hlu|meg\w+|misc|other|pd"
    r"|ppg|pupil|ref|resp|sysclock|temp|trig|accel|angaccel|gyro|jntang|latency|magn|ornt|pos|vel|nirs\w+"
)
_BAD = re.compile("bad.*", re.I)
_STATUSES = re.compile(f"n/a|good|{_BAD.pattern}", re.I)
_EOG_NAMES = re.compile(r"(?i)(eeg |pol )?[hvlr]?eog")
_ECG_NAMES = re.compile(r"(?i)(eeg |pol )?e[ck]g")
# Names that mark a channel without a type as something other than a brain channel.
_OTHER_NAMES = re.compile(
    r"(?i)emg|status$|trig|sti ?[0-9]|stim|event|marker|mkr|audio|photo|resp|pulse|spo2|gsr"
)
_SCALP_HELPERS = re.compile(
    r"(?i)(emg|chin|resp|gsr|eda|ppg|plet|pulse|temp|erg[0-9]|spo2|sao2|osat|aux|photo|audio|acc|gyro).*"
    r"|dc ?[0-9]+|[xyz][ _-]?(dir|axis|acc).*"
)
_LOOSE_LEADS = re.compile(r"(?i)exg ?[0-9]+")  # a few of an amplifier's inputs, which may be stuck anywhere
_TRIGGER_NAMES = re.compile(r"(?i)status|sti ?0[0-9]+|stim|(trig(ger)?s?|events?|markers?|mkr)[ _-]?[0-9]*")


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
    derivation: Derivation
    reference: str
    """What the dataset says it was recorded against."""
    trigger: bool


def brain_kinds(datatype: str) -> tuple[str, ...]:
    """Return the kinds of channel that a datatype analyses."""
    return ("eeg",) if datatype == "eeg" else INTRACRANIAL


def read_channels(
    table: Path | None, samples: Samples, datatype: str, notes: Notes, reference: str = ""
) -> list[Channel]:
    """Describe each channel of the signal file. `reference` is the sidecar's description of it."""
    rows = channel_rows(table, samples, notes)
    kinds = _kinds(rows, datatype, notes)
    _note_unknown_words([{"type": MISSING, "status": MISSING} | row for row in rows], notes)
    brain = [row for row, kind in zip(rows, kinds, strict=True) if kind in brain_kinds(datatype)]
    names = [row["name"] for row in brain]
    references = [row.get("reference", MISSING) for row in brain]
    derivations = dict(
        zip(names, find_derivations(names, datatype == "eeg", references, reference), strict=True)
    )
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
                derivation=derivations.get(name, Derivation((name,))),
                reference=reference if row.get("reference", MISSING) == MISSING else row["reference"],
                trigger=kind == "other" and is_trigger,
            )
        )
    return channels


def _kinds(rows: list[dict[str, str]], datatype: str, notes: Notes) -> list[str]:
    """Decide the kind of each channel, from its declared type and its name."""
    names = [row["name"] for row in rows]
    types = [row.get("type", MISSING).casefold() for row in rows]
    kinds = [datatype if declared == MISSING else _KINDS.get(declared, "other") for declared in types]
    if datatype == "eeg":
        electrodes = _scalp_without_the_type(rows, types)
        for index in electrodes:
            kinds[index] = "eeg"
        if electrodes:
            notes.add("dataset.retyped-as-eeg", channels=[names[index] for index in electrodes])
    not_brain = _named_like_helpers(names, types, datatype)
    as_artefact: list[str] = []
    as_other: list[str] = []
    for index, name in enumerate(names):
        artefact_kind = _helper_kind(name, datatype)
        if kinds[index] in ("eeg", *INTRACRANIAL) and (artefact_kind or name in not_brain):
            kinds[index] = artefact_kind or "other"
            if types[index] != MISSING:
                retyped = as_artefact if artefact_kind else as_other
                retyped.append(name)
    if as_artefact:
        notes.add("dataset.retyped-as-artefact", channels=as_artefact)
    if as_other:
        notes.add("dataset.retyped-as-other", channels=as_other)
    if datatype == "ieeg" and "eeg" in kinds and not set(kinds) & set(INTRACRANIAL):
        notes.add("dataset.retyped-as-intracranial")
        return ["ieeg" if kind == "eeg" else kind for kind in kinds]
    return kinds


def _scalp_without_the_type(rows: list[dict[str, str]], types: list[str]) -> list[int]:
    """Find the channels that channels.tsv lists as MISC or without a type, but names like electrodes."""
    vague = [i for i, row in enumerate(rows) if types[i] in (MISSING, "misc", "other") and len(row) > 1]
    named = [i for i in vague if is_scalp_site(rows[i]["name"])]
    if types.count("eeg") > len(named):  # in a cap that is mostly typed, a channel is MISC on purpose
        return [i for i in named if types[i] == MISSING]
    return named


def _named_like_helpers(names: list[str], types: list[str], datatype: str) -> set[str]:
    """Return the names that mark a channel as no brain channel, even against its type."""
    helpers = set(filter(_TRIGGER_NAMES.fullmatch, names))
    untyped = [name for name, declared in zip(names, types, strict=True) if declared == MISSING]
    helpers.update(filter(_OTHER_NAMES.match, untyped))
    if datatype == "eeg":  # in iEEG, `DC1` or `Temp1` may well be a contact
        helpers.update(filter(_SCALP_HELPERS.fullmatch, names))
        axes = {name for name in names if name.casefold() in ("x", "y", "z")}
        if len(axes) == 3:
            helpers |= axes
        leads = set(filter(_LOOSE_LEADS.fullmatch, names))
        if len(leads) < len(names) / 2:
            helpers |= leads
    return helpers


def _helper_kind(name: str, datatype: str) -> str | None:
    is_canthus = datatype == "eeg" and name.upper() in ("LOC", "ROC")  # as sleep recordings name them
    if is_canthus or _EOG_NAMES.match(name):
        return "eog"
    return "ecg" if _ECG_NAMES.match(name) else None


def _note_unknown_words(rows: list[dict[str, str]], notes: Notes) -> None:
    types = [f"{row['name']} ({row['type']})" for row in rows if not _TYPES.fullmatch(row["type"])]
    if types:
        notes.add("dataset.unknown-type", len(types), channels=types)
    statuses = [f"{row['name']} ({row['status']})" for row in rows if not _STATUSES.fullmatch(row["status"])]
    if statuses:
        notes.add("dataset.unknown-status", len(statuses), channels=statuses)
