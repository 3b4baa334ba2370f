"""The report section and the methods text of `sensitivity`."""

from collections.abc import Iterator

import numpy as np

from bids_app.analyses.cluster_report import cluster_items
from bids_app.analyses.content import Finding, Item, Listing, Plot, Remark, p_text, sample_size
from bids_app.analyses.sensitivity.figures import (
    correlation_maps,
    each_person,
    followup_panels,
    psychometric_curves,
)
from bids_app.analyses.sensitivity.outputs import mean_rho
from bids_app.analyses.sensitivity.settings import Sensitivity
from bids_app.derivatives.clusters import channels_in, significant, tested_measures
from bids_app.derivatives.details import is_group
from bids_app.derivatives.result import Result
from bids_app.derivatives.statistics import ALPHA
from bids_app.errors import listing
from bids_app.plotting.space import spatial_maps


def items(result: Result, settings: Sensitivity) -> Iterator[Item]:
    fits = result.table("psychometric")
    if (included := fits[fits["included"]]).empty:
        yield Finding(f"No usable psychometric curve: {listing(dict.fromkeys(fits['reason']))}.")
    else:
        n = included["participant"].nunique() if is_group(result) else included["n"].sum()
        values = f"JND {included['jnd'].mean():.3g} and PSS {included['pss'].mean():.3g}"
        yield Finding(f"{values}, in the unit of {settings.level} ({sample_size(result, n)}).")
    if len(result.table("levels")):
        yield psychometric_curves(result, settings)
    yield Listing("The psychometric fits, with 95 % bootstrap intervals.", fits)
    if "power" not in result.maps:
        return
    size = sample_size(result, result.maps["power"].n)
    means = {name: mean_rho(name, settings.alpha_band, result) for name in ("power", "frequency")}
    marked = {name: channels_in(mask) for name in means if (mask := significant(result, name)) is not None}
    yield Remark(
        "A positive rho means that more power, or a higher frequency, goes with a larger JND: with worse "
        "sensitivity."
    )
    yield correlation_maps(result, means, marked, size)
    caption = f"Alpha power and instantaneous frequency against the JND, from -0.75 to -0.25 s ({size})."
    caption += " White dots lie in a significant cluster." if marked else ""
    yield Plot("scalp", caption, spatial_maps(result.sensors, means, "rho", marked=marked))
    yield from cluster_items(result)
    if is_group(result):
        yield from _people(result, settings, size)
    if "followup" in result.tables:
        yield from _followup(result)
    caption = "Tests across participants. In the follow-up, frequency is the offset from the peak."
    yield Listing(caption, result.table("tests"))
    yield Listing("The alpha peak before the event.", result.table("alpha"))


def describe(result: Result, settings: Sensitivity) -> str:
    text = (
        f"Following [+london2022], a logistic with guess and lapse rates of {settings.lapse:g} was fitted "
        "to the responses."
    )
    if "power" not in result.maps:
        return f"{text} It gave no usable JND, so none was related to the recordings."
    text += (
        " The JND without each trial was correlated (Spearman, partial for trial order) with the mean, "
        "without that trial, of power in 0.5 s Hann windows and of instantaneous frequency from "
        f"{settings.alpha_band[0]} to {settings.alpha_band[1]} Hz [@cohen2014], both from the second before "
        "the stimulus."
    )
    if tested_measures(result):
        text += (
            " The correlations were tested by cluster-based sign flipping [@maris2007], and alpha peaks "
            "[@corcoran2018] were correlated with the JND."
        )
    return text


def _people(result: Result, settings: Sensitivity, size: str) -> Iterator[Item]:
    tests = result.table("tests").set_index("test")
    for name, what in (("alpha_frequency_jnd", "peak frequency"), ("alpha_power_jnd", "power")):
        if np.isfinite((test := tests.loc[name]).p):
            yield Finding(
                f"Across people, alpha {what} against JND: rho = {test.estimate:.2f} (corrected "
                f"{p_text(test.p)}, n = {test.n})."
            )
    yield each_person(result, settings, size)


def _followup(result: Result) -> Iterator[Item]:
    tests = result.table("tests")
    plain = tests.query("test == 'frequency_uncontrolled'").iloc[0]
    controlled = tests.query("test == 'frequency_controlled'")
    weakest = controlled.loc[controlled["estimate"].fillna(0).idxmax()]
    change = (
        f"rho goes from {plain.estimate:.3f} to {weakest.estimate:.3f} ({p_text(weakest.p)}) with power at "
        f"{weakest.frequency:+g} Hz from the peak"
    )
    if not plain.p <= ALPHA:
        yield Finding(
            f"There is no frequency effect at the follow-up's channels ({p_text(plain.p)}; descriptive)."
        )
    else:
        kept = f"keeps {min(weakest.estimate / plain.estimate, 1):.0%} of its size, and so survives"
        survival = kept if (controlled["p"] <= ALPHA).all() else "does not survive"
        yield Finding(
            f"The frequency effect {survival} the control for power: {change}. This is descriptive."
        )
    yield followup_panels(result)
