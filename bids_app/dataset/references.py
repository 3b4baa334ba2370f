"""Reads what a dataset says its channels were recorded against, and gives each reference one name."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from bids_app.dataset.derivations import is_scalp_site
from bids_app.dataset.names import canonical, shaft_and_number, undecorated
from bids_app.dataset.recording import Recording

AVERAGE = "average"
_LONGEST = 1000  # characters of a description that are read
# The ground with its place, whether that follows ("ground at AFz") or precedes ("AFz as ground").
_GROUND = re.compile(
    r"\b\w+ (\((ground|gnd)\)|(served |was |is |used )*(as |was |is )(the )?(ground|gnd)\b)"
    r"|\b\w+ (ground|gnd)(?= *([,;.)]|$| and ))"
    r"|\b(ground(ed)?|gnd)\b((?!ref)[^,;.])*"
)
_LATER = re.compile(r"\bre-?\s?referenc\w*|\boff-?line\b")
_VAGUE = re.compile(r"\b(or|near|close|next|(an|pos)terior|behind|front|not|unknown|probably|[cm]m)\b")
_SIDES = {"left": "1", "right": "2"}
_PAIRS: dict[tuple[str, ...], str] = {
    ("A1", "A2"): "linked ears",
    ("M1", "M2"): "linked mastoids",
    ("TP10", "TP9"): "linked mastoids",
}
_SYNONYMS = {
    "Cz": ("vref", "vertex", "vertexreference"),
    "M1": ("lm", "lmas", "leftmastoid"),
    "M2": ("rm", "rmas", "rightmastoid"),
    "T7": ("t3",),
    "T8": ("t4",),
    "P7": ("t5",),
    "P8": ("t6",),
}
_NEAR_MASTOID = {"M1": "tp9", "M2": "tp10"}  # a cap that has these has them for its mastoids
_GEODESIC_SIZES = (32, 64, 128, 256)  # the vertex of such a net has the next number


def stated_reference(recording: Recording) -> str | None:
    """Return one name for the reference that a run's sidecar or channels.tsv states, however it is worded.

    That is an electrode such as "Cz" or "M1", or "average", "linked ears", "linked mastoids", "nose",
    "CMS/DRL", "bipolar", or several electrodes such as "CPz and Cz". It is None if nothing definite is
    stated, as by "n/a" or "common", or if the channels have different references.
    """
    channels = recording.neural
    if channels and all(channel.derivation.bipolar for channel in channels):
        return "bipolar"
    sites = [channel.derivation.sites[0] for channel in channels]
    texts = Counter(channel.reference for channel in channels if not channel.derivation.bipolar)
    # The row of the reference itself often says something else than all the others.
    shared = [text for text, count in texts.items() if count > 1] or list(texts)
    names = {reference_name(text, sites, recording.datatype == "eeg") for text in shared}
    return names.pop() if len(names) == 1 else None


def reference_electrode(recording: Recording) -> str | None:
    """Return the one electrode that a run is said to be recorded against, if there is such a one.

    It has the name of its channel if it is stored. A contact that is not must lie on a recorded lead.
    """
    name = stated_reference(recording)
    if name is None or recording.neural[0].derivation.bipolar:
        return None
    sites = [channel.derivation.sites[0] for channel in recording.neural]
    is_scalp = recording.datatype == "eeg"
    for channel, site in zip(recording.neural, sites, strict=True):
        if canonical(site) == canonical(name) or (is_scalp and electrode_name(site, sites) == name):
            return channel.name
    if is_scalp:
        if not is_scalp_site(name) or _NEAR_MASTOID.get(name) in set(map(canonical, sites)):
            return None
        typed = recording.neural[0].reference.strip()
        return typed.upper() if re.fullmatch("[Ee][0-9]+", typed) else name
    lead, number = shaft_and_number(name)
    for site in sites:
        if shaft_and_number(site)[0] == lead and number is not None:
            stem = undecorated(site).rstrip("0123456789")
            is_padded = any(other.startswith(f"{stem}0") for other in map(undecorated, sites))
            return f"{stem}{number:02}" if is_padded else f"{stem}{number}"
    return None


def reference_name(description: str, sites: Sequence[str], scalp: bool) -> str | None:
    """Return the name of the reference in a description, given the sites of the recorded channels."""
    text = _GROUND.sub(" ", description[:_LONGEST].casefold())
    earlier, *later = _LATER.split(text)
    for part in reversed(later):  # what was done last is what is stored
        name = _name_in(part, sites, scalp)
        if name:
            return name
    return _name_in(earlier, sites, scalp)


def electrode_name(name: str, sites: Sequence[str]) -> str | None:
    """Return the usual name of a scalp electrode among these sites, such as "Cz" for `VREF`, or None."""
    bare = canonical(name)
    for usual, synonyms in _SYNONYMS.items():
        if bare in synonyms:
            return usual
    if re.fullmatch("e[0-9]+", bare):
        numbers = [number for stem, number in map(shaft_and_number, sites) if stem == "e" and number]
        size = int(bare[1:]) - 1
        is_vertex = size in _GEODESIC_SIZES and size / 2 < max(numbers, default=0) <= size + 1
        return "Cz" if is_vertex else bare.upper()
    if bare == "i" or not is_scalp_site(bare):
        return None
    return bare.upper().replace("Z", "z").replace("H", "h").replace("FP", "Fp")


def _name_in(text: str, sites: Sequence[str], scalp: bool) -> str | None:
    words = re.findall(r"[^\W_]+'?", text)
    spaced = " ".join(words)
    if re.search(r"\b(cms|drl|biosemi|common mode sense)\b", spaced):
        return "CMS/DRL"
    if "bipolar" in words:
        return "bipolar"
    if _VAGUE.search(spaced):
        return None
    electrodes = _scalp_electrodes(words, sites) if scalp else _contacts(text, words, sites)
    if len(electrodes) > 1:
        return _PAIRS.get(tuple(electrodes), " and ".join(electrodes))
    is_joined = re.search(r"\b(linked|both|bilateral|average\w*|avg|mean|mastoids|ears|\w*lobes)\b", spaced)
    if electrodes and not is_joined:
        return None if "between" in words else electrodes[0]
    for pattern, letter, pair in ((r"\bmastoid", "M", "mastoids"), (r"\bear(s|lobes?)?\b", "A", "ears")):
        if re.search(pattern, spaced):
            sides = [number for side, number in _SIDES.items() if side in words]
            if is_joined or len(sides) == 2:
                return f"linked {pair}"
            return letter + sides[0] if sides else None
    if "nose" in words or "nosetip" in words:
        return "nose"
    return AVERAGE if re.search(r"\b(average\w*|avg?|ave|avref|car|mean)\b", spaced) else None


def _scalp_electrodes(words: list[str], sites: Sequence[str]) -> list[str]:
    names = {electrode_name(word, sites) for word in words}
    return sorted(name for name in names if name)


def _contacts(text: str, words: list[str], sites: Sequence[str]) -> list[str]:
    """Return the contacts that a description names: those on a recorded lead, or a lone name."""
    leads = {shaft_and_number(site)[0] for site in sites}
    candidates = [text, *words]
    for first, second in pairwise(words):
        if second.isdecimal():
            candidates.append(first + second)
    names = set()
    for candidate in candidates:
        lead, number = shaft_and_number(candidate)
        if lead and number is not None and (lead in leads or words == [candidate]):
            names.add(f"{lead.upper()}{number}")
    return sorted(names)
