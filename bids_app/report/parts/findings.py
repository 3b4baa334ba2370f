"""What a report says of a result's cluster tests."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.errors import listing
from bids_app.numerics.arrays import Float
from bids_app.report.parts.content import Finding, Item, Listing, amount, corrected_p_text, sample_size
from bids_app.report.parts.effects import Effect, effects_of
from bids_app.results.clusters import ClusterDetails, tested_measures
from bids_app.results.labels import Quantity
from bids_app.results.result import Result
from bids_app.results.statistics import ALPHA
from bids_app.settings import Contrasts

_BANDS = {"delta": 4, "theta": 8, "alpha/mu": 13, "beta": 30, "gamma": 70, "high gamma": np.inf}
"""The frequency, in Hz, below which each lies."""
_REFERENCE = re.compile(r"rest(ing)?|baseline|fixation|control|standard|neutral", re.IGNORECASE)
_LEAST_SHARE = 0.15  # of a cluster's points, for their band to be named


def cluster_items(
    result: Result, headlines: Sequence[str] = (), contrasts: Contrasts | None = None
) -> Iterator[Item]:
    """The findings of `cluster_findings`, and the table of all clusters."""
    yield from cluster_findings(result, headlines, contrasts)
    if len(rows := result.table("clusters")):
        yield cluster_listing(rows)


def cluster_findings(
    result: Result, headlines: Sequence[str] = (), contrasts: Contrasts | None = None
) -> Iterator[Finding]:
    """The effects of each measure, or of these; and which measures had none, or no test."""
    rows = result.table("clusters")
    without_effect = []
    for measure in headlines or tested_measures(result):
        clusters = rows[(rows["measure"] == measure) & (rows["p"] <= ALPHA)]
        if effects := effects_of(result, measure):
            weight = sum(effect.weight for effect in effects)  # shared, so that they keep their order
            for effect in effects:
                yield _effect_finding(
                    result, measure, replace(effect, weight=weight), (contrasts or {}).get(measure)
                )
        elif len(clusters):
            best = clusters.iloc[0]
            sign = "positive" if best.sign > 0 else "negative"
            text = f"{measure}: a {sign} cluster spans {extent(best)} ({corrected_p_text(best.p)})."
            yield Finding(text, best.p, about=measure)
        else:
            without_effect.append(measure)
    if without_effect:
        yield Finding(f"No significant cluster for {listing(without_effect)}.", 1.0)
    yield from untestable_findings(result)


def _effect_finding(
    result: Result, measure: str, effect: Effect, weights: Mapping[str, float] | None
) -> Finding:
    """Its size, place and time are those at the channel where it is largest. weights: of a contrast."""
    values, channel = effect.values, result.channels[effect.channel]
    frequencies = np.broadcast_to(values.frequencies[:, None], effect.points.shape)[effect.points]
    times = np.broadcast_to(values.times, effect.points.shape)[effect.points]
    claim, direction = _claim(measure, values.unit, effect.sign, weights)
    parts = [f"at {channel}"]
    if np.isfinite(frequencies[0]):
        parts.append(f"{_span(frequencies, '.3g')} Hz ({_band_names(frequencies)})")
    if np.isfinite(times[0]):
        parts.append(f"{_span(times, '.2f')} s" + " (before the event)" * bool(times.max() < 0))
    if np.isfinite(times[0]) and np.isnan(frequencies[0]):
        _, peak = effect.peak
        height = amount(direction * values.data[effect.channel, 0, peak], values.unit)
        parts.append(f"peaking at {height} at {_span(values.times[[peak]], '.2f')} s")
    else:
        size = amount(direction * effect.mean, values.unit)
        if values.unit == "dB":
            size += f" or {amount(100 * 10 ** (direction * effect.mean / 10) - 100, '%')}"
        parts.append(f"{size} on average" if len(times) > 1 else size)
    n = result.table("clusters").groupby("measure")["n"].first()[measure]
    evidence = (
        f"{corrected_p_text(effect.p)}, "
        f"{sample_size(result, n, 'event' if np.isfinite(times[0]) else 'window')}"
    )
    others = [result.channels[row] for row in effect.channels[1:]]
    also = f" It extends to {listing(others, 4)}." if others else ""
    # What lies wholly before the event is seldom the question, and phase locking restates the voltage.
    is_minor = times.max() < 0 or measure.endswith(Quantity.PPC.of(""))
    text = f"{claim} {', '.join(parts)} ({evidence}).{also}"
    return Finding(text, effect.p, 0.0 if is_minor else effect.weight, measure, is_comparison=bool(weights))


def _claim(measure: str, unit: str, sign: int, weights: Mapping[str, float] | None) -> tuple[str, int]:
    """How a finding begins; and -1 if it turns a contrast round, so as to speak against a rest or control."""
    is_phase = (name := measure.removesuffix(Quantity.PPC.of(""))) != measure
    is_power = unit in ("%", "dB")
    if weights and sorted(weights.values()) == [-1, 1] and (is_power or is_phase):
        second, first = sorted(weights, key=weights.__getitem__)
        direction = -1 if _REFERENCE.fullmatch(first) else 1
        first, second = (first, second)[::direction]
        band = f"{name.rpartition('@')[2]} " if "@" in name else ""
        change = "rises" if sign * direction > 0 else "falls"
        return (
            f"{first} against {second}: {'phase consistency' if is_phase else band + 'power'} {change}",
            direction,
        )
    if is_phase and not weights:
        return f"{name}: phase is locked", 1
    if is_power and not weights:
        return f"{name}: power {'rises' if sign > 0 else 'falls'}", 1
    subject = "contrast" if weights else {"rho": "correlation", "z": "z-score"}.get(unit, "response")
    return f"{measure}: the {subject} is {'positive' if sign > 0 else 'negative'}", 1


def _span(values: Float, form: str) -> str:
    """Of a cluster's (points,). On a map the outermost tenth is left aside, since clusters grow thin arms."""
    share = 5 if len(values) > len(np.unique(values)) else 0
    ends = np.percentile(values, [share, 100 - share], method="nearest")
    low, high = (f"{value:z{form}}".replace("-", "−") for value in ends)
    return low if low == high else f"{low} to {high}"


