"""The stored form of a comparison: its tables and its details."""

from dataclasses import dataclass
from enum import StrEnum

import pandas as pd

from bids_app.results.columns import SHARED_COLUMNS, described
from bids_app.results.details import Details
from bids_app.results.labelled import CURVE, MAP, NUMBERS, SPECTRUM
from bids_app.results.labels import Effect, Label
from bids_app.results.result import Table

KINDS = {NUMBERS: "number", (): "number", SPECTRUM: "spectrum", CURVE: "curve", MAP: "map"}
"""What the files call a measure with these axes. Any other is an `array`."""

_EFFECT_COLUMNS = {
    "estimate": "The first level minus the second, or the slope, given any covariates. For F, partial η².",
    "ci_low": "The lower end of its 95 % confidence interval.",
    "ci_high": "The upper end.",
    "effect_size": "Cohen's d; for a slope the partial correlation; for F, partial η².",
    "unit": "The measure's unit. A level in dB is relative to one squared unit of the signal per Hz.",
}
CLUSTER_COLUMNS = _EFFECT_COLUMNS | {
    "mass": "The sum of the statistic over the cluster; under a bootstrap, of its normal score.",
    "estimate": "The effect on the cluster's mean. It is overstated, since the effect chose the cluster.",
}
_ABOUT = {
    "summary": "The comparison of each single number at each channel.",
    "spectrum": "Each level's mean spectrum, and the effect.",
    "values": "Each participant's value where a measure's effect is clearest.",
}
_COLUMNS = _EFFECT_COLUMNS | {
    "measure": "What is compared, named as in the participants' files.",
    "channel": "The channel or atlas region; n/a for a value of the whole participant.",
    "statistic": "t, or F if there is a df_numerator. It allows for unequal variances.",
    "df": "Degrees of freedom; for F, the denominator's.",
    "df_numerator": "For F, the numerator's degrees of freedom.",
    "p": "Two-sided, and not corrected. Under any scheme but sign flips it may exceed the statistic's own. "
    "For percent power it is the larger of those in percent and in dB.",
    "p_corrected": "Corrected for the measure's channels, against the largest statistic of each resampling.",
    "scheme": "How the null was made: by sign flips, or by what a small group or skewed values need.",
    "n": "How many participants count.",
    "note": "Why a p is missing.",
    "level": "A level, or else the difference, the slope or the statistic.",
    "frequency": "In Hz.",
    "mean": "The level's mean, or the effect.",
    "se": "Its standard error.",
    "kind": "number: at the channel with the smallest p. Otherwise the mean over the first cluster.",
    "group": "The participant's level of `between`; for a slope, their half of the sample.",
    "repeat": "The level of `within`.",
    "value": "The participant's value.",
}
_RESERVED = {
    "participant",
    "included",
    "reason",
    "Description",
    "Sources",
    "Parameters",
    "FormatVersion",
    "Fingerprint",
}
"""A column of the dataset with one of these names would collide with ours, or with a key of the sidecar."""


class Scheme(StrEnum):
    """Says how the null of a test was made, and why."""

    FLIPS = "sign flips"
    SMALL_GROUP = "bootstrap for a small group"
    SKEWED = "bootstrap for skew"
    SKEWED_SLOPE = "guarded sign flips for skew"

    @property
    def is_bootstrap(self) -> bool:
        return self in (Scheme.SMALL_GROUP, Scheme.SKEWED)


@dataclass(frozen=True)
class SchemeDetails(Details):
    """Gives each measure's `Scheme` by its name. That of a single number is a column of `_summary.tsv`."""

    cluster_schemes: dict[str, str] | None = None
    surface_schemes: dict[str, str] | None = None
    two_scales: list[str] | None = None
    """Names the measures of a comparison whose effect had to hold in dB too."""


@dataclass(frozen=True)
class Cell:
    """A group at a repeated level. Either is empty where the design has no such factor."""

    group: str
    repeat: str

    def __str__(self) -> str:
        return ", ".join(filter(None, [self.group, self.repeat]))


