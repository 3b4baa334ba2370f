"""What each channel was recorded between, from its name and from what the dataset says of its reference.

One name does not tell: `A1-G2` is a bipolar pair, unless its neighbours end in G2 as well, and `LH1-2` is
one, unless there is an `LH1-3`.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from bids_app.dataset.names import canonical, shaft_and_number, undecorated
from bids_app.dataset.tables import MISSING

_SCALP_SITE = re.compile(
    r"(?i)(fp|af[fp]?|f[ct][ct]?|ff[ct]|[ct]pp?|ccp|ttp|p?poo?|cb|oi|[fctpoinam])([0-9]{1,2}h?|z)|e[0-9]+"
)
_EAR = re.compile(r"(?i)[am][12]")
_REFERENCE_WORD = re.compile(r"(?i)ref[0-9]*|av[eg]?|average|car|cms|gnd|common")
_EARS_IN_WORDS = {
    "left mastoid": ("m1", "tp9", "lm", "a1"),
    "right mastoid": ("m2", "tp10", "rm", "a2"),
    "left ear": ("a1",),
    "right ear": ("a2",),
    "vertex": ("cz",),
}
_LEAST_SHARING = 3  # a contact is in two pairs at most, so one that more channels share is a common reference


@dataclass(frozen=True)
class Derivation:
    sites: tuple[str, ...]
    """The electrode at which the channel lies, or the two of a pair."""
    bipolar: bool = False


def find_derivations(
    names: Sequence[str], scalp: bool, references: Sequence[str] | None = None, stated: str = ""
) -> list[Derivation]:
    """Return the electrodes between which each of a recording's brain channels was recorded.

    `references` is the column `reference` of channels.tsv, and `stated` is the sidecar's reference.
    """
    halves = _halves(names, scalp)
    column = list(references or [MISSING] * len(names))
    against = [cell if _is_site(cell, scalp) else None for cell in column]
    for index, pair in enumerate(halves):
        if pair:
            against[index] = pair[1]
    common = _common_references([site for site in against if site], names, scalp, stated)
    all_bipolar = bool(re.match(r"(?i)\W*(\w+ )?bipolar", stated))
    derivations = []
    for name, pair, other, cell in zip(names, halves, against, column, strict=True):
        site = pair[0] if pair else name
        is_bipolar = cell.casefold() == "bipolar"
        if other is None or canonical(other) == canonical(site):
            derivations.append(Derivation((name,), is_bipolar or (all_bipolar and cell == MISSING)))
        elif canonical(other) in common and not is_bipolar:
            derivations.append(Derivation((site,)))
        elif _is_site(site, scalp) and _is_site(other, scalp):
            derivations.append(Derivation((site, other), True))
        else:
            derivations.append(Derivation((name,), is_bipolar or all_bipolar))
    # `Amy1-L` and `Amy1-R` are two contacts, and not one against two references.
    counts = Counter(derivation.sites for derivation in derivations)
    for index, derivation in enumerate(derivations):
        if not derivation.bipolar and counts[derivation.sites] > 1:
            derivations[index] = Derivation((names[index],))
    return derivations


def is_scalp_site(name: str) -> bool:
    """Return whether this is a name of the 10-20 system or its extensions, with or without primes."""
    bare = canonical(name).rstrip("'\"")
    return bare == "i" or bool(_SCALP_SITE.fullmatch(bare))  # the inion


def online_reference(stated: str, candidates: Sequence[str]) -> str | None:
    """Return the candidate that a description such as "placed on Cz" names as the only reference, if any."""
    text = re.sub(r"(?i)[^,;.(]*\b(ground|gnd)\b[^,;.]*", "", stated[:1000]).casefold()
    by_name = {canonical(name): name for name in candidates}
    if canonical(text) in by_name:
        return by_name[canonical(text)]
    if re.search(r"\b(linked|average|mean|between|near|close|next|(an|pos)terior|bipolar|mastoids)\b", text):
        return None
    words = {canonical(word) for word in re.findall(r"[\w']+", text)}
    named = {word for word in words if word in by_name or _SCALP_SITE.fullmatch(word)}
    if not named:
        for phrase, synonyms in _EARS_IN_WORDS.items():
            named.update([name for name in synonyms if phrase in text and name in by_name][:1])
    return by_name.get(named.pop()) if len(named) == 1 else None


def _halves(names: Sequence[str], scalp: bool) -> list[tuple[str, str] | None]:
    """Return the two sides of each name such as `A1-A2`, `A1-2` or `A1-AV`, or None."""
    split = [_split(undecorated(name), scalp) for name in names]
    numbered = Counter(pair[0] for pair in set(filter(None, split)) if pair[1].isdigit())
    halves: list[tuple[str, str] | None] = []
    for pair in split:
        if pair is None or not pair[1].isdigit():
            halves.append(pair)
        elif scalp or numbered[pair[0]] > 1:
            halves.append(None)
        else:
            halves.append((pair[0], pair[0].rstrip("0123456789") + pair[1]))
    return halves


def _split(name: str, scalp: bool) -> tuple[str, str] | None:
    parts = [part.strip() for part in name.split("-")]
    if len(parts) == 3 and scalp and parts[2].isdigit():  # the number that a repeated label was given
        parts.pop()
    if len(parts) == 4:
        first, second = "-".join(parts[:2]), "-".join(parts[2:])
        if shaft_and_number(first)[0] == shaft_and_number(second)[0]:
            parts = [first, second]
    return (parts[0], parts[1]) if len(parts) == 2 and _is_site(parts[0], scalp) and parts[1] else None


def _is_site(name: str, scalp: bool) -> bool:
    """Return whether this could be the name of one electrode."""
    return bool((scalp and _SCALP_SITE.fullmatch(name)) or re.fullmatch(r"[\w' -]{0,20}[0-9]", name))


def _common_references(against: list[str], names: Sequence[str], scalp: bool, stated: str) -> set[str]:
    """Return the canonical names of those second sides of the channels that are a common reference."""
    counts = Counter(map(canonical, against))
    least = max(_LEAST_SHARING, len(against) / 4) if scalp else _LEAST_SHARING
    shafts = {shaft_and_number(name.partition("-")[0])[0] for name in names}
    common = set()
    for site, count in counts.items():
        by_name = _REFERENCE_WORD.fullmatch(site) or (scalp and _EAR.fullmatch(site))
        # Two channels may share a neighbour on their lead, as `A1-A2` and `A3-A2` do.
        of_all = 1 < count == len(against) and (scalp or shaft_and_number(site)[0] not in shafts)
        if by_name or of_all or count >= least or site == canonical(stated):
            common.add(site)
    return common
