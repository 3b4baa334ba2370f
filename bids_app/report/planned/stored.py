"""Reads a result's planned measures into one form, whether they are a participant's or a group's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np
import pandas as pd

from bids_app.dataset.tables import MISSING
from bids_app.group.planned.members import located_members
from bids_app.group.planned.tables import (
    CELLS,
    EFFECTS,
    INDIVIDUALS,
    MEAN,
    MEMBERS,
    FactorialDetails,
    factor_column,
)
from bids_app.planned import tables
from bids_app.planned.settings import MeasurePlan
from bids_app.report.parts.names import called
from bids_app.report.saved import SavedResult
from bids_app.results import ALPHA, Result, is_group
from bids_app.results.axes import PAIR
from bids_app.results.labels import WHOLE_RECORDING

_TEXTS = ("measure", "quantity", "effect", "condition", "region", "cell", "contrast", "unit", "note", "kind")


@dataclass(frozen=True, eq=False)
class Outcome:
    """One row of a group's `_effects.tsv` or of a participant's `_measures.tsv`. A missing text is empty."""

    measure: str
    quantity: str = MEAN
    effect: str = MEAN
    condition: str = ""
    region: str = ""
    contrast: str = ""
    unit: str = ""
    note: str = ""
    estimate: float = np.nan
    ci_low: float = np.nan
    ci_high: float = np.nan
    statistic: float = np.nan
    df: float = np.nan
    df_numerator: float = np.nan
    p: float = np.nan
    p_corrected: float = np.nan
    effect_size: float = np.nan
    n: float = np.nan
    n_contacts: float = np.nan
    n_tested: float = np.nan
    n_significant: float = np.nan
    n_opposite: float = np.nan
    prevalence: float = np.nan
    prevalence_low: float = np.nan
    prevalence_high: float = np.nan

    @property
    def is_tested(self) -> bool:
        return bool(np.isfinite(self.p))

    @property
    def is_unknown(self) -> bool:
        """Return whether it has neither an estimate nor a test."""
        return bool(np.isnan(self.estimate)) and not self.is_tested

    @property
    def is_reliable(self) -> bool:
        """Return whether the test passes its correction."""
        return (self.p_corrected if np.isfinite(self.p_corrected) else self.p) <= ALPHA

    @property
    def is_f(self) -> bool:
        return bool(np.isfinite(self.df_numerator))

    @property
    def parent(self) -> str:
        """Return the effect's name, without the pair of a pairwise contrast."""
        return self.effect.removesuffix(f": {self.contrast}")

    @property
    def is_pairwise(self) -> bool:
        return self.parent != self.effect


