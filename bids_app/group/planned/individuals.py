"""Each participant's separate test of what the group tests, and the prevalence that those tests imply."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bids_app.group.factorial import Effect
from bids_app.group.planned.cells import Cells
from bids_app.group.planned.readings import Group, Place, places_in
from bids_app.group.planned.rows import EffectRow, Individual
from bids_app.group.planned.tables import MEAN
from bids_app.numerics.inference.prevalence import population_prevalence
from bids_app.results import ALPHA
from bids_app.settings import Contrasts


def with_individuals(row: EffectRow, group: Group, place: Place, scale: float = 1.0) -> EffectRow:
    """Add everybody's result at a place to a row, and count who shows the effect on the group's side.

    `scale` turns the values at that place into those that the row estimates.
    """
    found = [_individual(group, label, place, scale) for label in group.members]
    individuals = tuple(filter(None, found))
    row = replace(row, individuals=individuals)
    tested = [individual for individual in individuals if np.isfinite(individual.p)]
    if not tested:
        return row
    excess = np.nansum([individual.excess for individual in individuals])
    side = np.sign(excess if row.effect == MEAN else row.estimate)
    sides = [np.sign(individual.excess) for individual in tested if individual.p <= ALPHA]
    n_significant = sides.count(side)
    # One side has half the false positives. But the data chose the side, so the whole rate is allowed for.
    prevalence, low, high = population_prevalence(n_significant, len(tested), ALPHA)
    return replace(
        row,
        n_tested=len(tested),
        n_significant=n_significant,
        n_opposite=len(sides) - n_significant,
        prevalence=prevalence,
        prevalence_low=low,
        prevalence_high=high,
    )


def with_matching_contrast(
    row: EffectRow, group: Group, cells: Cells, effect: Effect, contrasts: Contrasts
) -> EffectRow:
    """Add the participants' tests of an effect of conditions, if one of the analysis's contrasts equals it.

    A participant's table has no covariances, so no other effect has a test within one person.
    """
    design = cells.design
    weights = design.weights(effect)
    is_of_conditions = all(factor.of == "condition" for factor in design.within)
    if effect.between or len(weights) > 1 or not is_of_conditions or np.isnan(row.estimate):
        return row
    by_condition: dict[str, float] = {}
    for cell, weight in zip(design.cells, weights[0], strict=True):
        parts = places_in(design, cell, cells.place)
        by_condition |= {part.condition: weight / len(parts) for part in parts if weight}
    for name, contrast in contrasts.items():
        place = cells.place._replace(condition=name)
        if {key for key, weight in contrast.items() if weight} == set(by_condition) and group.has(place):
            ratios = [weight / contrast[condition] for condition, weight in by_condition.items()]
            if np.allclose(ratios, ratios[0]):
                return with_individuals(row, group, place, ratios[0])
    return row


def _individual(group: Group, label: str, place: Place, scale: float) -> Individual | None:
    """Return a participant's result at a place, or None without a value. Their sessions are averaged."""
    sessions = [readings for readings in group.members[label] if readings.number(place) is not None]
    if not sessions:
        return None

    def column(name: str) -> np.ndarray:
        return np.array([readings.number(place, name) for readings in sessions], float)

    mean, excesses = column("mean").mean(), column("mean") - column("null")
    half_width = np.sqrt(np.sum((column("ci_high") - column("mean")) ** 2)) / len(sessions)
    return Individual(
        label,
        estimate=scale * mean,
        ci_low=scale * mean - abs(scale) * half_width,
        ci_high=scale * mean + abs(scale) * half_width,
        p=_joint_p(column("p").tolist(), excesses.tolist()),
        channels=column("channels").max(),
        excess=scale * excesses.mean(),
    )


def _joint_p(p: Sequence[float], excesses: Sequence[float]) -> float:
    """Join the sessions' two-sided p-values by Stouffer's method, in which opposite signs cancel.

    A stored p has already been raised by any control, which a test of the mean and its error would lose.
    """
    if len(p) == 1:
        return p[0]
    z = -special.ndtri(np.maximum(p, 1e-300) / 2) * np.sign(excesses)
    joint = z.sum() / np.sqrt(len(z))
    if joint * np.mean(excesses) < 0:
        return 1.0
    return float(2 * special.ndtr(-abs(joint)))
