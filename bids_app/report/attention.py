"""Groups a report's warnings by their cause, and ranks the groups by what they can do to a conclusion.

Stored results hold only the words of a warning, so the cause is read from those.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Cause:
    title: str
    consequence: str
    pattern: str = ""


UNFINISHED = Cause("Results that are missing", "An analysis failed or was skipped, or its files are damaged.")
_OUTDATED = Cause(
    "Results that are out of date",
    "What is shown may not follow from the present data and settings.",
    r"earlier (unbraid|run|group run)|is stale|taken as current|replaced that of",
)
_READING = Cause(
    "Doubts about how the data were read",
    "If a guess is wrong, times, sizes or channels are wrong throughout.",
    r"\[(recording|events)\]|channels\.tsv|onset' |unit\b|truncated|sidecar|was read|not read|UTF-8|gaps|"
    r"trigger|intracranial type|BIDS does not know|twice|letter case|slips|counts as a value|"
    r"sampled together|validator",
)
_CONFOUNDS = Cause(
    "Differences that could pass for an effect",
    "A significant result may have another cause than the one that was tested.",
    r"levels differ|confounded|skewed|One group has only|different references|heard by everybody|"
    r"holds numbers|were averaged\. If|within the baseline|same passages|stands out",
)
_LEFT_OUT = Cause(
    "Data that were left out",
    "The results rest on less than was recorded, and unequal losses can bias them.",
    r"[Ll]eft out|leaves? (them )?out|[Dd]ropped|Excluded|no events|No event|do not include|not modelled|"
    r"not analysed|No response is|No contact lies|match no",
)
_OVERLAP = Cause(
    "Responses that are hard to tell apart",
    "Some kernels are noisy, shortened or merged.",
    r"coincide|inflates the variance|always followed|full rank|cannot be estimated|No trial covers|"
    r"one level|λ",
)
_UNTESTED = Cause(
    "Tests that could not be run",
    "No finding there does not mean no effect.",
    r"not tested|no corrected test|no follow-up|not computed|not decoded|was not run|clusters do not",
)
_CLEANING = Cause(
    "Limits of the cleaning",
    "Artefacts may remain.",
    r"ICA|component|flat or clipped|low-pass|Laplacian|reference|bad channels|masked|cannot be kept",
)
_POSITIONS = Cause(
    "Positions and labels",
    "Maps and regions may be misplaced; the signals are not affected.",
    r"position|\[localize\]|frame\b|template|pial|leads?\b|fiducials|mirror|[Bb]rain.shift|parcellation|anatomy|"
    r"fits? (a|the) (head|brain)|standard system|T1|\bcap\b",
)
_OTHER = Cause("Other warnings", "")

_BY_CONSEQUENCE = (
    UNFINISHED,
    _OUTDATED,
    _READING,
    _CONFOUNDS,
    _LEFT_OUT,
    _OVERLAP,
    _UNTESTED,
    _CLEANING,
    _POSITIONS,
    _OTHER,
)
_BY_SPECIFICITY = (_OUTDATED, _CONFOUNDS, _OVERLAP, _UNTESTED, _READING, _LEFT_OUT, _POSITIONS, _CLEANING)
_PARTICULARS = re.compile(r"'[^']*'|sub-\w+|[-−]?\d+(\.\d+)?|(?<=: ).*")


@dataclass
class Message:
    text: str
    sections: list[int] = field(default_factory=list)
    """The places of those that it belongs to."""


@dataclass(frozen=True)
class Group:
    cause: Cause
    kinds: list[list[Message]]
    """Those that differ only in names and numbers are together."""

    @property
    def is_unfinished(self) -> bool:
        return self.cause is UNFINISHED

    @property
    def size(self) -> int:
        return sum(map(len, self.kinds))


def cause_of(text: str) -> Cause:
    words = re.sub(r"'[^' ]*(?<!onset)'", "''", text)  # a user's own names must not decide
    return next((cause for cause in _BY_SPECIFICITY if re.search(cause.pattern, words)), _OTHER)


def grouped(unfinished: Iterable[str], warnings: Iterable[Message]) -> list[Group]:
    """The gravest first. unfinished: why each result that is missing is."""
    kinds: dict[Cause, dict[str, list[Message]]] = {cause: {} for cause in _BY_CONSEQUENCE}
    for text in unfinished:
        kinds[UNFINISHED].setdefault(text.partition(" for ")[0], []).append(Message(text))
    for message in warnings:
        kinds[cause_of(message.text)].setdefault(_PARTICULARS.sub("", message.text), []).append(message)
    return [Group(cause, list(own.values())) for cause, own in kinds.items() if own]
