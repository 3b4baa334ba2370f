"""Channel and contact names: matching them across files, and reading shafts and pairs from them."""

import re
from collections import defaultdict
from collections.abc import Sequence

_PREFIX = re.compile(r"^(eeg|pol|ecog|seeg|ieeg)\s+")
_SUFFIX = re.compile(r"[-_ ](ref|org|avg|le)$")
_NUMBERED = re.compile(r"(.*?)([0-9]+)")


def canonical(name: str) -> str:
    """One spelling for `LENT 1`, `lent_01` and `EEG LENT01-Ref`."""
    bare = _SUFFIX.sub("", _PREFIX.sub("", name.strip().casefold()))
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


def pair_of(name: str) -> tuple[str, str] | None:
    """The two contacts of a bipolar name such as `A1-A2` or `A1-2`, or None."""
    halves = [half.strip() for half in _SUFFIX.sub("", _PREFIX.sub("", name.casefold())).split("-")]
    if len(halves) != 2 or not all(half[-1:].isdigit() for half in halves):
        return None
    first, second = halves
    if second.isdigit():
        second = first.rstrip("0123456789") + second
    return first, second
