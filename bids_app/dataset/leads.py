"""Recognises eye, heart, muscle and auxiliary leads by their names, whatever type the dataset gives them."""

import re
from collections import defaultdict

from bids_app.dataset.derivations import is_scalp_site
from bids_app.dataset.names import canonical, shaft_and_number, undecorated

_PLACE = r"(left|right|upper|lower|up|down|top|bottom|above|below|vert|hori?z?|sup|inf|[lrhvudab])"
# No electrode or implanted lead has one of these names.
_CERTAIN = {
    "eog": re.compile(rf"{_PLACE}{{0,2}}eog.*"),
    "ecg": re.compile(r"(left|right|[lr])?e[ck]g.*|heart[0-9]?"),
    "other": re.compile(r"(left|right|[lr])?(emg|submental).*|(chin|leg|arm).?emg.*"),
}
# A lead may be called so too, but then it has a row of numbered contacts.
_LIKELY = {
    "eog": re.compile(rf"({_PLACE}?([hv]eo|eyes?|canthus){_PLACE}?|[lr][hv]e)[0-9]?\+?|[lr]oc"),
    "other": re.compile(r"[lr]?chin[lrz]?[0-9]?"),
}
# Infraorbital, supraorbital and lateral ocular sites. In an implant, these are orbital or occipital contacts.
_AROUND_THE_EYES = re.compile(r"[isl]o[12z]?|[lr][is]o|[is]o[lr]|[lr]oc[12]|.*eog.*")
_SLEEP_EYES = ("e1", "e2")  # as the AASM names them, beside electrodes of the 10-20 system
_LEAST_CONTACTS = 3
# The inputs that clinical amplifiers store beside the electrodes.
_AUXILIARY = re.compile(
    r"(pleth?|osat|spo2|sao2|pulse(rate)?|photic|resp|beat|trig(ger)?|events?)[12]?\+?|pr|mkr[0-9]?[+-]"
)
_DC_INPUT = re.compile(r"dc[0-9]+")
_PADDED = re.compile(r"(?<![0-9])0[0-9]+$")


def lead_kinds(names: list[str], is_scalp: bool) -> list[str | None]:
    """Return `eog`, `ecg` or, for a muscle, `other` for each name that says so, and None for the rest."""
    sites = [canonical(name).partition("-")[0] for name in names]  # `LOC-A2` is named after its first site
    numbers = defaultdict(set)
    for shaft, number in map(shaft_and_number, sites):
        numbers[shaft].add(number or 0)
    rows = {shaft for shaft, known in numbers.items() if max(known) >= _LEAST_CONTACTS}
    has_named_sites = is_scalp and any(is_scalp_site(site) and not site.startswith("e") for site in sites)
    kinds = []
    for name, site in zip(names, sites, strict=True):
        spellings = site, canonical(name).replace("-", "")
        kind = _matching_kind(_CERTAIN, spellings)
        if kind is None and shaft_and_number(site)[0] not in rows:
            kind = _matching_kind(_LIKELY, spellings)
            if (is_scalp and _AROUND_THE_EYES.fullmatch(site)) or (has_named_sites and site in _SLEEP_EYES):
                kind = "eog"
        kinds.append(kind)
    return kinds


def auxiliary_inputs(names: list[str]) -> set[str]:
    """Return the names of a clinical amplifier's other inputs, as far as no implanted lead is called so.

    `DC01` is one if the contacts are numbered without a leading zero. `DC1` may be a contact.
    """
    places = list(map(shaft_and_number, names))
    rows = {shaft for shaft, number in places if (number or 0) >= _LEAST_CONTACTS}
    inputs = set()
    for name, (shaft, number) in zip(names, places, strict=True):
        if _AUXILIARY.fullmatch(canonical(name)) and (number is None or shaft not in rows):
            inputs.add(name)
    if "pl" in map(canonical, names):  # left and right parietal
        inputs = {name for name in inputs if canonical(name) != "pr"}
    direct = set(filter(is_named_like_dc_input, names))
    padded = {name for name in names if _PADDED.search(undecorated(name))}
    if padded and padded <= direct and set(names) - direct - inputs:
        inputs |= direct
    return inputs


def is_named_like_dc_input(name: str) -> bool:
    """Tell whether a name is that of an amplifier's DC input, which a depth lead may have too."""
    return bool(_DC_INPUT.fullmatch(canonical(name)))


def _matching_kind(patterns: dict[str, re.Pattern[str]], spellings: tuple[str, ...]) -> str | None:
    for kind, pattern in patterns.items():
        if any(map(pattern.fullmatch, spellings)):
            return kind
    return None
