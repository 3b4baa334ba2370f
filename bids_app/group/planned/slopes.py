"""Tests a slope over contacts within patients.

Each patient's slope is fitted to their contacts alone, so that no difference between patients can pass for
it. The slopes then take the place of the means in the design. Neighbouring contacts are alike, so a single
patient's slope gets neither an interval nor a p. A contact that was chosen by its response has its value from
the trials that did not choose it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, compress
from statistics import fmean

import numpy as np
import pandas as pd

from bids_app.dataset.tables import MISSING
from bids_app.errors import listing
from bids_app.group.factorial import Effect, Factorial, Within
from bids_app.group.planned.cells import Cells, gather_cells, named
from bids_app.group.planned.factors import effect_row, effects_and_pairs
from bids_app.group.planned.members import member_values
from bids_app.group.planned.predictors import Predictor
from bids_app.group.planned.readings import Group, Place, Readings, places_in
from bids_app.group.planned.rows import Draws, EffectRow, Individual
from bids_app.group.planned.tables import MEAN
from bids_app.numerics.arrays import Float
from bids_app.planned.settings import MeasurePlan

LEAST_CONTACTS = 3
LEAST_SPAN_MM = 2.0
"""A slope over a coordinate needs contacts this far apart, which is about the error of their positions."""
LEAST_RELATIVE_SPREAD = 0.2
"""A patient whose contacts have under this share of the median SD would drown the others' slopes in noise."""


@dataclass(frozen=True)
class Contacts:
    """The contacts of one result at one place that have a value and a predictor. All are (contacts,)."""

    names: np.ndarray
    predictor: Float
    values: Float
    halves: np.ndarray
    """Gives the half of the recording that chose each, or 0. One that both chose is there twice."""

    @property
    def centred(self) -> Float:
        """Return the predictor centred within each half, so that neither depends on the other's choice."""
        centred = self.predictor.copy()
        for half in set(self.halves):
            centred[self.halves == half] -= self.predictor[self.halves == half].mean()
        return centred

    @property
    def span(self) -> float:
        """Return the predictor's range, in the half where it is wider."""
        return max(float(np.ptp(self.predictor[self.halves == half])) for half in set(self.halves))

    @property
    def spread(self) -> float:
        """Return the SD of the predictor."""
        return float(self.centred.std())

    @property
    def slope(self) -> float:
        """Return the slope by least squares."""
        centred = self.centred
        return float(centred @ self.values / (centred @ centred))


