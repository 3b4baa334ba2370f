"""Channel and contact names: matching them across files, and reading shafts from them."""

import re
from collections import defaultdict
from collections.abc import Sequence

_PREFIX = re.compile(r"(?i)^(eeg|pol|ecog|seeg|ieeg)\s+")
_SUFFIX = re.compile(r"(?i)[-_ ](ref|org|avg|le)$")
_NUMBERED = re.compile(r"(.*?)([0-9]+)")


def undecorated(name: str) -> str:
    """`LENT01` for `EEG LENT01-Ref`."""
    return _SUFFIX.sub("", _PREFIX.sub("", name.strip()))


def canonical(name: str) -> str:
    """One spelling for `LENT 1`, `lent_01` and `EEG LENT01-Ref`."""
    bare = undecorated(name).casefold()
    bare = re.sub(r"(?<![0-9])0+(?=[0-9])", "", re.sub(r"^([0-9]+)\.0$", r"\1", bare))
    return re.sub(r"(?<![0-9])[\s_.]+|[\s_.]+(?![0-9])", "", bare)


def match_names(wanted: Sequence[str], known: Sequence[str]) -> list[int | None]:
    """For each wanted name, its index among the known names, or None.

    An exact match wins. Another spelling of the name matches only if it is the sole candidate on both sides.
    """
    exact = {name: place for place, name in reversed(list(enumerate(known)))}
    wanted_names = set(wanted)
    unmatched_known = defaultdict(list)
    unmatched_wanted = defaultdict(set)
    for name, place in exact.items():
        if name not in wanted_names:
            unmatched_known[canonical(name)].append(place)
    for name in wanted_names - exact.keys():
        unmatched_wanted[canonical(name)].add(name)

    def place_of(name: str) -> int | None:
        places = unmatched_known[canonical(name)]
        unambiguous = len(places) == len(unmatched_wanted[canonical(name)]) == 1
        return exact.get(name, places[0] if unambiguous else None)

    return [place_of(name) for name in wanted]


def shaft_and_number(name: str) -> tuple[str, int | None]:
    """Split a contact's name into its shaft and its number: ('lent', 3) for `LENT 3`."""
    bare = canonical(name)
    numbered = _NUMBERED.fullmatch(bare[-100:])
    return (numbered[1].rstrip("-_ ."), int(numbered[2])) if numbered else (bare, None)


def shafts_and_numbers(names: Sequence[str], groups: Sequence[str]) -> list[tuple[str, int | None]]:
    """As `shaft_and_number`, but shafts `A` and `a` stay apart if they share a number or differ in group."""
    split = [shaft_and_number(name) for name in names]
    spellings = [re.sub(r"[^A-Za-z]", "", undecorated(name)) for name in names]
    by_contact, groups_of = defaultdict(set), defaultdict[str, dict[str, str]](dict)
    for (shaft, number), spelling, group in zip(split, spellings, groups, strict=True):
        by_contact[shaft, number].add(spelling)
        groups_of[shaft][spelling] = group
    two_leads = {shaft for (shaft, _), own in by_contact.items() if len(own) > 1}
    two_leads |= {shaft for shaft, own in groups_of.items() if len(set(own.values())) > 1}
    return [
        (f"{shaft} {spelling}" if shaft in two_leads else shaft, number)
        for (shaft, number), spelling in zip(split, spellings, strict=True)
    ]
