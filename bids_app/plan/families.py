"""Shares out labels that are many or rare among a few terms."""

import re
from collections import defaultdict
from collections.abc import Callable, Container
from itertools import chain

from bids_app.dataset.events import LEAST_REPEATS
from bids_app.plan import words

_DEPTHS = (None, 3, 2, 1)  # how many words related labels must share at first, and then at least


def share_out(
    counts: dict[str, int], meaning: Callable[[str], str], size: Callable[[list[str]], int], most: int
) -> dict[str, list[str]]:
    """Share labels among at most `most` terms, and return each term's labels. The others are the rest.

    `counts` has the commonest label first, and `size` says how many events some labels have together.
    """
    terms = {label: [label] for label, n in counts.items() if n >= LEAST_REPEATS}

    def terms_of(labels: list[str]) -> list[str]:
        return [name for name, members in terms.items() if not set(members).isdisjoint(labels)]

    def merge(name: str, labels: list[str]) -> None:
        for old_name in terms_of(labels):
            del terms[old_name]
        terms[unused_name(name, terms.keys() | (counts.keys() - set(labels)))] = labels

    # Frequent labels give up their own terms only while there are too many.
    if len(terms) > most:
        for depth in _DEPTHS:
            for name, labels in _families(list(counts), meaning, depth).items():
                if len(terms_of(labels)) > 1 and (depth is None or len(terms) > most):
                    merge(name, labels)
    for depth in _DEPTHS:
        taken = set(chain.from_iterable(terms.values()))
        remaining = [label for label in counts if label not in taken]
        for name, labels in _families(remaining, meaning, depth).items():
            if len(terms) < most and size(labels) >= LEAST_REPEATS:
                merge(name, labels)
    commonest = sorted(terms, key=lambda name: -size(terms[name]))[:most]
    return {name: labels for name, labels in terms.items() if name in commonest}


def unused_name(name: str, taken: Container[str], separator: str = " ") -> str:
    """Return the first of `name`, `name 2`, `name 3` and so on that is not taken."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}{separator}{number}"
    return candidate


def _families(labels: list[str], meaning: Callable[[str], str], depth: int | None) -> dict[str, list[str]]:
    """Group labels by their first `depth` words, or by all, without their numbers. The largest come first."""
    families, spelling = defaultdict(list), dict[str, str]()
    for label in labels:
        stem = " ".join(re.findall(r"[^\W\d_]+", meaning(label)[:200])[:depth])
        is_bare_code = all(len(word) < 3 or words.GENERIC.fullmatch(word) for word in stem.casefold().split())
        if not is_bare_code:
            families[spelling.setdefault(stem.casefold(), stem)].append(label)
    return dict(sorted(families.items(), key=lambda family: -len(family[1])))