class Slopes:
    """The patients' slopes over one variable of their contacts."""

    def __init__(self, group: Group, plan: MeasurePlan, predictor: Predictor) -> None:
        self.group, self.predictor = group, predictor
        self._values = {readings: member_values(readings, plan) for readings in group.everybody()}
        self._numbers = {readings: predictor.values(readings.result.sensors) for readings in self._values}
        self._usable: dict[Place, dict[Readings, Contacts]] = {}

    def rows(self, design: Factorial, place: Place, draws: Draws) -> list[EffectRow]:
        """Return the row of the mean slope at a place, and those of its interactions with the factors."""
        means = gather_cells(self.group, design, place)
        cells = self._cells(means)
        lacking = [label for label in means.labels if label in cells.left_out]
        if lacking:
            self.group.cohort.notes.add(
                "effects.no-slope",
                measure=place.measure,
                column=self.predictor.name,
                participants=named(lacking),
                need=self._requirement,
            )
        if not design.between:
            draws = replace(draws, least_group=np.inf)
        effects = [Effect((), ()), *effects_and_pairs(design)]
        return [self._row(cells, effect, draws) for effect in effects]

    def frames(self) -> Iterator[pd.DataFrame]:
        """Yield the contacts behind every slope that has been asked for."""
        for place, by_result in self._usable.items():
            for label, results in self.group.members.items():
                for readings in filter(by_result.__contains__, results):
                    contacts = by_result[readings]
                    whose = {"participant_id": f"sub-{label}", "recording": readings.unit}
                    columns = {"channel": contacts.names, "predictor": contacts.predictor}
                    columns |= {"value": contacts.values, "half": contacts.halves}
                    yield pd.DataFrame(whose | place._asdict() | columns)

    @property
    def _requirement(self) -> str:
        name = self.predictor.name
        if self.predictor.levels:
            return f"contacts at both levels of '{name}' ({listing(self.predictor.levels)})"
        return f"{LEAST_CONTACTS} contacts that differ enough in '{name}'"

    def _cells(self, means: Cells) -> Cells:
        """Return the slopes in place of the means, for those who have one in every cell."""

        def read(readings: Readings, part: Place) -> float | None:
            contacts = self._usable_at(part).get(readings)
            return contacts.slope if contacts else None

        design, place, everybody = means.design, means.place, list(self.group.members)
        slopes = self.group.stack(read, design, place, everybody)
        is_complete = np.asarray(np.isfinite(slopes).all(axis=1))
        labels = list(compress(everybody, is_complete))
        unit = means.unit
        if self.predictor.is_coordinate and unit != MISSING:
            unit += "/mm"
        problem = means.problem or ("" if labels else f"nobody has {self._requirement}")
        left_out = list(compress(everybody, ~is_complete))
        return Cells(place, design, labels, slopes[is_complete], unit, left_out=left_out, problem=problem)

    def _row(self, cells: Cells, effect: Effect, draws: Draws) -> EffectRow:
        """Test an effect of the design on the slopes, and name it as an interaction with the predictor."""
        design, name = cells.design, self.predictor.name
        factor = Within(name, "region", dict.fromkeys(self.predictor.levels, ()))
        crossed = replace(effect, within=(*effect.within, name))
        contrast = replace(design, within=[*design.within, factor]).contrast(crossed)
        row = replace(
            effect_row(cells, MEAN, effect, draws),
            effect=f"{crossed}: {contrast}" if effect.pairs else str(crossed),
            family=f"{crossed}: pairs" if effect.pairs else str(crossed),
            unit=cells.unit if contrast else MISSING,
            contrast=contrast or MISSING,
        )
        parts = list(chain.from_iterable(places_in(design, cell, cells.place) for cell in design.cells))
        counts = {label: self._count_contacts(label, parts) for label in cells.labels}
        row = replace(row, n_contacts=sum(counts.values()))
        if effect.between or not contrast or cells.problem:
            return row
        individuals = []
        for label, slope in zip(cells.labels, cells.values @ design.weights(effect)[0], strict=True):
            individuals.append(Individual(label, slope, channels=counts[label]))
        if np.isnan(row.estimate):
            row = replace(row, estimate=fmean(individual.estimate for individual in individuals))
        return replace(row, individuals=tuple(individuals))

    def _count_contacts(self, label: str, parts: list[Place]) -> int:
        names: set[str] = set()
        for by_result in map(self._usable_at, parts):
            for readings in filter(by_result.__contains__, self.group.members[label]):
                names.update(by_result[readings].names)
        return len(names)

    def _usable_at(self, place: Place) -> dict[Readings, Contacts]:
        """Return the contacts of each result whose predictor varies enough. Their values play no part."""
        if place not in self._usable:
            found = {}
            for readings in self.group.everybody():
                contacts = self._contacts(readings, place)
                if self._allows_a_slope(contacts):
                    found[readings] = contacts
            if found and not self.predictor.levels:
                least = LEAST_RELATIVE_SPREAD * np.median([contacts.spread for contacts in found.values()])
                found = {
                    readings: contacts for readings, contacts in found.items() if contacts.spread >= least
                }
            self._usable[place] = found
        return self._usable[place]

    def _contacts(self, readings: Readings, place: Place) -> Contacts:
        rows, values, halves = self._values[readings].get(place, (np.empty(0, int),) * 3)
        numbers, names = self._numbers[readings][rows], np.array(readings.result.channels, object)[rows]
        is_known = np.isfinite(values) & np.isfinite(numbers)
        return Contacts(names[is_known], numbers[is_known], values[is_known], halves[is_known])

    def _allows_a_slope(self, contacts: Contacts) -> bool:
        if len(set(contacts.names)) < (2 if self.predictor.levels else LEAST_CONTACTS):
            return False
        return contacts.span >= LEAST_SPAN_MM if self.predictor.is_coordinate else contacts.span > 0
