"""Finds a column that a study's authors derived from two others, as congruency is from word and ink."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bids_app.numerics.arrays import Bool
from bids_app.plan.design import Candidate, determines
from bids_app.plan.survey import Survey


@dataclass(frozen=True)
class Derived:
    """A column that is a function of two others, its sources, and of neither alone."""

    found: Candidate
    sources: tuple[Candidate, Candidate]


def find_derived(survey: Survey, found: list[Candidate], rows: Bool) -> Derived | None:
    """Return the derived column, if the likeliest of these candidates is that or one of its sources.

    Among three columns of two levels each may be a function of the others. The sources are then the two that
    have the same labels.
    """
    functions = []
    for candidate in found:
        others = [other for other in found if other != candidate]
        for sources in combinations(others, 2):
            if found[0] in (candidate, *sources) and _is_function(survey, candidate, sources, rows):
                functions.append(Derived(candidate, sources))
    if len({derived.found.column for derived in functions}) > 1:
        functions = [derived for derived in functions if _have_same_labels(*derived.sources)]
    if len({derived.found.column for derived in functions}) != 1:
        return None
    candidate = functions[0].found
    is_planned = candidate.is_balanced or candidate.agreement > 0
    return functions[0] if is_planned and candidate.hint >= 0 else None


def _is_function(survey: Survey, found: Candidate, sources: tuple[Candidate, Candidate], rows: Bool) -> bool:
    """Return whether it takes both sources to tell a column, which does more than name their pairs."""
    codes = survey.codes(found.column)[rows]
    first, second = (survey.codes(source.column)[rows] for source in sources)
    pairs = first * (np.max(second) + 1) + second
    if not determines(pairs, codes) or determines(codes, pairs):
        return False
    return not determines(first, codes) and not determines(second, codes)


def _have_same_labels(first: Candidate, second: Candidate) -> bool:
    return set(map(str.casefold, first.levels)) == set(map(str.casefold, second.levels))
