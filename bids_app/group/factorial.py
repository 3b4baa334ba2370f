"""A factorial design, and the linear model of each of its effects.

An effect's response is a contrast of each participant's cells. Its tested columns are the intercept or the
sum-coded between factors, and all other columns are nuisance. So a main effect is the unweighted mean over
the other factors' levels, as in a type III analysis of variance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain, combinations, product
from typing import Literal

import numpy as np
import pandas as pd
from scipy import linalg

from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.linear_model import LinearModel

Kind = Literal["unit", "condition", "region"]
Cell = tuple[str, ...]
"""Holds a level of each within factor."""
Pair = tuple[str, str]
"""Holds two levels of a factor, for the first less the second."""


@dataclass(frozen=True)
class Between:
    """A variable of the participants: a factor, a slope or a covariate."""

    name: str
    levels: Sequence[str]
    """They are in the order of the comparison. A number has none."""
    values: Mapping[str, str | float]
    """Gives each participant's level or number, by their label."""

    def coded(self, labels: Sequence[str], pair: Pair | None = None) -> Float:
        """Return its predictors (participants, columns). Two levels are ±0.5, and a number is centred.

        Each coefficient is a level less the last one. With a pair, the first coefficient is its difference.
        """
        if not self.levels:
            numbers = np.array([self.values[label] for label in labels], float)
            return (numbers - numbers.mean())[:, None]
        levels = list(self.levels)
        if pair:
            levels = [pair[0], *(level for level in levels if level not in pair), pair[1]]
        rows = [levels.index(str(self.values[label])) for label in labels]
        codes = np.eye(len(levels), len(levels) - 1) - 1 / len(levels)
        return codes[rows]


@dataclass(frozen=True)
class Within:
    """A factor whose levels each participant has."""

    name: str
    of: Kind
    levels: Mapping[str, Sequence[str]]
    """Gives each level's members, which are averaged: conditions, regions, or units as `str(key)`."""


@dataclass(frozen=True)
class Effect:
    """A main effect or an interaction, by the names of its factors."""

    between: tuple[str, ...]
    within: tuple[str, ...]
    pairs: tuple[tuple[str, Pair], ...] = ()
    """Narrows it to one pairwise contrast, by a pair for each of its factors with over two levels."""

    @property
    def factors(self) -> tuple[str, ...]:
        return self.between + self.within

    def __str__(self) -> str:
        return ":".join(self.factors)


@dataclass(frozen=True)
class Factorial:
    """A design in which every between and within factor is crossed with every other."""

    between: Sequence[Between] = ()
    within: Sequence[Within] = ()
    covariates: Sequence[Between] = ()

    @property
    def effects(self) -> list[Effect]:
        """Return the main effects, and then the interactions of two factors, of three, and so on."""
        every = product(_subsets(self.between), _subsets(self.within))
        effects = [Effect(between, within) for between, within in every if between or within]
        return sorted(effects, key=lambda effect: len(effect.factors))

    @property
    def cells(self) -> list[Cell]:
        """Return each combination of the within factors' levels, with the last factor running fastest."""
        return list(product(*(factor.levels for factor in self.within)))

    @property
    def levels(self) -> dict[str, list[str]]:
        """Return each factor's levels by its name, the between factors first. A slope has none."""
        between = {factor.name: list(factor.levels) for factor in self.between}
        return between | {factor.name: list(factor.levels) for factor in self.within}

    def pairwise(self, effect: Effect) -> list[Effect]:
        """Return an effect's pairwise contrasts. It has none unless a factor has over two levels."""
        choices = []
        for name in effect.factors:
            if len(self.levels[name]) > 2:
                choices.append([(name, pair) for pair in combinations(self.levels[name], 2)])
        return [replace(effect, pairs=pairs) for pairs in product(*choices) if pairs]

    def contrast(self, effect: Effect) -> str:
        """Word what an effect estimates, such as `(old - young) x (left - right)`. An F test gives ""."""
        parts = []
        for name in effect.factors:
            levels = dict(effect.pairs).get(name) or self.levels[name]
            if len(levels) > 2:
                return ""
            parts.append(" - ".join(levels) or f"slope of {name}")
        return parts[0] if len(parts) == 1 else " x ".join(f"({part})" for part in parts)

    def members(self, cell: Cell, of: Kind) -> list[str] | None:
        """Return the members that all of a cell's levels of one kind share, or None without such a factor."""
        lists = [
            factor.levels[level] for factor, level in zip(self.within, cell, strict=True) if factor.of == of
        ]
        if not lists:
            return None
        shared = set(lists[0]).intersection(*lists)
        return [member for member in lists[0] if member in shared]

    def weights(self, effect: Effect) -> Float:
        """Return the contrasts (responses, cells) that an effect models.

        A factor of two levels gives the first less the second, one of more gives orthonormal contrasts, and
        one that is no part of the effect is averaged over.
        """
        weights, pairs = np.ones((1, 1)), dict(effect.pairs)
        for factor in self.within:
            size = len(factor.levels)
            if factor.name not in effect.within:
                contrasts = np.full((1, size), 1 / size)
            elif factor.name in pairs:
                first, second = map(list(factor.levels).index, pairs[factor.name])
                contrasts = np.eye(size)[[first]] - np.eye(size)[[second]]
            else:
                contrasts = level_contrasts(size)
            weights = np.kron(weights, contrasts)
        return weights

    def model(self, effect: Effect, labels: Sequence[str]) -> LinearModel:
        """Return an effect's model across some participants, with every other between term as nuisance."""
        pairs = dict(effect.pairs)
        coded = {factor.name: factor.coded(labels, pairs.get(factor.name)) for factor in self.between}
        constant: Float = np.ones((len(labels), 1))
        terms = {}
        for names in _subsets(self.between):
            terms[names] = reduce(_products, (coded[name] for name in names), constant)
        tested = terms.pop(effect.between)
        if pairs:
            tested, terms[effect.between] = tested[:, :1], tested[:, 1:]
        covariates = [covariate.coded(labels) for covariate in self.covariates]
        centred = [columns - columns.mean(axis=0) for columns in covariates]
        nuisance = np.hstack([constant[:, :0], *terms.values(), *centred])
        is_slope = any(factor.name in effect.between and not factor.levels for factor in self.between)
        return LinearModel(tested, nuisance, self.groups(labels), is_slope)

    def groups(self, labels: Sequence[str]) -> np.ndarray:
        """Number each participant's combination of the between factors' levels, (participants,)."""
        factors = [factor for factor in self.between if factor.levels]
        combined = ["\t".join(str(factor.values[label]) for factor in factors) for label in labels]
        return pd.factorize(np.array(combined, object))[0]


def level_contrasts(n_levels: int) -> Float:
    """Return the weights (contrasts, levels) of a within factor.

    Two levels give the first less the second, and more give orthonormal contrasts.
    """
    return np.array([[1.0, -1.0]]) if n_levels == 2 else linalg.helmert(n_levels)


def _subsets(factors: Sequence[Between] | Sequence[Within]) -> list[tuple[str, ...]]:
    """Return every choice among some factors' names, the empty one first."""
    names = [factor.name for factor in factors]
    return list(chain.from_iterable(combinations(names, size) for size in range(len(names) + 1)))


def _products(first: Float, second: Float) -> Float:
    """Return the product of each column of one array (rows, columns) with each of another's."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
