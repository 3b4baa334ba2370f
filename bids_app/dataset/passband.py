"""Reads the filters that a dataset states, from a table's cells, a sidecar's objects or a header's words."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from bids_app.dataset.documents import lookup
from bids_app.dataset.text import parse_number

# A lone cutoff under the first of these is a high-pass, and one from the second up is a low-pass, in Hz.
_SURELY_HIGHPASS, _SURELY_LOWPASS = 4.0, 20.0
_NUMBER = r"(?<![\d.])(\d+(?:[.,]\d+)?(?:e-\d+)?|\.\d+)"
_QUANTITY = re.compile(_NUMBER + r"\s*\(?\s*(khz|hz|seconds?|sec|s\b|[a-z%]*)")
_RANGE = re.compile(_NUMBER + r"\s*(?:hz)?\s*(?:-|\u2013|to|and)\s*" + _NUMBER + r"\s*(hz|$)")
_SIDES = {
    "highpass": re.compile(r"hi(gh)? ?-?pass|\bhpf?\b|\blow(er)? ?-?(cut|freq|edge)|\bl freq|\blff\b"),
    "lowpass": re.compile(r"low? ?-?pass|\blpf?\b|alias|\b(high|upper) ?-?(cut|freq|edge)|\bh freq|\bhff\b"),
}
_NAMED_PASS = re.compile(r"(hi|high|lo|low) ?-?pass|\b[hl]pf?\b|alias")
_STOPS_A_BAND = re.compile(r"notch|stop|reject|comb\b|\bline\b|mains|\bn ?:")
_NO_CUTOFF = re.compile(
    r"order|roll|slope|width|transition|length|ripple|attenuation|sampl|rate|taps|delay|gain|version|octave"
)
_NO_FILTER = re.compile(r"\b(no|not|none|without|off|display\w*)\b")


class Passband(NamedTuple):
    """The cutoffs of the filters that a recording has been through, in Hz. An unknown one is None."""

    highpass: float | None = None
    lowpass: float | None = None


def narrowest(passbands: Iterable[Passband]) -> Passband:
    """Return what is left after all of these filters."""
    highpasses, lowpasses = zip(Passband(), *passbands, strict=True)
    return Passband(max(filter(None, highpasses), default=None), min(filter(None, lowpasses), default=None))


def from_cutoffs(low: float, high: float) -> Passband:
    """Read a low and a high cutoff by their size, since people and versions of BIDS swap the two.

    Zero and NaN stand for no filter.
    """
    cutoffs = sorted({cutoff for cutoff in (low, high) if 0 < cutoff < math.inf})
    if len(cutoffs) != 1:
        return Passband(*cutoffs)
    (lone,) = cutoffs
    is_highpass = lone < _SURELY_HIGHPASS or (lone < _SURELY_LOWPASS and lone == low)
    return Passband(highpass=lone) if is_highpass else Passband(lowpass=lone)


def from_row(row: dict[str, str]) -> Passband:
    """Read the passband in a row of channels.tsv."""
    cells = [row.get(column, "").casefold().removesuffix("hz") for column in ("low_cutoff", "high_cutoff")]
    return from_cutoffs(*map(parse_number, cells))


def from_sidecar(sidecar: dict[str, Any]) -> Passband:
    """Read SoftwareFilters and HardwareFilters, whose keys BIDS leaves to each author."""
    return narrowest(_from_value(lookup(sidecar, key), "") for key in ("SoftwareFilters", "HardwareFilters"))


def from_words(text: str) -> Passband:
    """Read a text such as "HP:0.1Hz LP:70Hz N:50Hz", "1 Hz high pass, 50 Hz notch" or "0.4 - 50"."""
    text = text[:1000].casefold()
    clauses = re.split(r"[;\n]|[,.](?!\d)|(?=\b(?:hpf?|lpf?|n|notch) ?[:=])|\b(?:then|with)\b", text)
    found = []
    for clause in clauses:
        band = _RANGE.search(clause)
        if band and _is_passed(clause, band):
            found.append(from_cutoffs(parse_number(band[1]), parse_number(band[2])))
        else:
            for part in clause.split(" and "):
                found += map(_from_phrase, _phrases(part))
    return narrowest(found)


def _is_passed(clause: str, band: re.Match[str]) -> bool:
    """Return whether a range of frequencies is one that a filter passes, by the words around it."""
    after = re.split(r"\sand\s|\+|\d", clause[band.end() :])[0]
    words = clause[: band.end()] + after
    return not (_STOPS_A_BAND.search(words) or _NO_FILTER.search(words) or _NO_CUTOFF.search(after))


def _phrases(clause: str) -> list[str]:
    """Split a clause into one phrase for each filter, whose number may precede or follow its name."""
    names = list(re.finditer(f"{_NAMED_PASS.pattern}|notch", clause))
    if len(names) < 2:
        return [clause]
    numbers_lead = _QUANTITY.search(clause[: names[0].start()])
    cuts = [name.end() for name in names[:-1]] if numbers_lead else [name.start() for name in names[1:]]
    return [clause[start:stop] for start, stop in zip([0, *cuts], [*cuts, None], strict=True)]


def _from_phrase(phrase: str) -> Passband:
    side = _side(phrase)
    if side is None or _STOPS_A_BAND.search(phrase) or _NO_FILTER.search(phrase):
        return Passband()
    quantities = _QUANTITY.findall(phrase)
    with_unit = [(number, unit) for number, unit in quantities if re.fullmatch(r"k?hz|s|sec\w*", unit)]
    if with_unit:
        return _one_sided(side, _in_hertz(*with_unit[0]))
    if len(quantities) == 1 and not quantities[0][1] and not _NO_CUTOFF.search(phrase):
        return _one_sided(side, parse_number(quantities[0][0]))
    return Passband()


def _from_value(value: Any, name: str, key: str = "") -> Passband:
    """Read part of a sidecar's filters. `key` is the value's key, and `name` joins the keys above that."""
    path = f"{name} {key}"
    if _STOPS_A_BAND.search(path) or _NO_CUTOFF.search(key):
        return Passband()
    if isinstance(value, dict):
        entries = {_as_words(label): entry for label, entry in value.items()}
        for label, entry in entries.items():
            if re.search(r"type|name|kind", label) and isinstance(entry, str):
                path += f" {_as_words(entry)}"
        return narrowest(_from_value(entry, path, label) for label, entry in entries.items())
    if isinstance(value, list):
        numbers = [parse_number(str(entry)) for entry in value]
        if len(numbers) == 2 and not all(map(math.isnan, numbers)):
            return from_cutoffs(*numbers)
        return narrowest(_from_value(entry, name, key) for entry in value)
    text = str(value).casefold().strip()
    quantity = _QUANTITY.fullmatch(text.removesuffix(")"))
    if not quantity:
        in_words = from_words(text)
        is_about_cutoff = re.search(r"cut|freq|descr", key) and not _side(text)
        return _from_phrase(f"{path} {text}") if is_about_cutoff and not any(in_words) else in_words
    if not re.search(r"cut|freq|hz|corner|edge|pass|value|constant|^(low|high)|\b[hl]pf?\b|alias", key):
        return Passband()
    hertz = _in_hertz(quantity[1], quantity[2] or _unit_in_key(key))
    # A filter's name says more than its key: a high-pass's one edge gets called high as well as low.
    is_named = _NAMED_PASS.search(name) and not _NAMED_PASS.search(key)
    side = _side(name) if is_named else _side(key) or _side(f"{key} cut")
    return _one_sided(side, hertz) if side else Passband()


def _unit_in_key(key: str) -> str:
    """Return the unit that a key such as `time constant` implies, which is empty for Hz."""
    if re.search(r"\(s(ec)?\)|time ?constant", key):
        return "s"
    return "khz" if "khz" in key else ""


def _as_words(key: str) -> str:
    """Return 'low cutoff hz' for `LowCutoff_Hz_`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])(?!(?<=k)Hz)", " ", key)
    return spaced.replace("_", " ").casefold().strip()


def _side(words: str) -> str | None:
    """Return which edge of the passband some words name, or None if they name both or neither."""
    sides = [side for side, pattern in _SIDES.items() if pattern.search(words)]
    return sides[0] if len(sides) == 1 else None


def _in_hertz(number: str, unit: str) -> float:
    """Convert a cutoff, which in seconds is a time constant. In any other unit it is NaN."""
    value = parse_number(number)
    if unit in ("s", "sec", "second", "seconds") and value:
        return 1 / (2 * math.pi * value)
    return value * {"": 1, "hz": 1, "khz": 1000}.get(unit, math.nan)


def _one_sided(side: str, hertz: float) -> Passband:
    """Return the passband of one filter. Its size overrules its name where no amplifier has such a filter."""
    if not 0 < hertz < math.inf:
        return Passband()
    is_highpass = hertz < 100 if side == "highpass" else hertz <= 1
    return Passband(highpass=hertz) if is_highpass else Passband(lowpass=hertz)
