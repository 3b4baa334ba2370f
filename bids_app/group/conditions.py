"""Gathers a method's measures of single conditions into those that a factor of conditions compares."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

from bids_app.errors import LeftOut
from bids_app.group.design import Design
from bids_app.group.measures import ByCondition, Measure
from bids_app.results import Label

_TERM = "conditions"
"""Stands in a measure's name where that of its condition was."""


def across_conditions(measures: Sequence[Measure], conditions: Collection[str]) -> list[Measure]:
    """Return one measure for each thing that all of these conditions have, such as a curve or a band."""
    alike: dict[Label, dict[str, list[Measure]]] = defaultdict(lambda: defaultdict(list))
    for measure in measures:
        for condition in conditions:
            if measure.compared and is_of_condition(measure, condition):
                term = measure.label.term.removesuffix(condition) + _TERM
                alike[replace(measure.label, term=term)][condition].append(measure)
    gathered = []
    for label, by_condition in alike.items():
        if len(by_condition) == len(conditions):
            # A curve and its mean have one label, and each condition offers them in the same order.
            for parts in zip(*by_condition.values(), strict=False):
                gathered.append(_gathered(label, dict(zip(by_condition, parts, strict=True))))
    return gathered


def of_design(design: Design, measures: Sequence[Measure]) -> list[Measure]:
    """Return what an effect of a design with a factor of conditions can test. Raises `LeftOut` if nothing."""
    gathered = across_conditions(measures, design.cells.weights.keys())
    if not gathered:
        raise LeftOut("The method has nothing at every channel that all these conditions share.")
    if design.between or any(factor.of != "condition" for factor in design.within):
        return gathered  # what biases a difference of conditions does so at each level of the other factor
    testable = [measure for measure in gathered if not measure.why_not_between_conditions]
    if not testable:
        raise LeftOut(f"Its conditions cannot be compared, since {gathered[0].why_not_between_conditions}.")
    for measure in gathered:
        reason = measure.why_not_between_conditions
        if reason:
            design.cohort.notes.add("group.conditions-not-compared", measure=measure.label, reason=reason)
    return testable


def is_of_condition(measure: Measure, condition: str) -> bool:
    """Return whether a measure's term is a condition, or something in it, as `envelope:attended` is."""
    return measure.label.term == condition or measure.label.term.endswith(f":{condition}")


def _gathered(label: Label, parts: dict[str, Measure]) -> Measure:
    """Join the conditions' measures. One without a stand-in or a second scale keeps the values it has."""
    tested, rescaled = {}, {}
    for condition, part in parts.items():
        tested[condition] = replace(part, source=part.tested_as or part.source)
        rescaled[condition] = tested[condition]
        if part.second_scale:
            rescaled[condition] = replace(part, source=part.second_scale, in_decibels=False)
    has_stand_in = any(part.tested_as for part in parts.values())
    has_second_scale = any(part.second_scale for part in parts.values())
    return Measure(
        label,
        ByCondition(parts),
        tested_as=ByCondition(tested) if has_stand_in else None,
        second_scale=ByCondition(rescaled) if has_second_scale else None,
        why_not_between_conditions=max(part.why_not_between_conditions for part in parts.values()),
    )
