"""Words what a planned measure is, and the numbers of its tests."""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy import special

from bids_app.errors import listing
from bids_app.group.planned.predictors import COORDINATES
from bids_app.group.planned.tables import MEAN
from bids_app.planned.settings import Region
from bids_app.planned.tables import PlannedDetails
from bids_app.preprocess.quality import cleaning_of
from bids_app.report.parts.content import is_of_sources, p_text
from bids_app.report.parts.names import level_called
from bids_app.report.parts.networks import metric_words
from bids_app.report.planned.stored import Outcome, Planned
from bids_app.report.plotting.style import display_unit
from bids_app.report.sources import signal_unit

LATENCIES = {"peak_time": "peak latency", "half_area_time": "half-area latency", "onset": "onset latency"}
_QUANTITIES = {"ppc": "phase consistency", "itc": "inter-trial coherence", "magnitude": "magnitude"}
_NOUNS = {
    "V": "mean amplitude",
    "V/m²": "mean current source density",
    "A·m": "mean source amplitude",
    "dB": "power",
    "%": "power change",
}


def joined(names: Iterable[str]) -> str:
    """Join names as a sentence does, such as `a, b and c`."""
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def shown_unit(unit: str) -> tuple[float, str]:
    """Return the factor and the name of the unit in which a sentence gives a value."""
    return {"s": (1e3, "ms"), "%": (1.0, "%"), "1": (1.0, "")}.get(unit) or display_unit(unit)


def number(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}".replace("-", "−")


def decimals_for(*values: float) -> int:
    """Return the decimals that give two digits of the first of these values that is known and not zero."""
    for value in values:
        if np.isfinite(value) and value:
            return int(np.clip(1 - np.floor(np.log10(abs(value))), 0, 12))
    return 1


def estimate_words(outcome: Outcome, unit: str, sign: float = 1) -> tuple[str, str]:
    """Word an estimate with its unit, and its interval or "". A sign of -1 turns both around."""
    factor, shown = shown_unit(unit)
    estimate = sign * factor * outcome.estimate
    low, high = np.sort(sign * factor * np.array([outcome.ci_low, outcome.ci_high]))
    decimals = decimals_for(high - low, estimate)
    interval = f"95 % CI {number(low, decimals)} to {number(high, decimals)}" if np.isfinite(high) else ""
    return f"{number(estimate, decimals)} {shown}".rstrip(), interval


def statistic_words(outcome: Outcome) -> str:
    """Word a statistic with its degrees of freedom, such as `t(35) = −5.6`, or return "" without one."""
    if not np.isfinite(outcome.statistic):
        return ""
    degrees = [f"{round(df, 1):g}" for df in (outcome.df_numerator, outcome.df) if np.isfinite(df)]
    name = "F" if outcome.is_f else "t"
    if degrees:
        name += f"({', '.join(degrees)})"
    return f"{name} = {number(outcome.statistic, 1)}"


def effect_size_words(planned: Planned, outcome: Outcome) -> str:
    if not np.isfinite(outcome.effect_size):
        return ""
    name = "d"
    if outcome.is_f:
        name = "partial η²"
    elif any(planned.factors.get(factor) == [] for factor in planned.factors_of(outcome)):
        name = "r"
    return f"{name} = {number(outcome.effect_size, 2)}"


def is_coordinate(planned: Planned, variable: str) -> bool:
    return variable == planned.design.contacts and variable in COORDINATES


def per(planned: Planned, variable: str) -> str:
    """Word the step of a slope, such as ` per mm of y`."""
    return f" per {'mm' if is_coordinate(planned, variable) else 'unit'} of {variable}"


def p_words(outcome: Outcome, check: str = "by a stricter check") -> str:
    """Word the p, and the corrected one where it reads differently. check: what may have raised the p."""
    text = _p(outcome.p)
    if is_from_a_further_check(outcome):
        text += f" {check}"
    if np.isnan(outcome.p_corrected) or _p(outcome.p_corrected) == _p(outcome.p):
        return text
    return f"{text}, corrected {_p(outcome.p_corrected)}"


def is_from_a_further_check(outcome: Outcome) -> bool:
    """Return whether a p reads larger than its statistic's, which a reader would take for a mistake."""
    f_value = outcome.statistic if outcome.is_f else outcome.statistic**2
    p = special.fdtrc(outcome.df_numerator if outcome.is_f else 1, outcome.df, f_value)
    return bool(outcome.p > 1.1 * p and _p(outcome.p) != _p(p))


def _p(p: float) -> str:
    """Word a p, with a third digit where two would hide on which side of 0.05 it lies."""
    return f"p = {p:.3g}" if p_text(p) == "p = 0.05" else p_text(p)


def noun(planned: Planned, name: str) -> str:
    """Say what kind of thing a measure is, such as `power`."""
    if planned.network_axes:
        return metric_words(planned.result, planned.network_axes)
    quantity = planned.plan.measures[name].quantity or ""
    what = _QUANTITIES.get(quantity) or _NOUNS.get(planned.unit(name), "the mean response")
    return f"source {what}" if what.startswith("power") and is_of_sources(planned.result) else what


