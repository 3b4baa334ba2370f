"""The second test of an effect, in which the stimuli take the place of the participants.

A test over participants takes the stimuli as given, so a chance difference between two sets of pictures
passes for an effect. Here a factor in which the stimuli are nested lies between items, and any other lies
within them, as a factor of groups mostly does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bids_app.dataset.tables import MISSING
from bids_app.errors import suggest
from bids_app.group.factorial import Between, Effect, Factorial, Within
from bids_app.group.planned.cells import Cells, named
from bids_app.group.planned.readings import Group, Place, Readings, places_in
from bids_app.group.planned.rows import LEAST_PARTICIPANTS, EffectRow
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.linear_model import fit_effects
from bids_app.planned.tables import TRIALS, events_column

NO_TRIALS = "the test over items lacks some participants' trials or their items"


@dataclass(frozen=True)
class ItemMeans:
    values: Float = field(default_factory=lambda: np.empty((0, 0, 0)))
    """Is (participants, cells, items), with NaN where somebody had no such trial."""
    problem: str = ""


def has_items(group: Group, column: str) -> bool:
    """Return whether every result has trials with this column of the events, and warn if not."""
    without_trials, without_column, known = {}, {}, []
    for label, results in group.members.items():
        for readings in results:
            trials = readings.result.table(TRIALS)
            if not readings.details.trial_columns or trials.empty:
                without_trials[label] = True
            elif events_column(column, readings.details.trial_columns) not in trials:
                without_column[label], known = True, list(trials)
    if without_trials:
        group.cohort.notes.add("effects.no-trials", participants=named(list(without_trials)))
    if without_column:
        names, hint = named(list(without_column)), suggest(column, known)
        group.cohort.notes.add("effects.no-items", column=column, participants=names, hint=hint)
    return not without_trials and not without_column


def item_means(group: Group, cells: Cells, column: str) -> ItemMeans:
    """Return each participant's mean for each item in each cell."""
    design, found = cells.design, {}
    for row, label in enumerate(cells.labels):
        for index, cell in enumerate(design.cells):
            results = group.results_in(design, cell, label)
            trials = []
            for place in places_in(design, cell, cells.place):
                trials += [_trials_at(readings, place, column) for readings in results]
            means = pd.concat(trials).groupby(level=0).mean()
            if means.empty:
                what = "this measure" if cells.place.condition == MISSING else f"'{cells.place.condition}'"
                return ItemMeans(problem=f"sub-{label} has no trials of {what} with a value of '{column}'")
            found[row, index] = means
    if not found:
        return ItemMeans(problem=NO_TRIALS)
    values = pd.DataFrame(found).to_numpy(float).T
    return ItemMeans(values.reshape(len(cells.labels), len(design.cells), -1))


def held_over_items(row: EffectRow, cells: Cells, effect: Effect, items: ItemMeans) -> EffectRow:
    """Return the row with the larger p of the tests over participants and over items."""
    if items.problem:
        return row.without_p(items.problem)
    levels = {name: levels for name, levels in cells.design.levels.items() if levels}
    by_item = _by_item(cells, effect, items.values)
    design, values = _design_of_items(by_item, levels)
    if len(values) < LEAST_PARTICIPANTS:
        return row.without_p("too few items occur in all cells for a test over items")
    nested = [factor.name for factor in design.between]
    between = tuple(name for name in effect.factors if name in nested)
    within = tuple(name for name in effect.factors if name in levels and name not in nested)
    of_items = Effect(between, within, effect.pairs)
    model = design.model(of_items, list(map(str, range(len(values)))))
    responses = values @ design.weights(of_items).T
    return row.confirmed_by(fit_effects(model, responses[:, :, None]), f"over {len(values)} items")


def _trials_at(readings: Readings, place: Place, column: str) -> pd.Series:
    """Return the known values of a condition's trials, indexed by their items."""
    table, columns = readings.result.table(TRIALS), readings.details.trial_columns or {}
    for name, (measure, region) in columns.items():
        if (measure, region) == (place.measure, place.region):
            items = table[events_column(column, columns)].astype(str).to_numpy()
            values, conditions = table[name].to_numpy(float), table["condition"].to_numpy()
            chosen = (conditions == place.condition) & (items != MISSING) & np.isfinite(values)
            return pd.Series(values[chosen], items[chosen])
    return pd.Series([], dtype=float)