@dataclass(frozen=True)
class Planned:
    """The planned measures of one saved result."""

    saved: SavedResult
    _tables: dict[tuple[str, str | None], pd.DataFrame] = field(default_factory=dict, init=False, repr=False)

    @property
    def result(self) -> Result:
        return self.saved.result

    @property
    def is_group(self) -> bool:
        return self.is_comparison or is_group(self.result)

    @property
    def is_comparison(self) -> bool:
        return bool(self.saved.provenance.key.comparison)

    @cached_property
    def is_intracranial(self) -> bool:
        return self.saved.provenance.key.datatype == "ieeg"

    @cached_property
    def design(self) -> FactorialDetails:
        return FactorialDetails.of(self.result)

    @cached_property
    def plan(self) -> MeasurePlan:
        return MeasurePlan.model_validate(tables.PlannedDetails.of(self.result).planned)

    @cached_property
    def network_axes(self) -> list[str]:
        """Return the axes of what was measured if that is links or a comodulogram, and else none."""
        return tables.PlannedDetails.of(self.result).network_axes or []

    def title_of(self, condition: str) -> str:
        """Return what a figure calls a condition or a contrast."""
        if self.network_axes and condition == WHOLE_RECORDING:
            return "whole recording"
        return called(self.result, condition)

    @property
    def is_of_links(self) -> bool:
        return PAIR in self.network_axes

    @cached_property
    def contrast_weights(self) -> Mapping[str, Mapping[str, float]]:
        made = self.result.details.get("contrasts") if self.network_axes else None
        return made or getattr(self.saved.settings, "contrasts", None) or {}

    @cached_property
    def contrasts(self) -> set[str]:
        """Return the names of those conditions that are contrasts."""
        rows = self.table(tables.MEASURES)
        stored = rows.loc[rows["kind"] == tables.CONTRAST, "condition"]
        return {*self.contrast_weights, *stored}

    @cached_property
    def factors(self) -> dict[str, Sequence[str]]:
        """Return each factor's levels, the between factors first. A slope has none."""
        return {**self.design.between, **self.design.within}

    @cached_property
    def variables(self) -> dict[str, Sequence[str]]:
        """Return the factors, followed by any variable of the contacts. That has no part in the cells."""
        if not self.design.contacts:
            return self.factors
        return self.factors | {self.design.contacts: self.design.contact_levels or []}

    def factors_in(self, measure: str) -> dict[str, Sequence[str]]:
        """Return the factors of one measure, which may have fewer conditions or regions than another."""
        cells, factors = self.table(CELLS, measure), dict(self.factors)
        for name, levels in self.factors.items():
            if levels and len(cells):
                present = set(map(str, cells.get(factor_column(name), ())))
                factors[name] = [level for level in levels if level in present]
                if not factors[name]:
                    del factors[name]
        return factors

    @cached_property
    def outcomes(self) -> list[Outcome]:
        if self.is_group:
            rows = self.table(EFFECTS)
        else:
            rows = self.table(tables.MEASURES).rename(columns={"mean": "estimate"})
            rows = rows.assign(quantity=MEAN, effect=MEAN)
            if self.is_intracranial and "channels" in rows:
                rows["n_contacts"] = rows["channels"]
        names = [column.name for column in fields(Outcome) if column.name in rows]
        numbers = {name: float for name in names if name not in _TEXTS}
        rows = rows[names].replace({name: {MISSING: np.nan} for name in numbers}).astype(numbers)
        return [Outcome(**row) for row in rows.to_dict("records")]

    def table(self, suffix: str, measure: str | None = None) -> pd.DataFrame:
        """Return a table, or one measure's rows of it. It has every column of text, empty where n/a."""
        if (suffix, measure) not in self._tables:
            rows = self.result.table(suffix).copy()
            for name in _TEXTS:
                rows[name] = rows[name].fillna("").astype(str).replace(MISSING, "") if name in rows else ""
            self._tables[suffix, measure] = rows if measure is None else rows[rows["measure"] == measure]
        return self._tables[suffix, measure]

    def unit(self, measure: str) -> str:
        """Return the stored unit of a measure's mean."""
        return next(filter(None, self.table(tables.MEASURES, measure)["unit"]), "")

    def null(self, outcome: Outcome) -> float:
        """Return the value that a plain mean is tested against, or NaN if it has none."""
        rows = self.table(tables.MEASURES, outcome.measure)
        rows = rows[(rows["condition"] == outcome.condition) & (rows["region"] == outcome.region)]
        return float(pd.to_numeric(rows["null"], errors="coerce").max()) if len(rows) else 0.0

    def is_of_regions(self, factor: str) -> bool:
        """Return whether a factor's levels are regions."""
        return self.design.factor_kinds.get(factor) == "region"

    def factors_of(self, outcome: Outcome) -> list[str]:
        """Return the factors of an outcome's effect. A factor's name may itself hold a colon."""
        return [name for name in self.variables if f":{name}:" in f":{outcome.parent}:"]

    def is_over_contacts(self, outcome: Outcome) -> bool:
        """Return whether an outcome is about the patients' slopes over their contacts."""
        return self.design.contacts in self.factors_of(outcome)

    def individuals(self, outcome: Outcome) -> pd.DataFrame:
        """Return the rows of `_individuals.tsv` behind an outcome. Only means have any."""
        rows = self.table(INDIVIDUALS, outcome.measure)
        is_at_place = (rows["condition"] == outcome.condition) & (rows["region"] == outcome.region)
        return rows[is_at_place & (rows["effect"] == outcome.effect) & (outcome.quantity == MEAN)]

    def members(self, measure: str) -> pd.DataFrame:
        """Return the contacts of a measure's regions, with their patients and positions.

        Scalp channels and sources are listed only if their response chose them, and without positions.
        """
        if self.is_group or not self.is_intracranial or "sensors" not in self.result.tables:
            return self.table(MEMBERS, measure)
        rows = located_members(self.result, self.plan)
        rows["participant_id"] = f"sub-{self.saved.provenance.key.subject}"
        return rows[rows["measure"] == measure]