def member_word(planned: Planned) -> str:
    """Return what a planned region is made of: a contact, a source or a channel."""
    if planned.is_intracranial:
        return "contact"
    return "source" if is_of_sources(planned.result) else "channel"


def decibel_reference(planned: Planned, name: str) -> str:
    """Word what 0 dB is in the power of a spectrum, such as `1 V²/Hz`. Any other measure gives ""."""
    measure, steps = planned.plan.measures[name], cleaning_of(planned.result)
    if planned.unit(name) != "dB" or measure.window or measure.relative_to or not steps:
        return ""
    unit = signal_unit(planned.result)
    return f"1 {unit}²/Hz" if unit.isalpha() else f"1 ({unit})²/Hz"


def level_words(planned: Planned, factor: str, level: str) -> str:
    """Name a level, after its factor if it would say nothing alone, as in `session 2`."""
    named = level_called(planned.result, factor, level)
    if named != level:
        return named
    return f"{factor} {level}" if len(level) < 2 or level[0].isdigit() else level


def subject(planned: Planned, outcome: Outcome) -> str:
    """Say what was measured, where and when, such as `power at Pz from 8 to 13 Hz (alpha)`."""
    what = noun(planned, outcome.measure)
    if outcome.quantity in LATENCIES:
        of_what = "" if planned.unit(outcome.measure) in ("V", "A·m") else f" of {what}"
        what = f"the {LATENCIES[outcome.quantity]}{of_what}"
    elif outcome.quantity != MEAN:
        what = f"peak {what.removeprefix('the ').removeprefix('mean ')}"
    span = span_words(planned, outcome.measure)
    return f"{what}{_where(planned, outcome)} {span} ({outcome.measure})"


def _where(planned: Planned, outcome: Outcome) -> str:
    """Name an outcome's region, or the levels of the factors of regions that it averages over."""
    if outcome.region:
        return f" {place_words(planned, outcome.region)}"
    averaged: list[str] = []
    for name, levels in planned.factors_in(outcome.measure).items():
        if planned.is_of_regions(name) and name not in planned.factors_of(outcome):
            averaged += levels
    return f" over {joined(averaged)}" if averaged else ""


def place_words(planned: Planned, name: str) -> str:
    """Say where a measure is taken, such as `at Pz` or `between Fz and Pz`."""
    first, *others = (region_words(planned, end) for end in planned.plan.ends(name))
    if others:
        return f"within {first}" if others == [first] else f"between {first} and {others[0]}"
    return f"between {first} and the other channels" if planned.is_of_links else f"at {first}"


def span_words(planned: Planned, name: str) -> str:
    """Word a measure's band and window, such as `from 8 to 28 Hz and 0.5 to 3.5 s`."""
    measure, spans = planned.plan.measures[name], []
    if planned.network_axes and not planned.is_of_links:
        for what, band in ("phase", measure.band), ("amplitude", measure.amplitude_band):
            spans.append(f"the {band[0]:g} to {band[1]:g} Hz {what}" if band else f"every analysed {what}")
        return f"of {spans[0]} with {spans[1]}"
    if measure.band:
        spans.append(f"{measure.band[0]:g} to {measure.band[1]:g} Hz")
    if measure.window:
        factor, unit = (1e3, "ms") if max(map(abs, measure.window)) <= 1 else (1, "s")
        spans.append(f"{factor * measure.window[0]:g} to {factor * measure.window[1]:g} {unit}")
    text = f"from {' and '.join(spans)}".replace("-", "−") if spans else "as a whole"
    if measure.relative_to:
        text += f" relative to {measure.relative_to[0]:g} to {measure.relative_to[1]:g} Hz"
    return text


def region_words(planned: Planned, name: str) -> str:
    """Name a region with what it is made of, such as `side (C3 minus C4)`."""
    region = planned.plan.region(name)
    if not is_a_list(region):
        return name  # its definition is too long for every sentence, and the methods have it
    absent = (PlannedDetails.of(planned.result).absent_channels or {}).get(name, ())
    present = [channel for channel in region.channels or () if channel not in absent]
    members = (
        weights_words(region.weights) if region.weights else listing(present or region.channels or (), 6)
    )
    return name if members == name else f"{name} ({members})"


def is_a_list(region: Region) -> bool:
    """Return whether a region is no more than the channels or labels that it lists."""
    return bool(region.channels or region.weights) and not (
        region.centre or region.where or region.responds_to
    )


def weights_words(weights: Mapping[str, float]) -> str:
    """Word a weighted sum, such as `C3 minus C4`."""
    parts = []
    for name, weight in sorted(weights.items(), key=lambda term: term[1] < 0):
        parts.append("minus" if weight < 0 else "plus")
        parts.append(name if abs(weight) == 1 else f"{abs(weight):.3g} × {name}")
    return " ".join(parts).removeprefix("plus ")


def comparative(outcome: Outcome, unit: str) -> str:
    """Say in which direction a difference goes. A larger N170 is a lower voltage, so voltages have a sign."""
    words = ("higher", "lower")
    if outcome.quantity in LATENCIES:
        words = ("later", "earlier")
    elif unit in ("V", "V/m²", "A·m"):
        words = ("more positive", "more negative")
    return words[outcome.estimate < 0]
