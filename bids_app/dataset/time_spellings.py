"""Recognises a unit of time in any usual spelling, for sidecars and for the configuration alike."""

import re

_SECOND = r"s(ec(ond)?s?)?"
_SPELLINGS = {
    "samples": r"samples?(points?|numbers?|index)?|(data|time|sampling)?points?",
    "seconds": _SECOND,
    "milliseconds": rf"(m|mill?i){_SECOND}|millis",
    "microseconds": rf"(u|μ|âμ|mu|micro){_SECOND}",
    "nanoseconds": rf"(n|nano){_SECOND}",
    "minutes": r"min(ute)?s?",
}


def time_unit(unit: str) -> str | None:
    """Return the full name of a unit of time, such as `milliseconds` for `ms`, or None for any other unit."""
    for part in [unit, *re.split(r"[()\[\],;]|\bin\b|\b(?:from|after|since|relative)\b.*", unit[:200])]:
        text = re.sub(r"[\s._-]", "", part.casefold())
        for name, spelling in _SPELLINGS.items():
            if re.fullmatch(spelling, text):
                return name
    return None
