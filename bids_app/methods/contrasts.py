"""Finds which of the configured contrasts can be computed, and computes them."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import combinations

import numpy as np

from bids_app.errors import UsageError, suggest
from bids_app.results import LabelledArray, Notes
from bids_app.settings import Contrasts

_MOST_PAIRED = 6


def usable_contrasts(contrasts: Contrasts, present: Collection[str], noun: str, notes: Notes) -> Contrasts:
    """Return the contrasts whose parts are all present. noun: what a part is, such as a condition."""
    usable = {}
    for name, weights in contrasts.items():
        if name in present:
            raise UsageError(f"The contrast '{name}' has the name of a {noun}.", "Rename it.")
        missing = [part for part in weights if part not in present]
        if missing:
            hint = suggest(missing[0], present)
            notes.add("methods.contrast-lacks-part", contrast=name, part=missing[0], suggestion=hint)
        else:
            usable[name] = weights
    return usable


def configured_or_pairwise(contrasts: Contrasts, conditions: list[str], notes: Notes) -> Contrasts:
    """Return the usable contrasts or, if none is configured, every difference among a few conditions."""
    if contrasts:
        return usable_contrasts(contrasts, conditions, "condition", notes)
    pairs = combinations(conditions, 2) if len(conditions) <= _MOST_PAIRED else ()
    return {f"{second} - {first}": {second: 1.0, first: -1.0} for first, second in pairs}


def weighted_sum(weights: Iterable[float], parts: list[LabelledArray]) -> LabelledArray:
    """Return a contrast of arrays with the same axes. Its n is that of its rarest part."""
    data = np.tensordot(list(weights), [part.data for part in parts], 1)
    return replace(parts[0], data=data, n=min(part.n for part in parts))
