"""The rows of a comparison: every main effect and interaction, and their pairwise contrasts."""

from collections import Counter
from itertools import product

import numpy as np

from bids_app.dataset.tables import MISSING
from bids_app.group.factorial import Effect, Factorial
from bids_app.group.planned.cells import Cells
from bids_app.group.planned.items import ItemMeans, held_over_items
from bids_app.group.planned.rows import LEAST_PARTICIPANTS, TOO_FEW, Draws, EffectRow
from bids_app.group.planned.tables import MEAN, PEAK
from bids_app.group.planned.timing import timing_cells
from bids_app.numerics.inference.linear_model import fit_effects
from bids_app.planned.settings import PlannedMeasure


def factorial_rows(
    cells: Cells, measure: PlannedMeasure, items: ItemMeans | None, draws: Draws
) -> list[EffectRow]:
    """Return all rows of one place, for the mean and then for the peak and each latency."""
    effects = effects_and_pairs(cells.design)
    rows = [effect_row(cells, MEAN, effect, draws, items) for effect in effects]
    if _why_no_test(cells):
        return rows
    for quantity, timing in timing_cells(cells, measure).items():
        for effect in effects:
            row = effect_row(timing, quantity, effect, draws)
            if items:
                row = row.without_p("only means can be tested over items")
            elif quantity == PEAK and cells.control is not None:
                row = row.without_p("a difference must hold on the control too, which has no peak")
            rows.append(row)
    return rows


def effects_and_pairs(design: Factorial) -> list[Effect]:
    """Return a design's effects, each followed by its pairwise contrasts."""
    effects = []
    for effect in design.effects:
        effects += [effect, *design.pairwise(effect)]
    return effects


def effect_row(
    cells: Cells, quantity: str, effect: Effect, draws: Draws, items: ItemMeans | None = None
) -> EffectRow:
    """Test one effect or pairwise contrast over the participants, and then on any control and items."""
    design = cells.design
    contrast = design.contrast(effect)
    row = EffectRow(
        cells.place,
        quantity,
        effect=f"{effect}: {contrast}" if effect.pairs else str(effect),
        family=f"{effect}: pairs" if effect.pairs else str(effect),
        n=len(cells.labels),
        unit=cells.unit if contrast else MISSING,
        contrast=contrast or MISSING,
        remarks=(cells.remark,),
    )
    problem = _why_no_test(cells)
    if problem:
        return row.without_p(problem)
    model, weights = design.model(effect, cells.labels), design.weights(effect)
    row = row.tested(model, cells.values @ weights.T, draws)
    if cells.control is not None:
        row = row.confirmed_by(fit_effects(model, (cells.control @ weights.T)[:, :, None]), "on the control")
    if items and np.isfinite(row.p):
        row = held_over_items(row, cells, effect, items)
    return row


def _why_no_test(cells: Cells) -> str:
    """Say why no effect can be tested. Every combination of the between factors' levels needs two people."""
    if cells.problem:
        return cells.problem
    if len(cells.labels) < LEAST_PARTICIPANTS:
        return TOO_FEW
    factors = [factor for factor in cells.design.between if factor.levels]
    sizes = Counter(tuple(factor.values[label] for factor in factors) for label in cells.labels)
    for levels in product(*(factor.levels for factor in factors)):
        if sizes[levels] < 2:
            who = "only one participant" if sizes[levels] else "no participant"
            return f"the group '{', '.join(levels)}' has {who}"
    return ""
