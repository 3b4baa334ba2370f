"""The report section and the methods text of `timefrequency`."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from bids_app.methods.timefrequency.outputs import MEASURES, MapDetails, conditions_of
from bids_app.methods.timefrequency.overlap import DECONVOLVED_MAPS, NOTABLE_SHARE
from bids_app.methods.timefrequency.settings import TimeFrequency
from bids_app.numerics.arrays import all_if_none
from bids_app.report.parts.content import (
    Finding,
    Item,
    Plot,
    Remark,
    amount,
    sample_size,
)
from bids_app.report.parts.default_section import cluster_sentence
from bids_app.report.parts.effects import effects_of, shown_channel
from bids_app.report.parts.figures import draw_map, effect_maps, shown_map
from bids_app.report.parts.findings import choice_text, cluster_findings, cluster_listing
from bids_app.report.plotting.style import map_range, panels
from bids_app.results.clusters import tested_measures
from bids_app.results.details import is_group
from bids_app.results.labels import Quantity
from bids_app.results.result import Result

_MOST_SHOWN = 12
_TESTED = (
    "The mean fifth root of single-trial power, and the Rayleigh z-score of coherence (for a contrast, "
    "from equal numbers of trials), were tested"
)
_TESTED_IN_ONE = (
    "The fifth root of single-trial power, against each condition's own baseline and in contrasts, and "
    "each condition's phases were tested"
)
_CAPTIONS = {
    "power": (
        "Power against the baseline pooled over trials",
        "Look for a rise (red) or a fall (blue) after 0 s.",
    ),
    "coherence": (
        "Pairwise phase consistency, which is squared coherence without its trial-count bias,",
        "Look for red soon after 0 s, where phase is locked to the event.",
    ),
}


def items(result: Result, settings: TimeFrequency) -> Iterator[Item]:
    names = conditions_of(result)[:_MOST_SHOWN]
    contrasts = settings.contrasts | {Quantity.PPC.of(name): own for name, own in settings.contrasts.items()}
    yield from cluster_findings(result, contrasts=contrasts)
    yield from (_largest_change(result, name) for name in names[:3] if not effects_of(result, name))
    if (share := MapDetails.of(result).overlap or 0) >= NOTABLE_SHARE:
        yield Remark(
            f"Another event lies within {settings.window[1]:g} s of {share:.0%} of these trials, so the "
            "maps mix their responses. To separate them, add an analysis with "
            f"{' and '.join(DECONVOLVED_MAPS)}."
        )
    yield _maps(result, names, "power", "% change")
    yield effect_maps(result, names[:6], "% change")
    yield _maps(result, names, "coherence", "Phase consistency")
    if settings.contrasts and not is_group(result):
        yield Remark("A contrast of phase consistency is tested only in the group.")
    if len(table := result.table("clusters")):
        yield cluster_listing(table)


def _maps(result: Result, conditions: list[str], measure: str, unit: str) -> Plot:
    names = [MEASURES[measure].of(condition) for condition in conditions]
    channels = {name: shown_channel(result, name) for name in names}
    scale = map_range(
        np.concatenate([shown_map(result, name).data[channels[name]].ravel() for name in names])
    )
    figure, all_axes = panels(len(names), width=3.4, height=2.45)
    for axes, name, condition in zip(all_axes, names, conditions, strict=True):
        picture = draw_map(axes, result, name, channels[name], scale, condition)
    figure.colorbar(picture, ax=all_axes, label=unit, aspect=8 * figure.get_figheight(), extend="both")
    counts = "participants" if is_group(result) else "trials"
    what, look_for = _CAPTIONS[measure]
    if measure == "power" and Quantity.OWN_BASELINE.among(result.maps):
        what = "Power against each condition's own baseline or, in a contrast, the pooled one,"
    outlines = " Only what is outlined is significant." if tested_measures(result) else ""
    return Plot(
        measure, f"{what} at {choice_text(result, names)}; n counts {counts}. {look_for}{outlines}", figure
    )


def describe(result: Result, settings: TimeFrequency) -> str:
    frequencies = result.maps[conditions_of(result)[0]].frequencies
    cycles = "3 cycles at 2 Hz, rising as a power law to 20 at 200 Hz"
    if settings.cycles != "auto":
        cycles = f"{settings.cycles:g} cycles"
    return (
        f"Morlet wavelets at {len(frequencies)} frequencies from {frequencies[0]:g} to {frequencies[-1]:g} "
        f"Hz ({cycles}) gave power, as percent change from {settings.baseline[0]:g} to "
        f"{settings.baseline[1]:g} s pooled over trials, and inter-trial coherence, corrected for trial "
        "count as pairwise phase consistency "
        f"[@vinck2010].{cluster_sentence(result, _TESTED if is_group(result) else _TESTED_IN_ONE)}"
    )


def _largest_change(result: Result, name: str) -> Finding:
    """From the event on, and of a mean over neighbouring points, since a single one is mostly noise."""
    power = shown_map(result, name)
    after = all_if_none(power.times >= 0)
    channel = shown_channel(result, name)
    smooth = ndimage.uniform_filter(np.nan_to_num(power.data[channel][:, after]), (3, 9), mode="nearest")
    frequency, time = np.unravel_index(np.abs(smooth).argmax(), smooth.shape)
    return Finding(
        f"{name}: the largest change in power is about {amount(smooth[frequency, time], '%')}, at "
        f"{result.channels[channel]}, {power.frequencies[frequency]:.3g} Hz and "
        f"{power.times[after][time]:.2f} s ({sample_size(result, power.n)})."
    )
