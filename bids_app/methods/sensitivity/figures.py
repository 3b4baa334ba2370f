"""The figures of `sensitivity`, for one participant or the group."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_app.dataset.names import canonical
from bids_app.errors import listing
from bids_app.methods.sensitivity.behaviour import across_people
from bids_app.methods.sensitivity.followup import OFFSETS, FollowUpDetails, by_participant, posterior_channels
from bids_app.methods.sensitivity.outputs import FREQUENCY, POWER
from bids_app.methods.sensitivity.settings import Sensitivity
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.regression.psychometric import Logistic
from bids_app.report.parts.content import Plot, channel_word
from bids_app.report.plotting.space import spatial_maps
from bids_app.report.plotting.style import GREY, colour, colour_range, panels, short
from bids_app.report.plotting.traces import dots, image, scatter, time_axes, trace, underline
from bids_app.results import Notes, Result, counted, is_group
from bids_app.results.clusters import channels_in, significant, significant_clusters


def psychometric_curves(result: Result, settings: Sensitivity) -> Plot:
    fits = result.table("psychometric")
    levels = result.table("levels")
    group = is_group(result)
    widths = [2.5, 1, 1] if group else [1]
    figure, (axes, *others) = panels(len(widths), width=3.6, width_ratios=widths)
    x = np.linspace(levels["level"].min(), levels["level"].max(), 100)
    curves = {row.Index: Logistic(row.slope, row.pss)(x, settings.lapse) for row in fits.itertuples()}
    line_colour, width = (GREY, 0.7) if group else (colour(0), 1.3)
    for index, curve in curves.items():
        axes.plot(x, curve, "-" if fits["included"][index] else ":", color=line_colour, linewidth=width)
    included = fits[fits["included"]]
    if group and len(included):
        trace(axes, x, np.mean([curves[index] for index in included.index], axis=0), None)
        levels = levels[levels["participant"].isin(included["participant"])]
    shares = levels.groupby("level")["share"].mean()
    axes.plot(shares.index, shares, "o", color=colour(0), ms=4 if len(shares) < 40 else 1.5)
    response = short(settings.positive[0], 20)
    axes.set(xlabel=short(settings.level), ylabel=f"Share of {response}", ylim=(-0.03, 1.03))
    for panel, name in zip(others, ("jnd", "pss"), strict=False):
        dots(panel, {name.upper(): included[name].to_numpy()}, short(settings.level))
    caption = f"The responses and their logistic fit (n = {fits['n'].sum()} trials)."
    if group:
        caption = "Each participant's curve (dotted if excluded) and their mean, with JND and PSS ± SEM"
        caption += f" (n = {len(included)})."
    caption += " Look for points that follow the curve; a steeper one is a smaller JND."
    return Plot("psychometric", caption, figure)


def correlation_maps(result: Result, means: dict[str, Float], marked: dict[str, Bool], size: str) -> Plot:
    """Draw both correlations at the (channels,) marked as in their clusters, or else at the largest means."""
    figure, (left, right) = panels(2, width=4)
    for label in (POWER, FREQUENCY):
        rows = np.argsort(-np.abs(np.nan_to_num(means[label.term])))[:3]
        rho, mask = result.labelled[label], significant(result, label)
        if label.term in marked:
            rows = np.flatnonzero(marked[label.term])
        if mask is not None:
            mask = mask[rows].max(axis=0)
        values, where = np.nanmean(rho.data[rows], axis=0), listing(np.array(result.channels)[rows], 3)
        if label == POWER:
            picture = image(left, rho.times, rho.frequencies, values, colour_range(values), mask)
            figure.colorbar(picture, label="rho")
            left.set_title(f"Power at {where}")
        else:
            trace(right, rho.times, values, None)
            if mask is not None:
                underline(right, rho.times, mask[0])
            time_axes(right, f"Frequency at {where}", "rho")
    noun = channel_word(result)
    caption = (
        f"Correlations with the JND at the {noun}s of the significant clusters (outline, bar), or else at "
        f"the strongest ({size}). Look for red in the alpha band, and a frequency curve below zero."
    )
    return Plot("maps", caption, figure)


def each_person(result: Result, settings: Sensitivity, size: str) -> Plot:
    people = across_people(result.table("psychometric"), result.table("alpha"))
    figure, (each, frequency, power) = panels(3)
    rhos = {}
    for name in ("power", "frequency"):
        overall = result.arrays[f"people/{name}"]
        rhos[name] = np.asarray(result.arrays.get(f"people/in clusters/{name}", overall))
    dots(each, rhos, "rho with the JND")
    each.axhline(0, color="black", linewidth=0.5)
    jnd = f"JND ({short(settings.level, 20)})"
    scatter(frequency, people["peak_frequency"], people["jnd"], xlabel="Alpha peak (Hz)", ylabel=jnd)
    scatter(power, people["power"], people["jnd"], xlabel="Alpha power (dB)", ylabel=jnd)
    noun = channel_word(result)
    caption = (
        "A: each participant's correlation over the points of the significant clusters, which overstates "
        f"it, or else at all {noun}s, with mean ± SEM. Look for most people on one side of zero. B, C: "
        f"across people ({size})."
    )
    return Plot("people", caption, figure)


def cluster_topographies(result: Result, size: str) -> Iterator[Plot]:
    values, marked = {}, {}
    for label in (POWER, FREQUENCY):
        for cluster in significant_clusters(result, label):
            title = f"{label}\n{'positive' if cluster.row['sign'] > 0 else 'negative'} cluster"
            if title not in values:
                values[title] = cluster.values.data[:, cluster.points.any(axis=0)].mean(axis=1)
                marked[title] = channels_in(cluster.points)
    if values:
        noun = channel_word(result)
        caption = (
            "Correlations averaged over the times and frequencies of the clearest significant cluster of "
            f"each sign, whose {noun}s are white ({size}). Look for whether the two lie in one place."
        )
        yield Plot("clusters", caption, spatial_maps(result.sensors, values, "rho", marked=marked))


def channels_used(result: Result, settings: Sensitivity, size: str) -> Plot:
    """Map where each participant's alpha peak was measured, and where the follow-up looked."""
    peaks = result.table("alpha").drop_duplicates(["participant", "channel"])["channel"]
    counts = peaks.map(canonical).value_counts().reindex(map(canonical, result.channels), fill_value=0)
    details = FollowUpDetails.of(result)
    marked = {
        "searched for\nthe alpha peak": posterior_channels(result.sensors, settings, Notes()),
        "published\nfollow-up": np.isin(result.channels, details.followup_channels),
        "calibrated\nfollow-up": np.isin(result.channels, details.flank_channels or []),
    }
    marked = {title: channels for title, channels in marked.items() if channels.any()}
    maps = dict.fromkeys(marked, counts.to_numpy(float))
    figure = spatial_maps(result.sensors, maps, "Participants", False, marked)
    noun = channel_word(result)
    caption = (
        f"How many participants have their clearest alpha peak at each {noun} ({size}). White dots are the "
        f"{noun}s that each title names. Look for the peaks to lie at the back, among the follow-up's "
        f"{noun}s."
    )
    return Plot("channels", caption, figure)


