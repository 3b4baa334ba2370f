"""What each channel of a recording is, from `channels.tsv` where it says so and from its name otherwise."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bids_app.dataset.derivations import Derivation, find_derivations, is_scalp_site
from bids_app.dataset.formats.base import UNITS, Samples, Trace, volts_per
from bids_app.dataset.leads import auxiliary_inputs, lead_kinds
from bids_app.dataset.names import canonical, match_names, shaft_and_number, undecorated
from bids_app.dataset.passband import Passband, from_row, narrowest
from bids_app.dataset.tables import MISSING, read_table
from bids_app.errors import DataError, listing
from bids_app.results import Notes

Row = dict[str, str]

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
_NUMBERED_EEG = re.compile(r"(?i)eeg[ _-]?[0-9]+")
_LETTER_AND_NUMBER = re.compile(r"[A-Za-z][0-9]+")
_LEAST_IN_A_CAP, _LEAST_ON_A_LEAD = 16, 4
_CUT_LENGTH = 15  # EDF keeps 16 characters of a name, the last of which may be a space
_NO_NAME = re.compile(r"(?i)(e|eeg|ch|chan|channel|signal|sig)?[ _-]*[0-9]*")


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
    passband: Passband = field(default_factory=Passband)
    """What channels.tsv and the header state of its filters."""
    columns: Row = field(default_factory=dict, compare=False)
    """Its row of channels.tsv."""


def brain_kinds(datatype: str) -> tuple[str, ...]:
    """Return the kinds of channel that a datatype analyses."""
    return ("eeg",) if datatype == "eeg" else INTRACRANIAL


def read_channels(
    table: Path | None,
    samples: Samples,
    datatype: str,
    notes: Notes,
    reference: str = "",
    kept: Sequence[str] = (),
) -> list[Channel]:
    """Describe each channel of the signal file.

    `reference` is the sidecar's description of it. The channels in `kept` are not retyped for their names.
    """
    rows = _channel_rows(table, samples, notes)
    kinds = _kinds(rows, datatype, kept, notes)
    _note_unknown_words([{"type": MISSING, "status": MISSING} | row for row in rows], kinds, notes)
    brain = [row for row, kind in zip(rows, kinds, strict=True) if kind in brain_kinds(datatype)]
    names = [row["name"] for row in brain]
    references = [row.get("reference", MISSING) for row in brain]
    found = find_derivations(names, datatype == "eeg", references, reference)
    derivations = dict(zip(names, found, strict=True))
    channels = []
    for index, (row, kind, trace) in enumerate(zip(rows, kinds, samples.traces, strict=True)):
        name, listed_unit = row["name"], volts_per(row.get("units", ""))
        is_trigger = row.get("type", "").casefold() == "trig" or bool(_TRIGGER_NAMES.fullmatch(name))
        channel = Channel(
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
            passband=narrowest([from_row(row), trace.passband]),
            columns=row,
        )
        channels.append(channel)
    return channels


def _kinds(rows: list[Row], datatype: str, kept: Sequence[str], notes: Notes) -> list[str]:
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
    elif not set(kinds) & set(INTRACRANIAL):
        contacts = _contacts_without_the_type(names, types)
        for index in contacts:
            kinds[index] = "ieeg"
        if contacts:
            notes.add("dataset.retyped-as-contacts", channels=[names[index] for index in contacts])
    not_brain = _named_like_helpers(names, types, datatype)
    as_artefact: list[str] = []
    as_other: list[str] = []
    kept_rows = match_names(kept, names)
    for index, (name, lead_kind) in enumerate(zip(names, lead_kinds(names, datatype == "eeg"), strict=True)):
        is_misnamed = (lead_kind or name in not_brain) and index not in kept_rows
        if kinds[index] in ("eeg", *INTRACRANIAL) and is_misnamed:
            kinds[index] = lead_kind or "other"
            if types[index] != MISSING:
                retyped = as_artefact if lead_kind in ARTEFACT_CHANNELS else as_other
                retyped.append(name)
    if as_artefact:
        notes.add("dataset.retyped-as-artefact", channels=as_artefact)
    if as_other:
        notes.add("dataset.retyped-as-other", channels=as_other)
    if datatype == "ieeg" and "eeg" in kinds and not set(kinds) & set(INTRACRANIAL):
        notes.add("dataset.retyped-as-intracranial")
        return ["ieeg" if kind == "eeg" else kind for kind in kinds]
    return kinds


def _scalp_without_the_type(rows: list[Row], types: list[str]) -> list[int]:
    """Find the channels that channels.tsv lists as MISC or with no known type, but names like electrodes."""
    names = [row["name"] for row in rows]
    unknown = [i for i, declared in enumerate(types) if not _TYPES.fullmatch(declared)]
    found = {i for i in unknown if is_scalp_site(names[i]) or _NUMBERED_EEG.fullmatch(names[i])}
    if "eeg" not in types:  # a dense cap numbers its electrodes: E1 to E128, or A1 to D32
        lettered = [i for i in unknown if _LETTER_AND_NUMBER.fullmatch(undecorated(names[i]))]
        found.update(_in_series(names, lettered, _LEAST_IN_A_CAP))
    vague = [i for i, row in enumerate(rows) if types[i] in (MISSING, "misc", "other") and len(row) > 1]
    named = [i for i in vague if is_scalp_site(rows[i]["name"])]
    if types.count("eeg") > len(named):  # in a cap that is mostly typed, a channel is MISC on purpose
        named = [i for i in named if types[i] == MISSING]
    return sorted(found.union(named))


def _contacts_without_the_type(names: list[str], types: list[str]) -> list[int]:
    """Find the channels of an implant that have no intracranial type, but are numbered along leads."""
    vague = [i for i, declared in enumerate(types) if not _TYPES.fullmatch(declared)]
    if not vague and "eeg" not in types:
        vague = [i for i, declared in enumerate(types) if declared in ("misc", "other")]
    helpers = _named_like_helpers(names, [MISSING] * len(names), "ieeg")
    leads = lead_kinds(names, False)
    candidates = [i for i in vague if names[i] not in helpers and not leads[i]]
    return _in_series(names, candidates, _LEAST_ON_A_LEAD)


def _in_series(names: list[str], candidates: list[int], least: int) -> list[int]:
    """Return the candidates of which at least so many have names that differ only in their number."""
    stems = {}
    for index in candidates:
        stem, number = shaft_and_number(undecorated(names[index]).partition("-")[0])
        if number is None:
            stem, number = shaft_and_number(names[index])
        if number is not None:
            stems[index] = stem
    sizes = Counter(stems.values())
    return [index for index, stem in stems.items() if sizes[stem] >= least]


def _named_like_helpers(names: list[str], types: list[str], datatype: str) -> set[str]:
    """Return the names that mark a channel as no brain channel, even against its type."""
    helpers = set(filter(_TRIGGER_NAMES.fullmatch, names)) | auxiliary_inputs(names)
    untyped = [name for name, declared in zip(names, types, strict=True) if declared == MISSING]
    helpers.update(filter(_OTHER_NAMES.match, untyped))
    if datatype == "eeg":  # in iEEG, `DC1` or `Temp1` may well be a contact
        helpers.update(name for name in names if _SCALP_HELPERS.fullmatch(undecorated(name)))
        axes = {name for name in names if name.casefold() in ("x", "y", "z")}
        if len(axes) == 3:
            helpers |= axes
        leads = set(filter(_LOOSE_LEADS.fullmatch, names))
        if len(leads) < len(names) / 2:
            helpers |= leads
    return helpers


def _note_unknown_words(rows: list[Row], kinds: list[str], notes: Notes) -> None:
    unused = [row for row, kind in zip(rows, kinds, strict=True) if kind == "other"]
    types = [f"{row['name']} ({row['type']})" for row in unused if not _TYPES.fullmatch(row["type"])]
    if types:
        notes.add("dataset.unknown-type", len(types), channels=types)
    statuses = [f"{row['name']} ({row['status']})" for row in rows if not _STATUSES.fullmatch(row["status"])]
    if statuses:
        notes.add("dataset.unknown-status", len(statuses), channels=statuses)


def _channel_rows(table: Path | None, samples: Samples, notes: Notes) -> list[Row]:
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
    if not rows and not all(trace.kind for trace in samples.traces):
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
    return _rename_duplicates(list(map(_with_header, matched, samples.traces)), notes)


def _with_header(row: Row, trace: Trace) -> Row:
    """Add what the signal file states: a type where the table has none, and that the channel is bad."""
    if trace.kind and row.get("type", MISSING) == MISSING:
        row = row | {"type": trace.kind}
    return row | {"status": "bad"} if trace.bad else row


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
