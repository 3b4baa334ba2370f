"""Which of the configured contrasts can be computed."""

from collections.abc import Collection
from itertools import combinations

from bids_app.errors import UsageError, suggest
from bids_app.results.notes import Notes
from bids_app.settings import Contrasts

_MOST_PAIRED = 6


def usable_contrasts(contrasts: Contrasts, present: Collection[str], noun: str, notes: Notes) -> Contrasts:
    """Those whose parts are all present. noun: what a part is, such as a condition."""
    usable = {}
    for name, weights in contrasts.items():
        if name in present:
            raise UsageError(f"The contrast '{name}' has the name of a {noun}.", "Rename it.")
        if missing := [label for label in weights if label not in present]:
            hint = suggest(missing[0], present)
            notes.warn(f"The contrast '{name}' was left out, since there is no '{missing[0]}' here. {hint}")
        else:
            usable[name] = weights
    return usable


def configured_or_pairwise(contrasts: Contrasts, conditions: list[str], notes: Notes) -> Contrasts:
    """The usable ones or, if none are configured and the conditions are few, the difference of every pair."""
    if contrasts:
        return usable_contrasts(contrasts, conditions, "condition", notes)
    pairs = combinations(conditions, 2) if len(conditions) <= _MOST_PAIRED else ()
    return {f"{second} - {first}": {second: 1.0, first: -1.0} for first, second in pairs}