@dataclass(frozen=True)
class ComparisonDetails(Details):
    between: str
    groups: list[str]
    """Has one empty name without `between`. A slope is shown by the two halves of the sample."""
    is_slope: bool
    within: str
    repeats: list[str]
    """Has one empty name without `within`."""
    covariates: list[str]
    kinds: dict[str, str]
    """Gives the kind of each measure that is no single number."""
    windows: dict[str, tuple[float, float]]
    """Gives the span of time, in s, of each single number that is the mean of a curve."""
    selected: list[str]
    """Words the conditions of the key `participants`."""
    crossed: dict[str, list[str]] | None = None
    """Gives the levels of each factor of the effect, in a design with two factors of a kind or further ones.

    A slope has none. `between` and `within` then join the names, and `groups` and `repeats` the levels.
    """
    averaged_over: list[str] | None = None
    """Names the design's other factors, whose levels count alike in this effect."""
    other_slopes: list[str] | None = None
    """Names the design's other slopes, at whose means this effect is taken."""
    model_between: list[str] | None = None
    """Names all between factors of the design, if `crossed` is given."""
    only_planned: bool | None = None
    """Says that the result holds planned measures alone, and no search of the whole head."""

    @property
    def factors(self) -> dict[str, list[str]]:
        """Return the levels of each factor of the effect, those between participants first."""
        if self.crossed is not None:
            return self.crossed
        factors = {self.between: [] if self.is_slope else self.groups, self.within: self.repeats}
        return {name: levels for name, levels in factors.items() if name}

    @property
    def slopes(self) -> list[str]:
        return [name for name, levels in self.factors.items() if not levels]

    @property
    def between_factors(self) -> list[str]:
        """Return the names of all between factors of the design, be they in this effect or not."""
        return self.model_between or ([self.between] if self.between else [])

    def window_of(self, measure: str) -> str:
        return "{:g} to {:g} s".format(*self.windows[measure]) if measure in self.windows else ""

    @property
    def cells(self) -> list[Cell]:
        return [Cell(group, repeat) for group in self.groups for repeat in self.repeats]

    @property
    def is_t(self) -> bool:
        return all(len(levels) <= 2 for levels in self.factors.values())

    @property
    def statistic(self) -> Effect:
        return Effect.T if self.is_t else Effect.F

    @property
    def effect(self) -> Effect:
        """Return what is shown as the effect. Three levels or more have no one difference, and take F."""
        if not self.is_t:
            return Effect.F
        return Effect.SLOPE if self.is_slope else Effect.DIFFERENCE


@dataclass(frozen=True)
class EffectDetails(Details):
    """Ties a comparison's main result to those of its effects."""

    effect_results: list[str] | None = None
    """Holds, in the main result, the entity `effect` of each result that was saved with it."""
    repeats_main_result: bool | None = None
    """Marks the result of the highest interaction, whose numbers the main result holds too."""


def level_name(label: Label) -> str:
    """Name an array in the column `level` of `_spectrum.tsv`. Brackets tell a level from a statistic."""
    if label.level in list(Effect):
        return f"[{label.level}]"
    return label.level or str(label.effect)


def comparison_tables(frames: dict[str, list[pd.DataFrame]]) -> dict[str, Table]:
    """Join the parts of each table, which come by file suffix."""
    rows = {suffix: pd.concat(parts, ignore_index=True) for suffix, parts in frames.items() if parts}
    return described(rows, _ABOUT, _COLUMNS)


def design_column(name: str) -> str:
    """Return what `_design.tsv` calls a column of participants.tsv."""
    return f"{name}_" if name in _RESERVED else name


def design_table(labels: list[str], values: pd.DataFrame, left_out: dict[str, str]) -> Table:
    """Make `_design.tsv`. values: a row for each label, with the columns that the comparison uses."""
    values = values.rename(columns=design_column)
    rows = pd.DataFrame({"participant": [f"sub-{label}" for label in labels]}).join(values)
    rows["included"] = [label not in left_out for label in labels]
    rows["reason"] = [left_out.get(label, "") for label in labels]
    columns = {
        "participant": SHARED_COLUMNS["participant"],
        **dict.fromkeys(values, "From participants.tsv as it was read, or the sessions that have a level."),
        "included": "Whether the participant is in the comparison.",
        "reason": "Why not.",
    }
    return Table(rows, "Who is in the comparison, with their values, and who is out and why.", columns)
