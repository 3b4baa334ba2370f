"""Makes the tables of a group's planned measures, for the plain result and for a comparison."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.dataset.tables import MISSING
from bids_app.group.cohort import Cohort
from bids_app.group.factorial import Factorial
from bids_app.group.pipeline import LEAST_FOR_A_COMPARISON
from bids_app.group.planned import tables
from bids_app.group.planned.cells import (
    Cells,
    design_of_measure,
    gather_cells,
    lacks_only_condition,
    named,
    places_of,
)
from bids_app.group.planned.factors import effects_and_pairs, factorial_rows
from bids_app.group.planned.individuals import with_matching_contrast
from bids_app.group.planned.items import NO_TRIALS, ItemMeans, has_items, item_means
from bids_app.group.planned.means import cell_rows, course_frames, topography_frames
from bids_app.group.planned.members import count_contacts, pooled_members
from bids_app.group.planned.plain import plain_rows
from bids_app.group.planned.pooled import pooled_measures
from bids_app.group.planned.predictors import Predictor
from bids_app.group.planned.readings import Group, Place
from bids_app.group.planned.rows import Draws, EffectRow, effects_table, individuals_table
from bids_app.group.planned.slopes import Slopes
from bids_app.inference.settings import ClusterSettings
from bids_app.planned.absences import absence_hint
from bids_app.planned.settings import MeasurePlan
from bids_app.planned.tables import COURSES, MEASURES, TOPOGRAPHIES, PlannedDetails
from bids_app.results import Result, Table
from bids_app.results.axes import FREQUENCY, TIME
from bids_app.results.columns import described
from bids_app.settings import Contrasts

_COURSE_COLUMNS = ["measure", "condition", "region", "cell", TIME, FREQUENCY, "value", "se", "n"]


def plain_effects(
    cohort: Cohort, plan: MeasurePlan, participants: pd.DataFrame, settings: ClusterSettings
) -> Result:
    """Return the tables and details that planned measures add to the plain group result.

    `participants` holds the columns of participants.tsv, by label. No test here resamples, so none of the
    `settings` applies.
    """
    if not plan.measures:
        return Result()
    group = Group(cohort)
    designs = dict.fromkeys(_measures_at_hand(group, plan), Factorial())

    def rows_of(cells: Cells) -> list[EffectRow]:
        return plain_rows(group, cells, plan.measures[cells.place.measure])

    return _result(group, plan, designs, rows_of, participants)


def factorial_effects(
    cohort: Cohort,
    plan: MeasurePlan,
    factorial: Factorial,
    participants: pd.DataFrame,
    items: str | None,
    settings: ClusterSettings,
    contrasts: Contrasts | None = None,
    contacts: Predictor | None = None,
) -> Result:
    """Return the tables and details that planned measures add to a comparison.

    The cohort holds only those who are in the design. `items` names the column of the events over whose
    values each effect must hold too. An effect that equals one of the analysis's `contrasts` gets a
    prevalence. With `contacts`, each patient's slope over that variable is tested as well.
    """
    if not plan.measures:
        return Result()
    group = Group(cohort)
    designs = {name: design_of_measure(factorial, name, group) for name in _measures_at_hand(group, plan)}
    designs = {name: design for name, design in designs.items() if design.effects or contacts}
    # A bootstrap of a few patients draws the same ones again and again, and can then reject nothing.
    least_group = LEAST_FOR_A_COMPARISON if cohort.has_contacts else 0
    draws = Draws(settings.permutations, cohort.stream, least_group)
    slopes = Slopes(group, plan, contacts) if contacts else None
    has_trials = items is not None and has_items(group, items)

    def rows_of(cells: Cells) -> list[EffectRow]:
        means = None
        if items:
            means = item_means(group, cells, items) if has_trials else ItemMeans(problem=NO_TRIALS)
        rows = factorial_rows(cells, plan.measures[cells.place.measure], means, draws)
        for index, effect in enumerate(effects_and_pairs(cells.design)):  # the means' rows come first
            rows[index] = with_matching_contrast(rows[index], group, cells, effect, contrasts or {})
        for row in slopes.rows(cells.design, cells.place, draws) if slopes else ():
            rows.append(row.without_p("a slope over contacts cannot be tested over items") if items else row)
        return rows

    result = _result(group, plan, designs, rows_of, participants)
    details = _details(factorial, list(designs.values()), items)
    if slopes:
        predictor = slopes.predictor
        details = replace(details, contacts=predictor.name, contact_levels=list(predictor.levels) or None)
        result = replace(result, tables={**result.tables, **_slopes_table(slopes)})
    return replace(result, details={**result.details, **details.stored()})


def _slopes_table(slopes: Slopes) -> dict[str, Table]:
    frames = list(slopes.frames())
    return described({tables.SLOPES: pd.concat(frames)}, tables.ABOUT, tables.COLUMNS) if frames else {}


def _measures_at_hand(group: Group, plan: MeasurePlan) -> list[str]:
    """Return the measures that anybody has rows of, and warn of the others."""
    present = {place.measure for place in group.rows}
    for name in plan.measures:
        if name not in present:
            group.cohort.notes.add("effects.no-values", measure=name)
    return [name for name in plan.measures if name in present]


def _result(
    group: Group,
    plan: MeasurePlan,
    designs: dict[str, Factorial],
    rows_of: Callable[[Cells], list[EffectRow]],
    participants: pd.DataFrame,
) -> Result:
    """Gather the cells of each measure at each of its places, and make all tables of them."""
    rows, cell_values, courses, topographies = [], [], [], []
    left_out: dict[str, set[str]] = defaultdict(set)
    members = pooled_members(group, plan) if designs and group.cohort.has_contacts else None
    for measure, design in designs.items():
        for place in places_of(design, measure, group):
            cells = gather_cells(group, design, place)
            n_contacts = np.nan if members is None else count_contacts(members, cells)
            for row in rows_of(cells):
                is_counted = np.isfinite(row.n_contacts) or row.effect == tables.RELIABILITY
                rows.append(row if is_counted else replace(row, n_contacts=n_contacts))
            cell_values += list(cell_rows(cells))
            courses += list(course_frames(cells))
            if cells.labels:
                left_out[measure].update(cells.left_out)
        topographies += list(topography_frames(group, design, measure))
    _note_gaps(rows, left_out, group, plan)

    frames, columns = {}, dict(tables.COLUMNS)
    if rows:
        frames[tables.EFFECTS] = effects_table(rows)
    if any(row.individuals for row in rows):
        frames[tables.INDIVIDUALS] = individuals_table(rows)
    if members is not None and len(members):
        frames[tables.MEMBERS] = members
    if cell_values:
        frames[tables.CELLS] = _cells_table(cell_values)
        for name in frames[tables.CELLS]:
            columns.setdefault(name, "The level of this factor, or for a slope the participant's number.")
    if courses:
        joined = pd.concat(courses, ignore_index=True)
        frames[COURSES] = joined[[name for name in _COURSE_COLUMNS if name in joined]]
    if topographies:
        frames[TOPOGRAPHIES] = pd.concat(topographies, ignore_index=True)
    made = described(frames, tables.ABOUT, columns)
    pooled = pooled_measures(group.cohort, participants)
    if pooled:
        made[MEASURES] = pooled
    axes = group.cohort.names(lambda result: PlannedDetails.of(result).network_axes or ())
    absent = _absent_channels(group.cohort, plan)
    details = PlannedDetails(plan.stored(), absent_channels=absent or None, network_axes=axes or None)
    return Result(made, details=details.stored())


def _absent_channels(cohort: Cohort, plan: MeasurePlan) -> dict[str, list[str]]:
    """Note who lacks which channel of a region, and return each region's channels that everybody lacks."""
    lacking = defaultdict(list)
    for label, result in cohort.results():
        for region, channels in (PlannedDetails.of(result).absent_channels or {}).items():
            for channel in channels:
                lacking[region, channel].append(label)
    absent, n_results = defaultdict(list), len(list(cohort.results()))
    for (region, channel), labels in lacking.items():
        if len(labels) == n_results:
            absent[region].append(channel)
            hint = absence_hint(channel, region, plan, [result.sensors for _, result in cohort.results()])
            cohort.notes.add("effects.channel-of-nobody", region=region, channel=channel, hint=hint)
        else:
            who = named(sorted(set(labels)))
            is_implant = cohort.has_contacts  # no patient has contacts everywhere
            cohort.notes.add(
                "effects.channel-lacking",
                is_routine=is_implant,
                region=region,
                channel=channel,
                participants=who,
            )
    return dict(absent)


