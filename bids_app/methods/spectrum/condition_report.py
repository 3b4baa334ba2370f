"""The figures and findings of a `spectrum` that has conditions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bids_app.dataset.events import in_order
from bids_app.group.measures import column
from bids_app.methods.contrasts import configured_or_pairwise
from bids_app.methods.spectrum.outputs import SpectrumDetails, conditions_of, in_decibels
from bids_app.methods.spectrum.settings import Spectrum
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_of_known
from bids_app.report.parts.content import Finding, Item, Plot, amount, sample_sizes
from bids_app.report.parts.figures import has_effect, shown_channel
from bids_app.report.parts.findings import cluster_findings, cluster_listings
from bids_app.report.plotting.space import spatial_maps
from bids_app.report.plotting.style import display_unit, panels, short
from bids_app.report.plotting.traces import butterfly, legend_above, log_axis, trace, underline
from bids_app.results.clusters import significant
from bids_app.results.details import is_group
from bids_app.results.labelled import SPECTRUM
from bids_app.results.labels import Label
from bids_app.results.notes import Notes
from bids_app.results.result import Result

_MOST_SHOWN = 6


def condition_items(result: Result, settings: Spectrum) -> Iterator[Item]:
    weights = configured_or_pairwise(settings.contrasts, in_order(conditions_of(result)), Notes())
    weights |= configured_or_pairwise(settings.contrasts, conditions_of(result), Notes())
    yield from cluster_findings(result, contrasts=weights, of_power=True)

    result = result if result.labelled else _with_contrasts_of_format_1(result)
    contrasts = [Label(name) for name in result.terms() if result.dims(Label(name)) == SPECTRUM][:_MOST_SHOWN]
    by_band = _by_band(result, contrasts, settings)
    without_effect = [label for label in by_band if not is_group(result) and not has_effect(result, label)]
    for label in without_effect[:3]:
        means = {band: float(np.nanmean(values)) for band, values in by_band[label].items()}
        band = max(means, key=lambda name: abs(means[name]))
        yield Finding(
            f"{label} is largest in the {band} band: {amount(means[band], 'dB')} over all channels."
        )
    size = sample_sizes(result, result.table("summary").groupby("condition")["n"].max().tolist(), "window")
    yield _conditions_plot(result, size)
    if contrasts:
        yield _contrasts_plot(result, contrasts, size)
    for index, label in enumerate(list(by_band)[:3], 1):
        figure = spatial_maps(result.sensors, dict(list(by_band[label].items())[:_MOST_SHOWN]), "dB")
        caption = (
            f"{label}, in each band ({size}). Look for a smooth patch in one band. A rim at the highest "
            "frequencies suggests muscle."
        )
        yield Plot(f"bands{index}", caption, figure)
    yield from cluster_listings(result)


def _with_contrasts_of_format_1(result: Result) -> Result:
    """Label the contrasts' spectra of a result that holds them only in a table."""
    suffix, key, values = "contrasts", "contrast", "decibels"
    if is_group(result):
        suffix, key, values = "means", "measure", "mean"
    labelled = {}
    for name in dict.fromkeys(result.table(suffix).get(key, ())):
        spectrum = column(suffix, values, "dB", {key: name})(result)
        if spectrum and np.isfinite(spectrum.frequencies).all():  # a band's rows have no frequency
            labelled[Label(name)] = spectrum
    return replace(result, labelled=labelled)


def _by_band(result: Result, contrasts: list[Label], settings: Spectrum) -> dict[Label, dict[str, Float]]:
    """Return the mean dB (channels,) of each contrast in each band that is whole."""
    by_band: dict[Label, dict[str, Float]] = {}
    for label in contrasts:
        spectrum = result.labelled[label]
        for band, (low, high) in settings.bands.items():
            if result.table("summary")[band].notna().any():
                inside = (spectrum.frequencies >= low) & (spectrum.frequencies < high)
                by_band.setdefault(label, {})[band] = mean_of_known(spectrum.data[:, inside], axis=1)
    return by_band


def _conditions_plot(result: Result, size: str) -> Plot:
    _, unit = display_unit(SpectrumDetails.of(result).unit)
    figure, (axes,) = panels(1, width=5.5, height=3.0)
    for index, name in enumerate(conditions_of(result)[:12]):
        spectra = in_decibels(result, name)
        frequencies = spectra.frequencies
        trace(axes, frequencies, mean_of_known(spectra.data), None, name, index)
    log_axis(axes)
    axes.set(xlabel="Frequency (Hz)", ylabel=f"Power (dB re 1 ({unit})²/Hz)", xlim=frequencies[[0, -1]])
    legend_above(axes)
    return Plot(
        "spectrum",
        f"Each condition's spectrum, averaged in dB over the channels ({size}). Look for where the lines "
        "part: at a peak, or over all frequencies.",
        figure,
    )


def _contrasts_plot(result: Result, contrasts: list[Label], size: str) -> Plot:
    figure, all_axes = panels(len(contrasts), width=3.6 if len(contrasts) > 1 else 5.5, height=2.6)
    for axes, label in zip(all_axes, contrasts, strict=True):
        spectrum, channel = result.labelled[label], shown_channel(result, label)
        frequencies, decibels, mask = spectrum.frequencies, spectrum.data, significant(result, label, channel)
        butterfly(axes, frequencies, decibels)
        if mask is not None and mask.any():
            trace(axes, frequencies, decibels[channel], None, result.channels[channel])
            underline(axes, frequencies, mask[:, 0])
        else:
            trace(axes, frequencies, mean_of_known(decibels, axis=0), None, "mean of the channels")
        axes.axhline(0, color="black", linewidth=0.5)
        legend_above(axes)
        log_axis(axes)
        axes.set(title=short(label.term, 36), xlabel="Frequency (Hz)", ylabel="dB", xlim=frequencies[[0, -1]])
    caption = (
        "Each contrast at every channel (grey), and where a significant cluster is largest or else on "
        f"average (blue; {size}). Look for bars, which mark the clusters there."
    )
    return Plot("contrasts", caption, figure)
