"""The report section and the methods text of `timefrequency`."""

from collections.abc import Iterator

import numpy as np

from bids_app.analyses.cluster_report import cluster_items
from bids_app.analyses.content import Finding, Item, Plot, sample_size, sample_sizes, strongest
from bids_app.analyses.default_report import cluster_sentence
from bids_app.analyses.drawing import draw_map
from bids_app.analyses.timefrequency.outputs import MEASURES, conditions_of
from bids_app.analyses.timefrequency.settings import TimeFrequency
from bids_app.derivatives.clusters import tested_measures
from bids_app.derivatives.details import is_group
from bids_app.derivatives.result import Result
from bids_app.plotting.space import spatial_maps
from bids_app.plotting.style import colour_range, panels, short

_MOST_SHOWN = 12
_TESTED = (
    "The mean fifth root of single-trial power, and the Rayleigh z-score of coherence (for a contrast, "
    "from equal numbers of trials), were tested"
)
_CAPTIONS = {
    "power": "Power against the baseline pooled over trials",
    "coherence": "Pairwise phase consistency, which is squared coherence without its trial-count bias,",
}


def items(result: Result, settings: TimeFrequency) -> Iterator[Item]:
    names = conditions_of(result)[:_MOST_SHOWN]
    yield from (_largest_change(result, name) for name in names[:3])
    yield _maps(result, names, "power", "% change")
    yield _maps(result, names, "coherence", "Phase consistency")
    yield _topographies(result, names[:6])
    yield from cluster_items(result)


def _maps(result: Result, conditions: list[str], measure: str, unit: str) -> Plot:
    names = [MEASURES[measure].of(condition) for condition in conditions]
    channels = {name: strongest(result, result.maps[name].data) for name in names}
    scale = colour_range(np.concatenate([result.maps[name].data[channels[name]].ravel() for name in names]))
    figure, all_axes = panels(len(names), width=3.4)
    for axes, name, condition in zip(all_axes, names, conditions, strict=True):
        picture = draw_map(axes, result, name, channels[name], scale, condition)
    figure.colorbar(picture, ax=all_axes, label=unit, aspect=8 * figure.get_figheight())
    counts = "participants" if is_group(result) else "trials"
    outlines = " Outlines mark significant clusters." if tested_measures(result) else ""
    caption = f"{_CAPTIONS[measure]} at each condition's strongest channel; n counts {counts}.{outlines}"
    return Plot(measure, caption, figure)


def _topographies(result: Result, conditions: list[str]) -> Plot:
    at_peaks = {}
    for name in conditions:
        power = result.maps[name]
        _, frequency, time = np.array(power.peaks())[:, strongest(result, power.data)]
        title = f"{short(name, 10)} {power.frequencies[frequency]:.0f} Hz {power.times[time]:.2f} s"
        at_peaks[title] = power.data[:, frequency, time]
    size = sample_sizes(result, [result.maps[name].n for name in conditions])
    caption = f"Power at each condition's peak, at {len(result.channels)} channels ({size})."
    return Plot("peaks", caption, spatial_maps(result.sensors, at_peaks, "% change"))


def describe(result: Result, settings: TimeFrequency) -> str:
    frequencies = result.maps[conditions_of(result)[0]].frequencies
    cycles = "3 cycles at 2 Hz, rising as a power law to 20 at 200 Hz"
    if settings.cycles != "auto":
        cycles = f"{settings.cycles:g} cycles"
    return (
        f"Morlet wavelets at {len(frequencies)} frequencies from {frequencies[0]:g} to {frequencies[-1]:g} "
        f"Hz ({cycles}) gave power, as percent change from {settings.baseline[0]:g} to "
        f"{settings.baseline[1]:g} s pooled over trials, and inter-trial coherence, corrected for trial "
        f"count as pairwise phase consistency [@vinck2010].{cluster_sentence(result, _TESTED)}"
    )


def _largest_change(result: Result, name: str) -> Finding:
    rows = result.table("summary")
    rows = rows[(rows["condition"] == name) & (rows["measure"] == "power")]
    best = rows.iloc[strongest(result, result.maps[name].data)]
    return Finding(
        f"{name} changes power most at {best.channel}: {best.peak:+.0f} % at {best.peak_frequency:.3g} Hz "
        f"and {best.peak_time:.2f} s ({sample_size(result, best['n'])})."
    )