def _cells_table(cell_values: list[dict[str, object]]) -> pd.DataFrame:
    """Return `_cells.tsv`, in which a factor that does not apply to a measure is n/a."""
    table = pd.DataFrame(cell_values)
    return table.fillna(dict.fromkeys(table.select_dtypes(exclude="number"), MISSING))


def _note_gaps(
    rows: Sequence[EffectRow], left_out: dict[str, set[str]], group: Group, plan: MeasurePlan
) -> None:
    """Warn of who is left out and of means without a test. Only its row tells of a missing latency."""
    notes = group.cohort.notes
    for measure, labels in left_out.items():
        if labels:
            notes.add("effects.left-out", len(labels), measure=measure, participants=named(sorted(labels)))
    for row in rows:
        if row.quantity == tables.MEAN and row.problem not in ("", NO_TRIALS):
            is_routine = not row.n and _is_unasked(row.place, group, plan)
            notes.add(
                "effects.untested", is_routine=is_routine, measure=row.place.measure, reason=row.problem
            )


def _is_unasked(place: Place, group: Group, plan: MeasurePlan) -> bool:
    """Return whether a condition that its measure does not name has no values at chosen contacts."""
    measure = plan.measures[place.measure]
    regions = measure.regions if place.region == MISSING else [place.region]
    chosen = [place._replace(region=name) for name in regions if plan.region(name).responds_to]
    return measure.conditions is None and any(lacks_only_condition(group, part) for part in chosen)


def _details(factorial: Factorial, designs: list[Factorial], items: str | None) -> tables.FactorialDetails:
    """Describe a comparison. A factor of all conditions or regions gets the levels that any measure has."""
    between, within, kinds = {}, {}, {}
    for variable in factorial.between:
        between[variable.name] = list(variable.levels)
        kinds[variable.name] = tables.GROUP if variable.levels else tables.SLOPE
    for factor in factorial.within:
        levels = list(factor.levels)
        for design in designs:
            levels += design.levels.get(factor.name, [])
        within[factor.name], kinds[factor.name] = list(dict.fromkeys(levels)), factor.of
    covariates = [covariate.name for covariate in factorial.covariates]
    return tables.FactorialDetails(between, within, kinds, covariates, items)