def _by_item(cells: Cells, effect: Effect, values: Float) -> Float:
    """Return each item's mean over each group's participants, (items, *each factor's levels).

    For an effect of a slope, it is the item's slope over those participants.
    """
    design, labels = cells.design, cells.labels
    adjusted = values - _unrelated_part(cells, effect, mean_of_known(values, axis=2))[:, :, None]
    factors = [factor for factor in design.between if factor.levels]
    slopes = [factor for factor in design.between if not factor.levels and factor.name in effect.between]
    shape = [len(factor.levels) for factor in factors]
    by_group = np.empty((*shape, *values.shape[1:]))
    for index in np.ndindex(*shape):
        members = _members(factors, index, labels)
        if slopes:
            predictor = np.prod([slope.coded(labels)[members, 0] for slope in slopes], axis=0)
            by_group[index] = _slopes(predictor, adjusted[members])
        else:
            by_group[index] = mean_of_known(adjusted[members])
    shape += [len(factor.levels) for factor in design.within]
    return np.moveaxis(by_group, -1, 0).reshape(-1, *shape)


def _unrelated_part(cells: Cells, effect: Effect, means: Float) -> Float:
    """Return what the other between terms and each person's own level add to means (participants, cells).

    Taking it out adjusts for covariates, and keeps people's levels out of the items that only some saw.
    """
    model = cells.design.model(effect, cells.labels)
    predictors = np.hstack([model.nuisance, model.tested])
    coefficients = np.linalg.lstsq(predictors, means, rcond=None)[0]
    residuals = means - predictors @ coefficients
    return model.nuisance @ coefficients[: model.nuisance.shape[1]] + residuals.mean(axis=1, keepdims=True)


def _members(factors: Sequence[Between], index: tuple[int, ...], labels: Sequence[str]) -> Bool:
    """Mark the (participants,) who have the level with this index of each factor."""
    members = np.ones(len(labels), bool)
    for factor, level in zip(factors, index, strict=True):
        members &= [factor.values[label] == factor.levels[level] for label in labels]
    return members


def _slopes(predictor: Float, values: Float) -> Float:
    """Regress values (participants, cells, items) on a predictor (participants,), leaving out NaN."""
    known = np.where(np.isfinite(values), predictor[:, None, None], np.nan)
    centred = known - mean_of_known(known)
    variance = mean_of_known(centred**2)
    return mean_of_known(centred * values) / np.where(variance > 1e-12 * predictor.var(), variance, np.nan)


def _design_of_items(by_item: Float, levels: dict[str, list[str]]) -> tuple[Factorial, Float]:
    """Return the items' design, and the values (items, crossed cells) of those that have all its cells.

    A factor is crossed with the items if at least half of them occur at all its levels. Otherwise an item
    counts anew at each level that it has.
    """
    is_known = np.isfinite(by_item)
    is_known = is_known[is_known.reshape(len(is_known), -1).any(axis=1)]
    nested, within = {}, []
    for axis, (name, names) in enumerate(levels.items(), start=1):
        others = tuple(other for other in range(1, by_item.ndim) if other != axis)
        at_each_level = np.asarray(is_known.any(axis=others))
        if 2 * at_each_level.all(axis=1).sum() >= len(is_known):
            within.append(Within(name, "condition", dict.fromkeys(names, ())))
        else:
            nested[name] = axis
    arranged = np.moveaxis(by_item, list(nested.values()), range(1, len(nested) + 1))
    arranged = arranged.reshape(*arranged.shape[: len(nested) + 1], -1)
    is_complete = np.isfinite(arranged).all(axis=-1)
    between = []
    for name, indices in zip(nested, np.nonzero(is_complete)[1:], strict=True):
        of_items = {str(item): levels[name][index] for item, index in enumerate(indices)}
        between.append(Between(name, levels[name], of_items))
    return Factorial(between, within), arranged[is_complete]
