"""Fits what can be fitted of a formula whose interaction has a cell without events.

Some coefficients keep their meaning without that cell. The others rest on the assumption that the lost
interaction is zero. They get another name, so that no contrast or group takes them for the usual ones.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from bids_app.dataset.events import in_order
from bids_app.errors import DataError, listing
from bids_app.methods.deconvolution.model import Response
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.regression.collinearity import orthonormal
from bids_app.results import Notes


def with_distinct_columns(response: Response, notes: Notes) -> Response:
    """Return a response less the interactions that empty cells rule out. Refuse any other dependence."""
    predictors = response.predictors
    if orthonormal(predictors.values).shape[1] == len(predictors.names):
        return response
    cells = _empty_cells(response)
    kept = _independent_columns(predictors.values)
    lost = np.flatnonzero(~kept).tolist()
    if not cells or any(len(predictors.factors[column]) < 2 for column in lost):
        columns = listing(response.coefficients, 5)
        cause = f"The columns of term '{response.name}' ({columns}) cannot be told apart."
        if cells:
            cause += f" No event has {listing(map(_described, cells), 5)}."
        raise DataError(cause, "Remove a predictor that is constant or follows from the others.")

    # A coefficient changes its meaning if it helps to make up a lost column.
    scaled = predictors.values / np.maximum(np.linalg.norm(predictors.values, axis=0), 1e-300)
    shares = np.linalg.lstsq(scaled[:, kept], scaled[:, ~kept], rcond=None)[0]
    changed = np.flatnonzero(kept)[np.abs(shares).max(axis=1) > 1e-8].tolist()
    without = ", ".join(" & ".join(cell.values()) for cell in cells)
    names = list(predictors.names)
    for column in changed:
        names[column] = f"{names[column] or 'Intercept'} (without {without})"
    usual = response.coefficients
    reduced = replace(
        predictors,
        values=predictors.values[:, kept],
        names=[names[column] for column in np.flatnonzero(kept)],
        factors=[predictors.factors[column] for column in np.flatnonzero(kept).tolist()],
        effects={name: weights[kept] for name, weights in predictors.effects.items()},
    )
    lost_names = [usual[column] for column in lost]
    notes.add("deconvolution.empty-cell", term=response.name, cells=map(_described, cells), lost=lost_names)
    if changed:
        renamed = [f"{response.name}:{names[column]}" for column in changed]
        notes.add("deconvolution.empty-cell-renames", term=response.name, names=renamed)
    return replace(
        response, predictors=reduced, unestimated=tuple(usual[column] for column in lost + changed)
    )


def _empty_cells(response: Response) -> list[dict[str, str]]:
    """Return the level of each factor in each cell that has no event, unless a wider cell says it already."""
    cells: list[dict[str, str]] = []
    for factors in sorted(dict.fromkeys(response.predictors.factors), key=len):
        labels = [response.events.labels(factor) for factor in factors]
        filled = set(zip(*labels, strict=True))
        for levels in product(*map(in_order, labels)):
            cell = dict(zip(factors, levels, strict=True))
            if cell and levels not in filled and not any(wider.items() <= cell.items() for wider in cells):
                cells.append(cell)
    return cells


def _independent_columns(values: Float) -> Bool:
    """Mark the columns of (events, columns) that do not follow from those before them."""
    kept = np.zeros(values.shape[1], bool)
    for column in range(len(kept)):
        kept[column] = True
        kept[column] = orthonormal(values[:, kept]).shape[1] == kept.sum()
    return kept


def _described(cell: dict[str, str]) -> str:
    return " with ".join(f"{factor} = {level}" for factor, level in cell.items())
