"""Takes the planned measures of one participant's result."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bids_app.dataset.tables import MISSING
from bids_app.errors import suggest
from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.inference.classical import holm, t_probability
from bids_app.planned import tables
from bids_app.planned.estimates import Condition
from bids_app.planned.members import Conditions, Members, find_members
from bids_app.planned.networks import NETWORKS
from bids_app.planned.regions import Site
from bids_app.planned.settings import MeasurePlan, PlannedMeasure
from bids_app.planned.timing import timing_columns
from bids_app.planned.values import (
    Values,
    topography,
    unit_of,
    why_unmeasurable,
)
from bids_app.results import ALPHA, Notes, Result
from bids_app.results.axes import TIME
from bids_app.results.columns import described
from bids_app.results.scalp import holds_contacts

_UNKNOWN = "some of its values are unknown, as at a flat channel or past a filter of the recording"
_NUMBERS = ["mean", "se", "p", "ci_low", "ci_high", "statistic", "df", "p_corrected", "null", "control"]
_TIMING = ["peak", "peak_time", "half_area_time", "onset", "onset_low", "onset_high"]


def take_measures(plan: MeasurePlan, conditions: Conditions, sensors: pd.DataFrame, notes: Notes) -> Result:
    """Return the tables and details of a plan's measures. One that cannot be taken is n/a, and says why."""
    gathered = _Gathered(sensors, notes)
    found: dict[str, Members] = {}
    for name, measure in plan.measures.items():
        for region in measure.regions:
            if region not in found:
                found[region] = find_members(region, plan, conditions, sensors, notes)
        members = {region: found[region] for region in measure.regions}
        sites = {region: members[region].site for region in members}
        gathered.add_contacts(name, members)
        gathered.absent |= {region: site.absent for region, site in sites.items() if site.absent}
        offered = []
        for condition in conditions(measure.quantity):
            offered.append(condition.name)
            is_wanted = not condition.only_if_named
            if measure.conditions is not None:
                is_wanted = condition.name in measure.conditions
            if is_wanted:
                gathered.add(name, measure, condition, members)
        if not offered:
            notes.add("planned.nothing-to-measure", measure=name, quantity=measure.quantity or "estimate")
            continue
        for wanted in measure.conditions or ():
            if wanted not in offered:
                hint = suggest(wanted, offered)
                notes.add("planned.absent-condition", measure=name, condition=wanted, hint=hint)
    return gathered.result(plan)


@dataclass
class _Gathered:
    """Gathers the rows of the tables, one condition after another."""

    sensors: pd.DataFrame
    notes: Notes
    rows: list[dict[str, Any]] = field(default_factory=list)
    frames: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    untestable: dict[str, str] = field(default_factory=dict)
    absent: dict[str, list[str]] = field(default_factory=dict)
    controlled: dict[str, None] = field(default_factory=dict)
    axes: list[str] | None = None

    def add_contacts(self, name: str, regions: dict[str, Members]) -> None:
        """List the contacts of a measure's regions, and any other channels that were chosen by response."""
        for region, members in regions.items():
            if members.choice or holds_contacts(self.sensors):
                channels = self.sensors["channel"].to_numpy()[members.site.rows]
                columns = {"measure": name, "region": region, "channel": channels, "share": members.shares}
                self.frames[tables.CONTACTS].append(pd.DataFrame(columns))

    def add(
        self, name: str, measure: PlannedMeasure, condition: Condition, regions: dict[str, Members]
    ) -> None:
        which = {"measure": name, "condition": condition.name or MISSING}
        problem = why_unmeasurable(measure, condition.estimates, condition.axis_keys)
        if problem:
            self.notes.add("planned.cannot-be-taken", measure=name, reason=problem)
        else:
            by_channel = {
                "channel": self.sensors["channel"],
                "value": topography(measure, condition.estimates),
            }
            self.frames[tables.TOPOGRAPHIES].append(pd.DataFrame(which | by_channel))
        if condition.estimates[0].values.dims in NETWORKS:
            self.axes = list(condition.estimates[0].values.dims)
        if condition.why_no_group_test:
            self.untestable[condition.name] = condition.why_no_group_test
        if condition.controls_differences:
            self.controlled[condition.name] = None
        for region, all_members in regions.items():
            members = all_members.known_in(condition, self.sensors)
            site = members.site
            row = which | {"region": region} | _description(condition, site)
            obstacle = problem
            if all_members.site.terms and not site.terms:
                self.notes.add("planned.empty-region", region=region, reason=site.why_empty)
            if members.choice and not problem:
                obstacle = members.choice.why_unmeasurable(condition)
                if obstacle:
                    self.notes.add(
                        "planned.not-independent",
                        is_routine=measure.conditions is None,
                        measure=name,
                        condition=condition.name,
                        region=region,
                        reason=obstacle,
                    )
            remarks = [obstacle, site.remark]
            if site.terms and not obstacle:
                values = members.measure(measure, condition.estimates)
                columns, remarks = _measured_columns(measure, condition, members, values)
                row |= columns
                if members.choice:
                    held_out = members.choice.held_out(measure, condition.estimates)
                    self._add_held_out(which | {"region": region}, held_out)
                if np.isnan(values.mean[0]):
                    self.notes.add("planned.unknown-values", measure=name, region=region)
                course = {
                    values.axis.name: values.axis.points,
                    "value": values.course[0],
                    "se": values.course_error,
                }
                if len(values.axis):
                    self.frames[tables.COURSES].append(pd.DataFrame(which | {"region": region} | course))
            self.rows.append(row | {"note": "; ".join(filter(None, remarks))})

    def _add_held_out(self, which: dict[str, str], by_half: Iterable[tuple[Int, Float]]) -> None:
        channels = self.sensors["channel"].to_numpy()
        for half, (rows, values) in enumerate(by_half, start=1):
            if len(rows):
                columns = {"channel": channels[rows], "half": half, "value": values}
                self.frames[tables.HELD_OUT].append(pd.DataFrame(which | columns))

    def result(self, plan: MeasurePlan) -> Result:
        frames = {suffix: pd.concat(parts, ignore_index=True) for suffix, parts in self.frames.items()}
        if self.rows:
            frames[tables.MEASURES] = _measures_table(self.rows, plan)
        details = tables.PlannedDetails(
            plan.stored(),
            self.untestable or None,
            list(self.controlled) or None,
            self.absent or None,
            network_axes=self.axes,
        )
        return Result(described(frames, tables.ABOUT, tables.COLUMNS), details=details.stored())


