"""What labels and the names of columns mean by convention: that of BIDS, of recorders and of the clinic."""

import re
from collections.abc import Iterable

NUMBER = re.compile(r"(?:(?<![\w.])-)?\d+(?:\.\d+)?")


def _any_word(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({words})(?![a-z])")


def plain(label: str) -> str:
    """Return a label in lower case, with `eyesOpen` as two words."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label[:300]).casefold()


def is_wordy(label: str) -> bool:
    """Return whether a label says something, unlike `12` or `S 12`."""
    return bool(re.search(r"[^\W\d_]{2}", label))


def by_amount(labels: Iterable[str]) -> list[str]:
    """Order for a reader the labels that differ only in numbers. The others keep their order.

    Examples
    --------
    >>> by_amount(["rest", "10Hz", "8.57Hz", "press"])
    ['rest', '8.57Hz', '10Hz', 'press']
    """
    series: dict[tuple[str, ...], list[str]] = {}
    for label in labels:
        series.setdefault(tuple(NUMBER.split(label)), []).append(label)
    ordered = []
    for members in series.values():
        ordered += sorted(members, key=lambda label: [float(number) for number in NUMBER.findall(label)])
    return ordered


# Patterns for whole labels, as from `plain`.
GENERIC = re.compile(r"(stim(ul(us|i))?|event|marker|trig(ger)?|trial|annotation|code|toggle)s?")
"""A type that says nothing of the condition."""
UNNAMED = re.compile(r"status|comment|unknown|empty|undefined|none|ignored?")
"""What exporters call the codes that nobody gave a name."""
HOUSEKEEPING = re.compile(
    r"(sync ?status/?)?(sync ?o(n|ff))?|time 0|buffer overflow|.*impedance.*|battery.*"
    r"|cms?[ _](in|out[ _]of)[ _]range|(start )?epoch|cell|sess|trsp|bgin|scanner/.*|volume/.*"
)
"""What recorders write by themselves: BrainVision's, BioSemi's and EGI's."""
AMBIGUOUS = re.compile(r"unknown|empty|undefined|none|ignored?|cell|battery")
"""Those of the last two kinds that an experimenter might also call a condition."""

# Patterns to search a label for.
PROCEDURE = _any_word(
    "start(s|ed|ing)?|begin(s|ning)?|end(s|ed|ing)?|stop(s|ped)?|finish(ed)?|pause[ds]?|resumed?|break"
    "|boundary|calib[a-z]*|instructions?|recording|montage|segment|connected"
)
"""Housekeeping, if it is rare."""
CLINICAL = _any_word(
    "art[ei]fa[ck]ts?|arousals?|(hypo|a)pno?eas?|desat[a-z]*|snor[a-z]+|seizures?|sz|(inter)?ictal|spikes?"
    "|ieds?|hfos?|ripples?|(limb|leg) movements?"
)
STATE = _any_word(
    "eyes?[ _-]?(open(ed)?|closed?|shut)|open|closed|e[oc]|rest(ing)?|baseline|a?wake|a?sleep|n?rem|sws"
    "|n[1-4]|stage|drowsy|meditation|hyperventilation|every [0-9.]+ ?m?s"
)
STIMULUS = _any_word(
    "stim[a-z]*|(tone|beep|click|sound|flash|face|word|image|picture|target|standard|deviant|cue|pulse)s?"
)

# Patterns for the whole name of a column, in any letter case.
TYPE_COLUMNS = re.compile(
    r"(?i)event_?(type|name|label)?|type|label|marker|annotation|description|trial_name"
)
CODE_COLUMNS = re.compile(r"(?i)value|(event|trigger|stim|marker)?_?(value|code|id)|trigger")
CONDITION_COLUMNS = re.compile(r"(?i)(.*_)?(cond(ition)?|role|category|class)|stim(ulus)?_?type")
ENDS_AS_CODE = re.compile(r"(?i)(code|id)$")
_NO_DESIGN = _any_word(
    "(on|off)set|duration|samples?|status|notes?|comments?|electrodes?|channels?|bad|outliers?|session|run"
    "|resp(onse|onded)?|rt|times?|file(name)?|(is|in)?correct|acc(uracy)?|answers?|choice|feedback|outcome"
    "|errors?|hit|rating|confidence|reject(ed)?|blocks?|[a-z]*num(ber)?|index|subject|participant"
)
STAGE_COLUMNS = re.compile(r"(?i)(.*_)?(stag(e|es|ing)|state|hypnogram|scoring)(_.*)?")
SITE_COLUMNS = re.compile(r"(?i).*stim.*_(site|electrodes?|contacts?|pair|channels?)")
CHANNEL_COLUMNS = re.compile(r"(?i)channels?|ch_names?")

_ACTION = _any_word(
    "(key|button|mouse)(press|click|down|up|push)?(es|s)?|press(es|ed|ing)?|push(es|ed)?|release[ds]?"
    "|resp(on(se|ses|d|ded|ding))?|rt|reactions?|answer(s|ed)?|choices?|(micro)?saccades?|fixations? ?onsets?"
    "|blinks?|mov(e|es|ing|ements?)|taps?|tapping|grasp(s|ing)?|grips?|reach(es|ing)?|squeezes?"
    "|flexions?|extensions?|heel[ _-]?strikes?|toe[ _-]?offs?|utterances?|vocali[sz]ations?|articulation|emg"
)
_CALL_FOR_AN_ACTION = _any_word(
    "cues?|cued|prompts?|screens?|signals?|instructions?|feedback|stim(ul(us|i))?|show|display|targets?"
    "|window|period|dots?|gratings?|no"
)
_BRAINVISION_RESPONSE = re.compile(r"r ?\s*[0-9]+")


def column_hint(column: str) -> int:
    """Return 1 for a column named like a design, -1 for one named like an outcome or an index, or else 0.

    Examples
    --------
    >>> [column_hint(name) for name in ("condition", "sentiment", "stim_pair", "reactionTime")]
    [1, 0, 0, -1]
    """
    patterns = TYPE_COLUMNS, CODE_COLUMNS, CONDITION_COLUMNS
    if column in ("trial_type", "HED") or any(pattern.fullmatch(column) for pattern in patterns):
        return 1
    return -1 if _NO_DESIGN.search(plain(column)) or column.casefold() == "trial" else 0


def names_an_action(label: str) -> bool:
    """Return whether a label names something that the participant does, such as a key press or a saccade.

    The brain prepares an action, so the time before it is no baseline. A cue for one is a stimulus.

    Examples
    --------
    >>> [names_an_action(label) for label in ("buttonPress", "rt", "response cue", "face")]
    [True, True, False, False]
    """
    text = plain(label)
    if _BRAINVISION_RESPONSE.fullmatch(text):
        return True
    for part in re.split("[/+]", text):  # the plan joins a type to its condition, and terms that coincide
        if _ACTION.search(part):
            return not _CALL_FOR_AN_ACTION.search(part)
        if STIMULUS.search(part) and not GENERIC.fullmatch(part):
            return False
    return False
