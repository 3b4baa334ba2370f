"""The rows of the plain group result: each mean against its null, the latencies, and the reliability."""

from collections import Counter
from dataclasses import replace

import numpy as np

from bids_app.dataset.events import in_order
from bids_app.errors import listing
from bids_app.group.factorial import Effect, Factorial, Within
from bids_app.group.planned.cells import Cells, named
from bids_app.group.planned.individuals import with_individuals
from bids_app.group.planned.readings import Group, Place, Readings
from bids_app.group.planned.rows import LEAST_PARTICIPANTS, TOO_FEW, EffectRow
from bids_app.group.planned.tables import MEAN, RELIABILITY
from bids_app.group.planned.timing import timing_cells
from bids_app.inference.schemes import PointTests
from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.intraclass import intraclass_correlation
from bids_app.numerics.inference.linear_model import Effects, fit_effects
from bids_app.planned.settings import PlannedMeasure
from bids_app.planned.tables import CONDITION


def plain_rows(group: Group, cells: Cells, measure: PlannedMeasure) -> list[EffectRow]:
    """Return all rows of one condition at one region."""
    rows = [with_individuals(_mean_row(group, cells), group, cells.place)]
    for quantity, timing in timing_cells(cells, measure).items():
        rows.append(estimated(timing, quantity))
    return rows + _reliability_rows(group, cells.place)


def estimated(cells: Cells, quantity: str) -> EffectRow:
    """Return a row with the participants' mean and its interval, without any test."""
    row = EffectRow(cells.place, quantity, MEAN, MEAN, len(cells.labels), cells.unit, remarks=(cells.remark,))
    if cells.problem:
        return row.without_p(cells.problem if row.n != 1 else TOO_FEW)
    row = replace(row, estimate=cells.values.mean())
    if row.n < LEAST_PARTICIPANTS:
        return row.without_p(TOO_FEW)
    low, high = _t_test(cells.values).interval()
    return replace(row, ci_low=low[0], ci_high=high[0])


def _mean_row(group: Group, cells: Cells) -> EffectRow:
    """Test a mean against its null, on any control too."""
    kind = group.rows.get(cells.place, {}).get("kind", CONDITION)
    row = replace(estimated(cells, MEAN), family=kind)
    if row.problem:
        return row
    null = group.stack(_null, cells.design, cells.place, cells.labels)
    if np.isnan(null).any():
        return row.noting("it has no value to be tested against")
    obstacle = _why_untestable(group, cells)
    if obstacle:
        return row.without_p(obstacle)
    effects = _t_test(cells.values - null)
    interval = np.array([row.ci_low]), np.array([row.ci_high])
    row = replace(row.fitted(effects, PointTests(effects.p, *interval)), estimate=row.estimate)
    if np.isnan(row.p):
        return row.without_p("the values do not vary")
    if null.any():
        row = row.noting(f"tested against {null.mean():.3g}")
    if cells.control is None:
        return row
    return row.confirmed_by(_t_test(cells.control - null), "on the control")


def _null(readings: Readings, place: Place) -> float | None:
    return readings.number(place, "null")


def _why_untestable(group: Group, cells: Cells) -> str:
    """Say why a condition cannot be tested against its null, and whose result says so unless all do."""
    reasons = {}
    for label in cells.labels:
        for readings in group.members[label]:
            if cells.place.condition in readings.untestable:
                reasons[label] = readings.untestable[cells.place.condition]
    if not reasons:
        return ""
    reason = next(iter(reasons.values()))
    return reason if len(reasons) == len(cells.labels) else f"{reason} ({listing(named(list(reasons)))})"


def _t_test(values: Float) -> Effects:
    """Test the mean of values (participants, 1) against zero."""
    model = Factorial().model(Effect((), ()), [""] * len(values))
    return fit_effects(model, values[:, :, None])


def _reliability_rows(group: Group, place: Place) -> list[EffectRow]:
    """Return the row of the agreement between the two commonest sessions, if anybody has both."""
    repeated = [results for results in group.members.values() if len(results) > 1]
    counts = Counter(readings.session for results in repeated for readings in results if readings.session)
    sessions = in_order(sorted(in_order(counts), key=lambda session: -counts[session])[:2])
    if len(sessions) < 2 or not group.has(place):
        return []
    levels = {}
    for session in sessions:
        levels[session] = [readings.unit for readings in group.everybody() if readings.session == session]
    labels = list(group.members)
    values = group.stack(Readings.number, Factorial(within=[Within("", "unit", levels)]), place, labels)
    has_both = np.isfinite(values).all(axis=1)
    contrast = " and ".join(f"ses-{session}" for session in sessions)
    row = EffectRow(place, MEAN, RELIABILITY, RELIABILITY, int(has_both.sum()), contrast=contrast)
    if row.n < LEAST_PARTICIPANTS:
        return [row.noting(f"it needs {LEAST_PARTICIPANTS} participants with both sessions")]
    icc, low, high = intraclass_correlation(values[has_both])
    row = replace(row, estimate=icc, ci_low=low, ci_high=high)
    row = row.noting("ICC(A,1)" if np.isfinite(icc) else "the participants do not differ")
    if not has_both.all():
        row = row.noting(f"without {listing(named(np.array(labels)[~has_both].tolist()), 200)}")
    return [row]
