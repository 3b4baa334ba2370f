"""Averages each participant's units and conditions into the levels that one effect compares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from bids_app.group.cohort import stacked
from bids_app.group.factorial import Cell
from bids_app.group.question import Factor, Question
from bids_app.numerics.arrays import Float
from bids_app.results import LabelledArray
from bids_app.results.axes import Participants

ANY_CONDITION = ""
"""Is the one condition of a design without a factor of conditions."""


@dataclass(frozen=True)
class Cells:
    """The within factors of a design, seen from one effect. Regions are no part of a whole head's cells."""

    question: Question
    factors: Sequence[Factor]
    """Holds the effect's within factors."""

    @cached_property
    def repeats(self) -> list[Cell]:
        """Return each combination of the effect's levels, with the last factor running fastest."""
        return list(product(*(factor.levels for factor in self.factors)))

    @cached_property
    def weights(self) -> dict[str, Float]:
        """Return each condition's weights (repeats, cells of units). All cells of a repeat count alike."""
        factors = [factor for factor in self.question.all_within if factor.of != "region"]
        factorial, unit_cells = self.question.with_within(factors).factorial(), self.question.unit_cells
        share = len(self.repeats) / len(factorial.cells)
        weights: dict[str, Float] = {}
        for cell in factorial.cells:
            level = {factor.name: name for factor, name in zip(factors, cell, strict=True)}
            repeat = self.repeats.index(tuple(level[factor.name] for factor in self.factors))
            units = unit_cells.index(tuple(level[factor.name] for factor in self.question.within_of("unit")))
            conditions = factorial.members(cell, "condition") or [ANY_CONDITION]
            for condition in conditions:
                weights.setdefault(condition, np.zeros((len(self.repeats), len(unit_cells))))
                weights[condition][repeat, units] += share / len(conditions)
        return weights

    def averaged(self, stacks: Mapping[str, LabelledArray]) -> LabelledArray:
        """Turn each condition's (participants × cells of units, ...) into (participants × repeats, ...).

        Whoever lacks a value in any cell has none at that repeat.
        """
        first, n_units = next(iter(stacks.values())), len(self.question.unit_cells)
        n_people = len(first.data) // n_units
        data = np.zeros((n_people, len(self.repeats), *first.data.shape[1:]), first.data.dtype)
        trials = np.zeros(data.shape[:2])
        for condition, stack in stacks.items():
            people, weights = stack.axes[0], self.weights[condition]
            for repeat, units in np.argwhere(weights):
                data[:, repeat] += float(weights[repeat, units]) * stack.data[units::n_units]
                if isinstance(people, Participants) and people.trials is not None:
                    trials[:, repeat] += people.trials[units::n_units]
        rows = data.reshape(-1, *data.shape[2:])
        return stacked(rows, first.axes[1:], first.unit, trials.ravel() if trials.any() else None)
