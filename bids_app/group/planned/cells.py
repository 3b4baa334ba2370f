"""Arranges a planned measure in the cells of a design."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, product

import numpy as np

from bids_app.dataset.tables import MISSING
from bids_app.errors import listing, suggest
from bids_app.group.factorial import Factorial
from bids_app.group.planned.readings import Course, Group, Place, Readings, places_in
from bids_app.numerics.arrays import Float
from bids_app.planned.tables import CONDITION


@dataclass(frozen=True)
class Cells:
    """A measure at one place, for the participants who have every cell of a design."""

    place: Place
    design: Factorial
    labels: list[str]
    values: Float
    """Holds the measure in each cell, (participants, cells)."""
    unit: str = MISSING
    control: Float | None = None
    """Holds the same on a second scale or against a second baseline, if an effect must hold there too."""
    courses: Course | None = None
    """Holds the time courses or spectra, whose values are (participants, cells, points)."""
    left_out: list[str] = field(default_factory=list)
    problem: str = ""
    """Says why nothing can be tested here."""

    @property
    def remark(self) -> str:
        return f"without {listing(named(self.left_out), 200)}" if self.left_out and self.labels else ""


def named(labels: Sequence[str]) -> list[str]:
    """Return participants as tables and messages name them."""
    return [f"sub-{label}" for label in labels]


def design_of_measure(factorial: Factorial, measure: str, group: Group) -> Factorial:
    """Give each factor without levels all of a measure's conditions or regions, or drop it for too few."""
    conditions, regions = _conditions_and_regions(measure, group)
    not_contrasts = {place.condition for place, row in group.rows.items() if row["kind"] == CONDITION}
    conditions = [name for name in conditions if name in not_contrasts and name != MISSING]
    within = []
    for factor in factorial.within:
        names = conditions if factor.of == "condition" else regions
        if factor.levels:
            within.append(factor)
        elif len(names) > 1:
            within.append(replace(factor, levels={name: [name] for name in names}))
        else:
            group.cohort.notes.add("effects.one-level", measure=measure, kind=factor.of, factor=factor.name)
    return replace(factorial, within=within)


def places_of(design: Factorial, measure: str, group: Group) -> list[Place]:
    """Return each condition and region of a measure, with n/a for the kinds that a factor spans."""
    conditions, regions = _conditions_and_regions(measure, group)
    spanned = {factor.of for factor in design.within}
    conditions = [MISSING] if "condition" in spanned else conditions
    regions = [MISSING] if "region" in spanned else regions
    return [Place(measure, condition, region) for condition, region in product(conditions, regions)]


def gather_cells(group: Group, design: Factorial, place: Place) -> Cells:
    """Return the cells of those who have them all."""
    everybody = list(group.members)
    values = group.stack(Readings.number, design, place, everybody)
    is_complete = np.asarray(np.isfinite(values).all(axis=1))
    labels = list(compress(everybody, is_complete))
    parts = [part for cell in design.cells for part in places_in(design, cell, place)]
    units = list(dict.fromkeys(group.rows[part]["unit"] for part in parts if group.has(part)))
    problem = "" if labels else _why_empty(group, design, place)
    if len(units) > 1:
        problem = f"its cells have different units ({listing(units)})"
    return Cells(
        place,
        design,
        labels,
        values[is_complete],
        units[0] if len(units) == 1 else MISSING,
        _control(group, design, place, labels, parts),
        _courses(group, design, place, labels, parts),
        list(compress(everybody, ~is_complete)),
        problem,
    )


def _conditions_and_regions(measure: str, group: Group) -> tuple[list[str], list[str]]:
    """Return a measure's conditions and regions. A region that nobody has stays, so that its rows say so."""
    places = [place for place in group.rows if place.measure == measure]
    conditions = dict.fromkeys(place.condition for place in places)
    return list(conditions), list(dict.fromkeys(place.region for place in places))


def _control(
    group: Group, design: Factorial, place: Place, labels: list[str], parts: list[Place]
) -> Float | None:
    """Return the cells of the column `control`. It always counts against the null, and else only if asked."""
    with_control: set[Place] = set()
    controlled: set[str] = set()
    for readings in group.everybody():
        with_control.update(part for part in parts if readings.number(part, "control") is not None)
        controlled |= readings.controlled
    is_asked = any(part.condition in controlled for part in with_control)
    if not with_control or (design.effects and not is_asked):
        return None

    def read(readings: Readings, part: Place) -> float | None:
        return readings.number(part, "control" if part in with_control else "mean")

    return group.stack(read, design, place, labels)


def _courses(
    group: Group, design: Factorial, place: Place, labels: list[str], parts: list[Place]
) -> Course | None:
    """Return the cells' courses at the points of the coarsest one."""
    found = []
    for readings in group.everybody():
        found += [readings.courses[part] for part in parts if part in readings.courses]
    if not found or not labels:
        return None
    coarsest = max(found, key=lambda course: np.ptp(course.points) / len(course.points))

    def read(readings: Readings, part: Place) -> Float | None:
        return readings.courses[part].at(coarsest.points) if part in readings.courses else None

    return replace(coarsest, values=group.stack(read, design, place, labels, coarsest.points.shape))


def _why_empty(group: Group, design: Factorial, place: Place) -> str:
    conditions, regions = _conditions_and_regions(place.measure, group)
    for cell in design.cells:
        parts = places_in(design, cell, place)
        if not parts:
            return f"the cell '{', '.join(cell)}' is empty, as its levels have no member in common"
        for part in parts:
            for kind, name, known in (
                ("condition", part.condition, conditions),
                ("region", part.region, regions),
            ):
                if name not in known:
                    return f"it has no {kind} '{name}'. {suggest(name, known)}".rstrip(". ")
            if not group.has(part):
                which = f" of '{part.condition}'" if lacks_only_condition(group, part) else ""
                return f"nobody has a value{which} at '{part.region}'"
    return "nobody has every cell"


def lacks_only_condition(group: Group, place: Place) -> bool:
    """Return whether nobody has a value at a place, though its region has values of another condition."""
    others = (place._replace(condition=other.condition) for other in group.rows)
    return place in group.rows and not group.has(place) and any(map(group.has, others))