def _band_names(frequencies: Float) -> str:
    """frequencies: (points,) in Hz."""
    counts = np.bincount(np.searchsorted(list(_BANDS.values()), frequencies, "right"), minlength=len(_BANDS))
    *first, last = (name for name, n in zip(_BANDS, counts, strict=True) if n >= _LEAST_SHARE * counts.sum())
    return f"{', '.join(first)} and {last}" if first else last


def untestable_findings(result: Result) -> Iterator[Finding]:
    """Where no cluster could have been significant, and why."""
    details, measures = ClusterDetails.of(result), defaultdict(list)
    for measure, reason in (details.untestable or {}).items():
        measures[reason].append(measure)
    for reason, names in measures.items():
        yield Finding(f"No test of {listing(names)}: {reason}.", np.nan)
    if details.uncovered:
        yield Finding(f"No test at {listing(details.uncovered)}, which too few participants have.", np.nan)


def extent(cluster: pd.Series) -> str:
    """The times, frequencies and channels of a row of `_clusters.tsv`, in words."""
    spans = []
    if np.isfinite(cluster.tmin):
        spans.append(f"{cluster.tmin:z.2f} to {cluster.tmax:z.2f} s".replace("-", "−"))
    if np.isfinite(cluster.fmin):
        spans.append(f"{cluster.fmin:.3g} to {cluster.fmax:.3g} Hz")
    return ", ".join([*spans, listing(cluster.channels.split(","), 5)])


def cluster_listing(rows: pd.DataFrame) -> Listing:
    caption = (
        "The three clearest clusters of each measure, and any other significant one. A cluster's p says "
        "that there is an effect somewhere; its edges are not exact."
    )
    kept = rows[(rows.groupby("measure").cumcount() < 3) | (rows["p"] <= ALPHA)]
    shortened = [listing(names.split(","), 6) for names in kept["channels"]]
    return Listing(caption, kept.assign(channels=shortened))


def choice_text(result: Result, measures: Sequence[str]) -> str:
    """For a caption: how `shown_channel` chose the channels of these measures."""
    chosen = [bool(effects_of(result, measure)) for measure in measures]
    by_test = "the channel where a significant cluster is largest"
    by_size = "the strongest channel, which is only a description"
    return by_test if all(chosen) else f"{by_test} or, without one, {by_size}" if any(chosen) else by_size
