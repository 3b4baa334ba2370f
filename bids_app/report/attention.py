"""Groups a report's warnings by their cause, and ranks the groups by what they can do to a conclusion."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from bids_app.results import Note
from bids_app.results.notes import Cause

TITLES = {
    Cause.UNFINISHED: "Results that are missing",
    Cause.OUTDATED: "Results that are out of date",
    Cause.READING: "Doubts about how the data were read",
    Cause.CONFOUND: "Differences that could pass for an effect",
    Cause.LEFT_OUT: "Data that were left out",
    Cause.OVERLAP: "Responses that are hard to tell apart",
    Cause.UNTESTED: "Tests that could not be run",
    Cause.CLEANING: "Limits of the cleaning",
    Cause.POSITIONS: "Positions and labels",
    Cause.OTHER: "Other warnings",
}
CONSEQUENCES = {
    Cause.UNFINISHED: "An analysis failed or was skipped, or its files are damaged.",
    Cause.OUTDATED: "What is shown may not follow from the present data and settings.",
    Cause.READING: "If a guess is wrong, times, sizes or channels are wrong throughout.",
    Cause.CONFOUND: "A significant result may have another cause than the one that was tested.",
    Cause.LEFT_OUT: "The results rest on less than was recorded, and unequal losses can bias them.",
    Cause.OVERLAP: "Some kernels are noisy, shortened or merged.",
    Cause.UNTESTED: "No finding there does not mean no effect.",
    Cause.CLEANING: "Artefacts may remain.",
    Cause.POSITIONS: "Maps and regions may be misplaced; the signals are not affected.",
}


@dataclass
class Message:
    note: Note
    sections: list[int] = field(default_factory=list)
    """The indices of the sections that the warning belongs to."""


@dataclass(frozen=True)
class Group:
    cause: Cause
    title: str
    consequence: str
    kinds: list[list[Message]]
    """Each list holds the warnings of one code, and of one analysis if they name it."""


def group_warnings(warnings: Iterable[Message]) -> list[Group]:
    """Group warnings by cause, the gravest first. A warning without a code is a kind of its own."""
    by_cause: dict[str, dict[tuple[str, str], list[Message]]] = defaultdict(dict)
    for message in warnings:
        note = message.note
        cause = note.cause if note.cause in TITLES else Cause.OTHER  # a later release may know more causes
        kind = note.code or note.text, note.facts.get("analysis", "")
        by_cause[cause].setdefault(kind, []).append(message)
    groups = []
    for cause, title in TITLES.items():
        if cause in by_cause:
            groups.append(Group(cause, title, CONSEQUENCES.get(cause, ""), list(by_cause[cause].values())))
    return groups
