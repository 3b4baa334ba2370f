"""The stored form of the planned measures of a group or a comparison."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

from bids_app.planned.tables import COURSES, MEASURES, TOPOGRAPHIES
from bids_app.results import Details

EFFECTS, CELLS, INDIVIDUALS, MEMBERS, SLOPES = "effects", "cells", "individuals", "members", "slopes"
MEAN, RELIABILITY = "mean", "reliability"
"""Are the effects of the plain group result. The first is also the name of the main quantity."""
PEAK = "peak"
LATENCIES = ("peak_time", "half_area_time", "onset")
GROUP, SLOPE = "group", "slope"
"""Are the kinds of between factors. A within factor is of `unit`, `condition` or `region`."""
_DETAILS_KEY = "planned_design"

ABOUT = {
    EFFECTS: "The tests of the planned measures.",
    CELLS: "Each participant's mean in each cell of the design, as the tests take it.",
    COURSES: "The mean time course or spectrum of each cell.",
    TOPOGRAPHIES: "Each cell's mean of each planned measure at every channel.",
    MEASURES: "Every participant's planned measures, beside their columns of participants.tsv.",
    INDIVIDUALS: "Each participant's estimate of an effect, with their separate test where they have one.",
    MEMBERS: "The contacts that make up each patient's regions.",
    SLOPES: "The contacts to which each patient's slopes were fitted.",
}
EFFECT_COLUMNS = {
    "measure": "The planned measure.",
    "quantity": "mean or, from jackknifed averages, peak, peak_time, half_area_time or onset.",
    "effect": "mean, reliability, or the factors of an effect. Any pair follows a colon and a space.",
    "condition": "The term, condition or contrast; n/a for a whole recording, or where a factor spans them.",
    "region": "The region, channel or atlas label; n/a where a factor spans them.",
    "estimate": "The mean, difference or slope. For F it is partial η², and for reliability the ICC.",
    "ci_low": "The lower end of its 95 % confidence interval.",
    "ci_high": "The upper end.",
    "statistic": "t, or F if there is a df_numerator. It allows for unequal variances.",
    "df": "Degrees of freedom; for F, the denominator's.",
    "p": "Two-sided, and not corrected. A bootstrap or a second test may raise it above the statistic's own.",
    "p_corrected": "Corrected by Holm's method for all rows of its effect and quantity. An effect's pairwise "
    "rows are corrected together, and the means of conditions apart from those of contrasts.",
    "effect_size": "Cohen's d; for a slope the partial correlation; for F, partial η².",
    "n": "How many participants count.",
    "note": "Who is left out, why a value is missing, and any second test.",
    "unit": "The unit of the estimate or the value. A slope is in this unit per unit of its variable, "
    "which for a coordinate of the contacts is written out as /mm.",
    "df_numerator": "For F, the numerator's degrees of freedom.",
    "contrast": "What is subtracted from what; n/a for F. For reliability, the two sessions.",
    "scheme": "The scheme of a comparison of means. Under `sign flips` the p is that of t or F itself.",
    "n_contacts": "For iEEG, how many contacts those participants contribute.",
    "n_tested": "How many participants have a separate test of this effect, in _individuals.tsv.",
    "n_significant": "How many of them have an uncorrected p of at most 0.05, on the side of the estimate.",
    "n_opposite": "How many have such a p on the other side.",
    "prevalence": "The most probable share of the population whose separate test would find the effect.",
    "prevalence_low": "The lower end of its 95 % highest posterior density interval.",
    "prevalence_high": "The upper end.",
}
INDIVIDUAL_COLUMNS = ["participant_id", "measure", "effect", "condition", "region"]
INDIVIDUAL_COLUMNS += ["estimate", "ci_low", "ci_high", "p", "unit", "channels"]
COLUMNS = EFFECT_COLUMNS | {
    "participant_id": "Whose row it is.",
    "cell": "A level of each factor, those between participants first; n/a without any.",
    "value": "In the measure's unit.",
    "time": "In s.",
    "frequency": "In Hz.",
    "se": "The standard error of the mean across participants.",
    "channels": "How many channels or contacts it rests on.",
    "share": "1, or for a contact that was chosen by its response, the share of the halves that chose it.",
    "half": "0 or, for a contact that was chosen by its response, the half of the recording that chose it. "
    "Its value is then that of the other half.",
    "recording": "The entities of the patient's result.",
    "predictor": "The contact's value of `contacts`. Of two levels, the first is 1 and the second 0.",
    "type": "ecog, seeg or dbs.",
    "hemisphere": "L or R.",
    **{axis: f"Position along {axis} on fsaverage, in mm." for axis in "xyz"},
}


def factor_column(name: str) -> str:
    """Return the column of `_cells.tsv` that holds a factor's level, or a slope's number."""
    return f"factor_{name}"


@dataclass(frozen=True)
class FactorialDetails(Details):
    """The design of a comparison's planned measures. It is empty for the plain group result.

    All of it is stored under one key, since a comparison's other details have fields of the same names.
    """

    between: dict[str, list[str]] = field(default_factory=dict)
    """Gives each factor's levels. A slope has none."""
    within: dict[str, list[str]] = field(default_factory=dict)
    factor_kinds: dict[str, str] = field(default_factory=dict)
    """Gives for each factor `group`, `slope`, `unit`, `condition` or `region`."""
    covariates: list[str] = field(default_factory=list)
    items: str | None = None
    contacts: str | None = None
    """Names the variable of the contacts over which slopes were taken."""
    contact_levels: list[str] | None = None
    """Gives its two levels, unless it is a number."""

    @classmethod
    def from_stored(cls, stored: Any) -> Self:
        return super().from_stored(stored.get(_DETAILS_KEY, {}))

    def stored(self) -> dict[str, Any]:
        values = asdict(self)
        if self.contacts is None:
            del values["contacts"], values["contact_levels"]
        return {_DETAILS_KEY: values}
