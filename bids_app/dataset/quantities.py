"""Reads numbers that were typed with a unit, and finds the numbers that stand for a missing value."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from bids_app.dataset.tables import is_number
from bids_app.numerics.arrays import Float

_QUANTITY = re.compile(
    r"(?P<currency>[$€£¥]?) ?(?P<number>[+\-−]?[0-9.,][0-9.,'’\s]*?)\s*"
    r"(?P<unit>[%°$€£¥]?[^\W\d_]*(?:[ /.][^\W\d_]+)*\.?)"
)
_APPROXIMATION = re.compile(r"^([<>≤≥~≈=\s]+|ca\.? ?)|\+$")
_NEXT_PART = re.compile(r"(?<=[^\W\d_])[ ,]*(?=[0-9])")
_MOST_CONDITIONS = 8
_YEAR = 365.25 * 86400
_UNITS = {
    "years": ("time", _YEAR, "y yr yrs year yo y/o y.o yearsold yearold yrsold"),
    "months": ("time", _YEAR / 12, "mo mos mon mth mths month"),
    "weeks": ("time", 7 * 86400, "w wk wks week"),
    "days": ("time", 86400, "d day"),
    "h": ("time", 3600, "hr hrs hour hours"),
    "min": ("time", 60, "mins minute minutes"),
    "s": ("time", 1, "sec secs second seconds"),
    "ms": ("time", 1e-3, "msec"),
    "kg": ("mass", 1e3, "kgs"),
    "g": ("mass", 1, ""),
    "mg": ("mass", 1e-3, ""),
    "m": ("length", 1, ""),
    "cm": ("length", 1e-2, ""),
    "mm": ("length", 1e-3, ""),
    "%": ("share", 1, "percent"),
}
"""The dimension, the size and the other spellings of each unit that can be converted."""
_MISSING_CODE = re.compile(r"-?(9+(\.9+)?|9+[78]|7{2,}|8{2,})|-[1-9]|-1000+|0")
_REACTION_TIME = re.compile(r"(?i)(.*[._ ])?((resp(onse)?|reaction)[._ ]?(time|latency)|rt)([._ ]?m?s(ec)?)?")
_LEAST_MEASURED = 10  # distinct values; fewer may be the levels of a design, at any spacing


@dataclass(frozen=True)
class Quantity:
    number: str
    unit: str
    """Is empty for a bare number."""


def split_quantity(text: str) -> Quantity | None:
    """Split a text such as `24 yrs` into its number and the usual name of its unit, or return None."""
    if is_number(text):
        return Quantity(text, "")
    match = _QUANTITY.fullmatch(text) if len(text) <= 60 else None
    if match is None or not is_number(match["number"]):
        return None
    unit = (match["currency"] + match["unit"]).casefold().rstrip(".").strip()
    for name, (_, _, spellings) in _UNITS.items():
        if unit.replace(" ", "") in spellings.split():
            unit = name
    if re.fullmatch("[a-z]|st|nd|rd|th", unit) and unit not in _UNITS:  # the class 1A, or a rank
        return None
    return Quantity(match["number"], unit)


def unit_factors(units: Iterable[str]) -> tuple[str, dict[str, float]]:
    """Return a column's unit, given each cell's, and the factor to it from every unit that it settles.

    Among bare numbers only years are accepted, since `18 months` is written just because the rest are not.
    """
    counts = Counter(units)
    usual = counts.most_common(1)[0][0]
    if not usual:
        return "", {"": 1.0, "years": 1.0}
    factors = {usual: 1.0}
    if counts.keys() == {usual, ""}:
        factors[""] = 1.0
    for unit in counts.keys() & _UNITS.keys():
        if usual in _UNITS and _UNITS[unit][0] == _UNITS[usual][0]:
            factors[unit] = _UNITS[unit][1] / _UNITS[usual][1]
    return usual, factors


def resemble_numbers(levels: Collection[str]) -> bool:
    """Return whether three or more of a column's distinct texts, and most, are like `7 ml`, `<5` or `2y 3m`.

    A class such as `20-25` or `1A` is not.
    """
    count = 0
    for text in levels:
        parts = _NEXT_PART.split(_APPROXIMATION.sub("", text[:60]))
        count += all(map(split_quantity, parts))
    return count >= 3 and count > len(levels) / 2


def are_measurements(levels: Collection[str]) -> bool:
    """Return whether a column of events has many distinct texts, most of them numbers with a known unit."""
    quantities = filter(None, map(split_quantity, levels))
    count = sum(
        quantity.unit in (*_UNITS, "", "hz", "khz", "db", "°", "deg", "ma") for quantity in quantities
    )
    return count > max(_MOST_CONDITIONS, len(levels) / 2)


def missing_codes(name: str, numbers: Mapping[str, float]) -> list[float]:
    """Return the values of a column that lie so far from the rest that they may stand for a missing one."""
    values = np.array(list(numbers.values()))
    candidates = [value for value in np.unique(values).tolist() if _MISSING_CODE.fullmatch(f"{value:.12g}")]
    rest = values[~np.isin(values, candidates)]
    if len(rest) < 3:
        return []
    low, high = rest.min(), rest.max()
    span = high - low or abs(high)
    is_age = bool(re.search(r"(?i)(?<![a-z])age(?![a-z])", name)) and "onset" not in name.casefold()
    codes = []
    for value in candidates:
        gap = max(low - value, value - high)
        if value == 0:  # a dose, a count or a score may well be zero
            is_code = (is_age and low >= 10) or (low > span and np.mean(values == 0) <= 0.25)
        elif value < 0 <= low:
            is_only_negative = len(set(values[values < 0])) == 1 and len(set(rest)) > 5
            is_code = is_age or is_only_negative or gap > 3 * span
        else:
            is_code = gap > max(0.75 * span, 0.25 * abs(value))
        if is_code:
            codes.append(value)
    return codes + _lone_extremes(values[~np.isin(values, codes)])


def _lone_extremes(values: np.ndarray) -> list[float]:
    """Return a lowest or highest value that lies five times as far from the others as those span."""
    distinct = np.unique(values).tolist()
    if len(distinct) < 6:
        return []
    if distinct[-1] - distinct[-2] > 5 * (distinct[-2] - distinct[0]):
        return distinct[-1:]
    return distinct[:1] if distinct[1] - distinct[0] > 5 * (distinct[-1] - distinct[1]) else []


def missing_codes_of_events(name: str, values: Float, is_shift: bool) -> list[float]:
    """Return the finite values (events,) of a column that probably stand for a missing one.

    Designs are full of 0 and -1, so those count only if they lie well below many measured values.
    """
    distinct = np.unique(values)
    candidates = [value for value in distinct.tolist() if _MISSING_CODE.fullmatch(f"{value:.12g}")]
    large = [value for value in candidates if abs(value) >= 77]
    is_latency = is_shift or bool(_REACTION_TIME.fullmatch(name))
    codes: list[float] = []
    for value in sorted(candidates, key=abs, reverse=True):
        rest = distinct[~np.isin(distinct, [value, *codes, *(large if value in large else [])])]
        is_measured = len(rest) >= _LEAST_MEASURED
        is_nines = value in large and value % 10 != 0
        if not (is_measured or (is_nines and len(rest) >= 3)):
            continue
        gap = max(rest[0] - value, value - rest[-1])
        is_far = value != 0 and gap > 3 * np.ptp(rest)
        is_impossible = rest[0] >= 0 and (value < 0 or (value == 0 and is_latency))
        if is_far or (is_measured and is_impossible and gap > 10 * np.median(np.diff(rest))):
            codes.append(value)
    return codes