def _description(condition: Condition, site: Site) -> dict[str, Any]:
    return {
        "unit": unit_of(condition.estimates),
        "n": min(estimate.values.n for estimate in condition.estimates),
        "kind": tables.CONTRAST if condition.is_contrast else tables.CONDITION,
        "channels": len(site.rows),
    }


def _measured_columns(
    measure: PlannedMeasure, condition: Condition, members: Members, values: Values
) -> tuple[dict[str, float], list[str]]:
    """Return a row's numbers, and the remarks on them."""
    site = members.site
    null = np.nan if condition.null is None else condition.null * sum(site.weights)
    if site.is_difference:
        null = 0.0
    margin = special.stdtrit(values.df, 0.975) * values.error
    mean = values.mean[0]
    columns = {
        "mean": mean,
        "se": values.error,
        "ci_low": mean - margin,
        "ci_high": mean + margin,
        "null": null,
    }
    remarks = [members.remark, condition.remark, condition.why_no_test]
    if np.isnan(mean):
        return columns, [site.remark, _UNKNOWN]
    if not values.has_error and not condition.why_no_test:
        remarks.append("the result holds no blocks of time, so there is no error")
    control = members.measure(measure, condition.control) if condition.control else None
    if control:
        columns["control"] = control.mean[0]
    if not condition.why_no_test:
        t, p = _t_test(values, null)
        if control:
            control_t, control_p = _t_test(control, null)
            joint_p = 1.0 if t * control_t < 0 else np.maximum(p, control_p)
            if p <= ALPHA < joint_p:
                remarks.append("p is that of the control, on which the effect does not hold")
            p = joint_p
        columns |= {"statistic": t, "df": values.df if np.isfinite(t) else np.nan, "p": p}
    if values.axis.name == TIME:
        timing, remark = timing_columns(measure, values)
        columns |= timing
        remarks.append(remark)
    return columns, remarks


def _t_test(values: Values, null: float) -> tuple[float, float]:
    t = (values.mean[0] - null) / values.error if values.error > 0 else np.nan
    return t, float(t_probability(np.asarray(t), np.asarray(values.df)))


def _measures_table(rows: list[dict[str, Any]], plan: MeasurePlan) -> pd.DataFrame:
    has_time = any(measure.window for measure in plan.measures.values())
    numbers = _NUMBERS + _TIMING if has_time else _NUMBERS
    wanted = {*rows[0], *numbers}
    table = pd.DataFrame(rows).reindex(columns=[name for name in tables.COLUMNS if name in wanted])
    table[numbers] = table[numbers].astype(float)
    for _, tested in table[table["p"].notna()].groupby("kind"):
        table.loc[tested.index, "p_corrected"] = holm(tested["p"].to_numpy())
    return table
