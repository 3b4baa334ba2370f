"""Finds the factors of a crossed design, in its conditions' columns or in the parts of their labels."""

import re
from collections import Counter
from collections.abc import Iterator
from math import prod

from bids_app.dataset.events import in_order
from bids_app.plan.words import is_wordy
from bids_app.settings import Selector

Factors = dict[str, dict[str, list[str]]]
"""Holds the conditions at each level of each factor."""
_Parts = dict[str, tuple[str, ...]]
"""Holds the parts of each condition."""

_SEPARATOR = re.compile(r"[\s/_:;,|]+|(?<=\w)-(?=\w)|\.(?!\d)")
_WORD = re.compile(r"[^\W\dA-Z_]+|[A-Z][^\W\dA-Z_]+|[A-Z]+(?![^\W\dA-Z_])|\d+(?:\.\d+)?")
_LEAST_SHARE = 2 / 3  # of the conditions; the others, such as catch trials, stand outside the design


def find_factors(conditions: dict[str, Selector]) -> Factors:
    """Return the factors of the largest complete crossing among some conditions, or none."""
    columns = _varying_columns(conditions)
    candidates = []
    if len(columns) > 1:
        cells = {}
        for name, selector in conditions.items():
            cells[name] = tuple(_level_in(selector, column) for column in columns)
        candidates.append(_crossing(cells, columns))
    for parts in _ways_to_cut(list(conditions)):
        candidates.append(_crossing(parts, []))
    best = max(candidates, key=_count_cells)
    return best if _count_cells(best) >= _LEAST_SHARE * len(conditions) else {}


def shared_part(names: list[str]) -> str:
    """Return what the names of some conditions have in common, which is their type of event, or "".

    Examples
    --------
    >>> shared_part(["key press/a/x", "key press/b/y"]), shared_part(["a_x_cue", "b_y_cue"])
    ('key press', 'cue')
    """
    types = {name.partition("/")[0] for name in names}
    if len(types) == 1:
        return types.pop()
    first, *others = (_SEPARATOR.split(name) for name in sorted(names))
    return " ".join(part for part in first if part and all(part in other for other in others))


def _count_cells(factors: Factors) -> int:
    return prod(map(len, factors.values())) if factors else 0


def _label_in(selector: Selector, column: str) -> str:
    """Return the one label that a selector asks of a column, or ""."""
    test = selector.get(column)
    return test[0] if isinstance(test, tuple) and len(test) == 1 else ""


def _level_in(selector: Selector, column: str) -> str:
    """Return a selector's label in a column. A number takes the column's name, to say something."""
    label = _label_in(selector, column)
    return f"{column} {label}" if label and not is_wordy(label) else label


def _varying_columns(conditions: dict[str, Selector]) -> list[str]:
    labels: dict[str, set[str]] = {}
    for selector in conditions.values():
        for column in selector:
            labels.setdefault(column, set()).add(_label_in(selector, column))
    return [column for column in labels if len(labels[column] - {""}) > 1]


def _ways_to_cut(names: list[str]) -> Iterator[_Parts]:
    """Yield the names in parts: cut at each separator, at the first, at the last, at words, and at digits."""
    pieces = {name: list(filter(None, _SEPARATOR.split(name))) for name in names}
    while all(pieces.values()) and len({cut[0] for cut in pieces.values()}) == 1:
        pieces = {name: cut[1:] for name, cut in pieces.items()}
    yield {name: tuple(cut) for name, cut in pieces.items()}
    yield {name: ("_".join(cut[:1]), "_".join(cut[1:])) for name, cut in pieces.items()}
    yield {name: ("_".join(cut[:-1]), "_".join(cut[-1:])) for name, cut in pieces.items()}
    yield {name: tuple(_WORD.findall(name)) for name in names}
    by_digit = {}
    for name, cut in pieces.items():
        code = "_".join(cut)
        if code.isdecimal():  # 12 has the parts 1x and x2
            by_digit[name] = tuple(
                "x" * i + digit + "x" * (len(code) - i - 1) for i, digit in enumerate(code)
            )
    yield by_digit


def _crossing(parts: _Parts, columns: list[str]) -> Factors:
    """Return the factors if every combination of the parts that vary is one condition, or else none."""
    lengths = Counter(map(len, parts.values()))
    n_parts = max(lengths, key=lambda length: (lengths[length], length), default=0)
    cells = {name: cut for name, cut in parts.items() if len(cut) == n_parts and all(cut)}
    for place in range(n_parts):  # a level of a crossed factor has several cells
        counts = Counter(cut[place] for cut in cells.values())
        cells = {name: cut for name, cut in cells.items() if counts[cut[place]] > 1}
    factors: Factors = {}
    for place in range(n_parts):
        levels = {}
        for level in in_order({cut[place] for cut in cells.values()}):
            levels[level] = [name for name, cut in cells.items() if cut[place] == level]
        is_repeat = any(sorted(levels.values()) == sorted(other.values()) for other in factors.values())
        if len(levels) > 1 and not is_repeat:
            factors[_factor_name(columns[place] if columns else "", list(levels), factors)] = levels
    is_complete = _count_cells(factors) == len(cells) == len(set(cells.values()))
    return factors if len(factors) > 1 and is_complete else {}


def _factor_name(column: str, levels: list[str], earlier: Factors) -> str:
    """Name a factor by its column or its two levels, in letters and digits. Else it gets a number."""
    words = re.findall("[A-Za-z0-9]+", column or " or ".join(levels))
    name = "".join(words[:1] + [word.capitalize() for word in words[1:]])
    is_fit = name[:1].isalpha() and len(name) <= 24 and (column or len(levels) == 2)
    # A comparison gives the name `condition` another meaning.
    if not is_fit or name in earlier or name in ("condition", "region", "task", "session", "acquisition"):
        return f"factor{len(earlier) + 1}"
    return name