def flank_panels(result: Result) -> Plot:
    rows = result.table("flanks")
    people = by_participant(rows)
    figure, (frequency, power) = panels(2, width=3.6, width_ratios=[1, 3])
    dots(frequency, {"frequency": people["frequency"].to_numpy()}, "rho with the JND")
    dots(power, _by_offset(rows, "power_effect"), "rho with the JND")
    power.set_xlabel("Power, from each participant's alpha peak")
    for axes in (frequency, power):
        axes.axhline(0, color="black", linewidth=0.5)
    where = listing(FollowUpDetails.of(result).flank_channels or (), 8)
    caption = (
        f"The calibrated follow-up at {where} (n = {counted(len(people), 'participant')}, mean ± SEM). Look "
        "for a change of sign: if alpha slows as the JND grows, the power effect is positive below the "
        "peak and negative above it. If only its power changes, the effect has one sign."
    )
    return Plot("flanks", caption, figure)


def followup_panels(result: Result) -> Plot:
    rows = result.table("followup")
    people = by_participant(rows)
    figure, (power, controlled, overall, flanks) = panels(4, 2, width=4)
    of_power = "Power effect (rho)"
    of_frequency = "Frequency effect (rho)"
    dots(power, _by_offset(rows, "power_effect"), of_power)
    uncontrolled = {"none": people["frequency"].to_numpy()}
    dots(controlled, uncontrolled | _by_offset(rows, "controlled_effect"), of_frequency)
    for axes, label in ((power, "Power, from the alpha peak"), (controlled, "Controlled for power at")):
        axes.axhline(0, color="black", linewidth=0.5)
        axes.set_xlabel(label)
    scatter(overall, people["power"], people["frequency"], xlabel=of_power, ylabel=of_frequency)
    asymmetry = "Power effect, lower minus upper flank"
    scatter(flanks, people["asymmetry"], people["frequency"], xlabel=asymmetry, ylabel=of_frequency)
    where = listing(FollowUpDetails.of(result).followup_channels, 8)
    caption = (
        f"The published follow-up at {where} (n = {counted(len(people), 'participant')}). "
        f"{channel_word(result).capitalize()}s chosen by the clusters favour an effect, and the axes of "
        "each lower panel share their trials' noise. "
        "Look for the offset whose control shrinks the frequency effect most."
    )
    return Plot("followup", caption, figure)


def _by_offset(rows: pd.DataFrame, column: str) -> dict[str, Float]:
    """Return rho (participants,) at each offset from the peak."""
    return {f"{offset:+d} Hz": rows[column][rows["offset"] == offset].to_numpy() for offset in OFFSETS}
