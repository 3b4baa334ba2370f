"""Finds which of the configured contrasts can be computed, and computes them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TypeVar

import numpy as np

from bids_app.errors import UsageError, suggest
from bids_app.methods.settings import Analysis, ImpliedContrasts, TrailingContrasts
from bids_app.results import Details, LabelledArray, Notes, Result
from bids_app.settings import Contrasts

AnySettings = TypeVar("AnySettings", bound=Analysis)

_MOST_PAIRED = 6
_LACKS_PART = "methods.contrast-lacks-part"


@dataclass(frozen=True)
class ContrastDetails(Details):
    implied_contrasts: Contrasts | None = None
    """Holds the weights of the automatic plan's contrasts, which are no part of the stored parameters."""


def with_implied_contrasts(result: Result, contrasts: Contrasts) -> Result:
    """Return a result with the automatic plan's contrasts last among its arrays, and in its details."""
    if isinstance(contrasts, TrailingContrasts):
        labels = sorted(result.labelled, key=lambda label: label.term in contrasts)
        result = replace(result, labelled={label: result.labelled[label] for label in labels})
    if not isinstance(contrasts, ImpliedContrasts):
        return result
    return replace(result, details={**result.details, **ContrastDetails(dict(contrasts)).stored()})


def with_stored_contrasts(settings: AnySettings, results: Iterable[Result]) -> AnySettings:
    """Return the settings with the contrasts that the automatic plan gave these results, if it gave any."""
    contrasts = ImpliedContrasts()
    for result in results:
        for name, weights in (ContrastDetails.of(result).implied_contrasts or {}).items():
            contrasts.setdefault(name, weights)
    return settings.model_copy(update={"contrasts": contrasts}) if contrasts else settings


def usable_contrasts(contrasts: Contrasts, present: Collection[str], noun: str, notes: Notes) -> Contrasts:
    """Return the contrasts whose parts are all present. noun: what a part is, such as a condition."""
    usable = type(contrasts)()
    for name, weights in contrasts.items():
        if name in present:
            raise UsageError(f"The contrast '{name}' has the name of a {noun}.", "Rename it.")
        missing = [part for part in weights if part not in present]
        if missing and isinstance(contrasts, TrailingContrasts):
            notes.add(_LACKS_PART, is_routine=True, contrast=name, part=missing[0], suggestion="")
        elif missing:
            hint = suggest(missing[0], present)
            notes.add(_LACKS_PART, contrast=name, part=missing[0], suggestion=hint)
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
