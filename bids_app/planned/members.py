"""Settles which channels make up a region in one result, and notes why it has none."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_app.errors import listing
from bids_app.planned.absences import absence_hint, is_unknown_label
from bids_app.planned.choice import CannotChoose, Choice, choose_contacts
from bids_app.planned.estimates import Condition, Estimate
from bids_app.planned.networks import at_pairs, between
from bids_app.planned.regions import Site, find_site
from bids_app.planned.settings import MeasurePlan, PlannedMeasure
from bids_app.planned.values import Values, measure_site, unknown_channels
from bids_app.results import Notes, counted
from bids_app.results.pairs import Pairs
from bids_app.results.scalp import holds_contacts, holds_sources

Conditions = Callable[[str | None], Iterable[Condition]]
"""Gives a result's conditions for a quantity, or for its main estimate."""


@dataclass(frozen=True)
class Members:
    """A region's channels in one result and, if their response chose them, which half chose which."""

    site: Site
    choice: Choice | None = None
    unknown: Sequence[str] = ()
    """Names the members that are left out for one condition, which has no values there."""
    pairs: Site | None = None
    """Holds, for a condition of links, the rows of the pairs that the site stands for."""

    @property
    def shares(self) -> np.ndarray:
        """Return the share of the halves that chose each of the site's rows, which is 1 without a choice."""
        return self.choice.shares[self.choice.shares > 0] if self.choice else np.ones(len(self.site.rows))

    @property
    def remark(self) -> str:
        remarks = [self.site.remark]
        if self.choice:
            remarks.append(self.choice.remark)
        if self.unknown:
            remarks.append(f"without {listing(self.unknown)}, where nothing of it is known")
        return "; ".join(filter(None, remarks))

    def known_in(self, condition: Condition, sensors: pd.DataFrame) -> "Members":
        """Leave out of a mean of contacts those at which a condition is unknown, unless all are."""
        places = condition.estimates[0].values.axes[0]
        if isinstance(places, Pairs) and self.site.terms:
            is_unknown = unknown_channels([*condition.estimates, *condition.control], np.arange(len(places)))
            pairs = at_pairs(self.site, places, ~is_unknown)
            return replace(self, pairs=pairs) if pairs.terms else Members(pairs)
        if self.site.partners:
            return Members(Site([], [], [], "it names pairs of channels, which only connectivity has"))
        rows = self.site.rows
        if len(self.site.terms) != 1 or not holds_contacts(sensors):
            return self
        is_unknown = unknown_channels(condition.estimates, rows)
        if is_unknown.all() or not is_unknown.any():
            return self
        choice = self.choice.without(rows[is_unknown]) if self.choice else None
        names = sensors["channel"].to_numpy()[rows[is_unknown]].tolist()
        return Members(replace(self.site, terms=[rows[~is_unknown]]), choice, names)

    def measure(self, measure: PlannedMeasure, estimates: Sequence[Estimate]) -> Values:
        """Measure some estimates at these channels, in the held-out halves if their response chose them."""
        if self.choice:
            return self.choice.measure(measure, estimates)
        return measure_site(measure, estimates, self.pairs or self.site)


def find_members(
    name: str, plan: MeasurePlan, conditions: Conditions, sensors: pd.DataFrame, notes: Notes
) -> Members:
    """Return a region's channels, and note why it has none or lacks some."""
    if len(plan.ends(name)) == 2:
        first, second = (find_members(end, plan, conditions, sensors, notes) for end in plan.ends(name))
        return Members(between(first.site, second.site))
    region = plan.region(name)
    site = find_site(region, sensors)
    _note_absent_channels(name, plan, site, sensors, notes)
    if not region.responds_to or not site.terms:
        return Members(site)
    try:
        choice = choose_contacts(region, site.rows, list(conditions(None)))
    except CannotChoose as error:
        notes.add("planned.cannot-choose", region=name, reason=str(error), hint=error.hint)
        return Members(Site([], [], site.absent, str(error)))
    if not len(choice.rows):
        n = len(choice.candidates)
        notes.add("planned.none-responds", region=name, candidates=n, response=list(region.responds_to))
        noun = "source" if holds_sources(sensors) else "contact"
        reason = f"no {noun} responds to {listing(region.responds_to)}, among {counted(n, 'candidate')}"
        return Members(Site([], [], site.absent, reason))
    return Members(replace(site, terms=[choice.rows]), choice)


def _note_absent_channels(
    region: str, plan: MeasurePlan, site: Site, sensors: pd.DataFrame, notes: Notes
) -> None:
    unknown = [name for name in site.absent if is_unknown_label(name, region, plan, sensors)]
    if not site.terms and not site.why_empty:
        hint = absence_hint((unknown or site.absent)[0], region, plan, [sensors])
        notes.add("planned.absent-region", region=region, absent=site.absent, hint=hint)
        unknown = unknown[1:]
    for label in unknown:
        hint = absence_hint(label, region, plan, [sensors])
        notes.add("planned.unknown-label", region=region, label=label, hint=hint)
    lacking = [name for name in site.absent if name not in unknown]
    if site.why_empty:
        notes.add("planned.empty-region", region=region, reason=site.why_empty)
    elif site.terms and lacking:
        is_implant = holds_contacts(sensors)  # no patient has contacts everywhere
        notes.add("planned.partial-region", is_routine=is_implant, region=region, absent=lacking)
