"""Shares out labels that are many or rare among a few terms."""

import re
from collections import Counter, defaultdict
from collections.abc import Container
from itertools import chain, pairwise

import numpy as np

from bids_app.dataset.events import LEAST_REPEATS
from bids_app.numerics.arrays import Bool
from bids_app.plan import words
from bids_app.plan.survey import Survey

_DEPTHS = (None, 3, 2, 1)  # how many words related labels must share at first, and then at least
_LEAST_SERIES = 5  # labels that differ in a word; fewer are more likely opposites than examples of one kind
_LEAST_PAIRS = 3
_SPARE_TERMS = 5  # how far the limit stretches for labels with equal counts


def share_out(survey: Survey, column: str, rows: Bool, most: int) -> dict[str, list[str]]:
    """Share the labels of these rows among about `most` terms, and return each term's labels.

    The labels that no term takes are the rest.
    """
    counts = survey.counts(column, rows)
    stems = {label: re.findall(r"[^\W\d_]+", survey.meaning(column, label)[:200]) for label in counts}
    terms = {label: [label] for label, n in counts.items() if n >= LEAST_REPEATS}

    def size(labels: list[str]) -> int:
        return survey.most(rows & survey.having(column, labels))

    def terms_of(labels: list[str]) -> list[str]:
        return [name for name, members in terms.items() if not set(members).isdisjoint(labels)]

    def merge(name: str, labels: list[str]) -> None:
        for old_name in terms_of(labels):
            del terms[old_name]
        terms[unused_name(name, terms.keys() | (counts.keys() - set(labels)))] = labels

    # In a series of rare labels, the few that happen to be frequent are no other kind of event.
    for name, labels in (_sides_of_pairs(survey, column, rows, stems) or _families(stems, None)).items():
        sizes = [counts[label] for label in labels]
        is_rare = np.median(sizes) < LEAST_REPEATS and max(sizes) <= 3 * np.median(sizes)
        if is_rare and len(labels) >= _LEAST_PAIRS and size(labels) >= LEAST_REPEATS:
            merge(name, labels)
    # Otherwise frequent labels give up their terms only while there are too many.
    if len(terms) > most:
        for depth in _DEPTHS:
            for name, labels in _families(stems, depth).items():
                if len(terms_of(labels)) > 1 and (depth is None or len(terms) > most):
                    merge(name, labels)
    for depth in _DEPTHS:
        taken = set(chain.from_iterable(terms.values()))
        remaining = {label: stem for label, stem in stems.items() if label not in taken}
        for name, labels in _families(remaining, depth).items():
            if size(labels) >= LEAST_REPEATS:
                merge(name, labels)
    kept = _commonest({name: size(labels) for name, labels in terms.items()}, most)
    return {name: labels for name, labels in terms.items() if name in kept}


def unused_name(name: str, taken: Container[str], separator: str = " ") -> str:
    """Return the first of `name`, `name 2`, `name 3` and so on that is not taken."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}{separator}{number}"
    return candidate


def _commonest(sizes: dict[str, int], most: int) -> list[str]:
    """Return about `most` of the largest terms. Those of equal size are all kept, or none is."""
    if len(sizes) <= most:
        return list(sizes)
    last = sorted(sizes.values(), reverse=True)[most - 1]
    with_ties = [name for name, size in sizes.items() if size >= last]
    if len(with_ties) <= most + _SPARE_TERMS:
        return with_ties
    return [name for name, size in sizes.items() if size > last]


def _sides_of_pairs(
    survey: Survey, column: str, rows: Bool, stems: dict[str, list[str]]
) -> dict[str, list[str]]:
    """Group each side of labels that come in pairs at one lag, as the onsets and offsets of items do."""
    rows = rows & survey.having(column, list(stems))
    sequence, gaps = survey.labels(column)[rows], survey.gaps(rows)
    totals, lags = Counter(sequence), {}
    for (first, second), n in Counter(pairwise(sequence)).items():
        if first != second and 2 < n == totals[first] == totals[second]:
            lags[first, second] = np.median(gaps[sequence == first])
    if len(lags) < _LEAST_PAIRS:
        return {}
    # In a fixed order an offset is also always followed by the same onset, so the first pair sets the lag.
    lag = next(iter(lags.values()))
    pairs = [pair for pair in lags if abs(lags[pair] - lag) <= 0.1 * lag]
    firsts, seconds = [first for first, _ in pairs], [second for _, second in pairs]
    if len(pairs) < _LEAST_PAIRS or not set(firsts).isdisjoint(seconds):
        return {}
    sides = {}
    for name, labels in (("first of a pair", firsts), ("second of a pair", seconds)):
        spellings = {" ".join(stems[label]) for label in labels}
        stem = spellings.pop()
        is_named = not spellings and not _is_bare_code(stem) and stem not in sides
        sides[stem if is_named else name] = [label for label in stems if label in labels]
    return sides


def _families(stems: dict[str, list[str]], depth: int | None) -> dict[str, list[str]]:
    """Group labels by their first `depth` words, or by all, without their numbers. The largest come first."""
    families, spelling = defaultdict(list), dict[str, str]()
    for label, parts in stems.items():
        stem = " ".join(parts[:depth])
        if not _is_bare_code(stem):
            families[spelling.setdefault(stem.casefold(), stem)].append(label)
    ordered = sorted(families.items(), key=lambda family: -len(family[1]))
    return {name: labels for name, labels in ordered if _is_series([stems[label] for label in labels])}


def _is_series(stems: list[list[str]]) -> bool:
    """Return whether labels are examples of one kind, and neither opposites nor the cells of a design."""
    distinct = {tuple(word.casefold() for word in stem) for stem in stems}
    if len(distinct) == 1:
        return True
    uses = Counter(chain.from_iterable(map(set, distinct)))
    return len(distinct) >= _LEAST_SERIES and min(uses.values()) == 1


def _is_bare_code(stem: str) -> bool:
    return all(len(word) < 3 or words.GENERIC.fullmatch(word) for word in stem.casefold().split())
