"""Shares out labels that are many or rare among a few terms."""

import re
from collections import defaultdict
from collections.abc import Callable, Container
from itertools import chain, count

from bids_app.dataset.events import LEAST_REPEATS
from bids_app.plan import words

_DEPTHS = (None, 3, 2, 1)  # how many words related labels must share at first, and then at least


def share_out(
    counts: dict[str, int], meaning: Callable[[str], str], size: Callable[[list[str]], int], most: int
) -> dict[str, list[str]]:
    """At most so many terms, each with its labels. The labels that none has are the rest.

    counts: of each label, the commonest first. size: how many events some labels have together.
    """
    terms = {label: [label] for label, n in counts.items() if n >= LEAST_REPEATS}

    def merge(name: str, labels: list[str]) -> None:
        for key in [key for key, own in terms.items() if not set(own).isdisjoint(labels)]:
            del terms[key]
        terms[unused_name(name, terms, counts.keys() - set(labels))] = labels

    # Frequent labels give up their own terms only while there are too many.
    for depth in _DEPTHS if len(terms) > most else ():
        for name, labels in _families(list(counts), meaning, depth).items():
            n_terms = sum(not set(own).isdisjoint(labels) for own in terms.values())
            if n_terms > 1 and (depth is None or len(terms) > most):
                merge(name, labels)
    for depth in _DEPTHS:
        taken = {label for labels in terms.values() for label in labels}
        for name, labels in _families(
            [label for label in counts if label not in taken], meaning, depth
        ).items():
            if len(terms) < most and size(labels) >= LEAST_REPEATS:
                merge(name, labels)
    commonest = sorted(terms, key=lambda name: -size(terms[name]))[:most] if len(terms) > most else terms
    return {name: labels for name, labels in terms.items() if name in commonest}


def unused_name(name: str, *taken: Container[str]) -> str:
    candidates = chain([name], (f"{name} {number}" for number in count(2)))
    return next(candidate for candidate in candidates if not any(candidate in own for own in taken))


def _families(labels: list[str], meaning: Callable[[str], str], depth: int | None) -> dict[str, list[str]]:
    """Labels by their first so many words, or by all of them, without their numbers; the largest first."""
    families, spelling = defaultdict(list), dict[str, str]()
    for label in labels:
        stem = " ".join(re.findall(r"[^\W\d_]+", meaning(label)[:200])[:depth])
        is_bare_code = all(len(word) < 3 or words.GENERIC.fullmatch(word) for word in stem.casefold().split())
        if not is_bare_code:
            families[spelling.setdefault(stem.casefold(), stem)].append(label)
    return dict(sorted(families.items(), key=lambda family: -len(family[1])))
