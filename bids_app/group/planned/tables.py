"""The stored form of the planned measures of a group or a comparison."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

from bids_app.planned.tables import COURSES, MEASURES, TOPOGRAPHIES
from bids_app.results import Details

EFFECTS, CELLS = "effects", "cells"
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
    "unit": "The unit of the estimate or the value. A slope is in this unit per unit of its variable.",
    "df_numerator": "For F, the numerator's degrees of freedom.",
    "contrast": "What is subtracted from what; n/a for F. For reliability, the two sessions.",
    "scheme": "The scheme of a comparison of means. Under `sign flips` the p is that of t or F itself.",
}
COLUMNS = EFFECT_COLUMNS | {
    "participant_id": "Whose row it is.",
    "cell": "A level of each factor, those between participants first; n/a without any.",
    "value": "In the measure's unit.",
    "time": "In s.",
    "frequency": "In Hz.",
    "se": "The standard error of the mean across participants.",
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

    @classmethod
    def from_stored(cls, stored: Any) -> Self:
        return super().from_stored(stored.get(_DETAILS_KEY, {}))

    def stored(self) -> dict[str, Any]:
        return {_DETAILS_KEY: asdict(self)}
