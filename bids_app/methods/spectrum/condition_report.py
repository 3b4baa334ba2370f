"""The figures and findings of a `spectrum` that has conditions."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_app.dataset.events import in_order
from bids_app.group.measures import Scale
from bids_app.methods.contrasts import configured_or_pairwise
from bids_app.methods.spectrum.outputs import SpectrumDetails, conditions_of
from bids_app.methods.spectrum.settings import Spectrum
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_of_known
from bids_app.report.parts.content import Finding, Item, Plot, amount, sample_sizes
from bids_app.report.parts.effects import effects_of
from bids_app.report.parts.findings import cluster_findings, cluster_listing
from bids_app.report.plotting.space import spatial_maps
from bids_app.report.plotting.style import display_unit, panels, short
from bids_app.report.plotting.traces import butterfly, legend_above, log_axis, trace, underline
from bids_app.results.details import is_group
from bids_app.results.notes import Notes
from bids_app.results.result import Result

_MOST_SHOWN = 6


def condition_items(result: Result, settings: Spectrum) -> Iterator[Item]:
    frequencies = result.table("spectrum")["frequency"].unique()
    counts = result.table("summary").groupby("condition")["n"].max().tolist()
    size = sample_sizes(result, counts, "window")
    contrasts = dict(list(_contrasts(result).items())[:_MOST_SHOWN])
    by_band = _by_band(result, contrasts, settings)
    weights = configured_or_pairwise(settings.contrasts, in_order(conditions_of(result)), Notes())
    weights |= configured_or_pairwise(settings.contrasts, conditions_of(result), Notes())
    in_bands = {f"{name}@{band}": own for name, own in weights.items() for band in settings.bands}
    yield from cluster_findings(result, contrasts=weights | in_bands)
    without_effect = [(name, bands) for name, bands in by_band.items() if not effects_of(result, name)]
    for name, bands in without_effect[:3] if not is_group(result) else ():
        band = max(bands, key=lambda key: abs(np.nanmean(bands[key])))
        mean = float(np.nanmean(bands[band]))
        yield Finding(f"{name} is largest in the {band} band: {amount(mean, 'dB')} over all channels.")
    yield _conditions_plot(result, frequencies, size)
    if contrasts:
        yield _contrasts_plot(result, contrasts, size)
    for index, (name, bands) in enumerate(list(by_band.items())[:3]):
        figure = spatial_maps(result.sensors, bands, "dB")
        yield Plot(
            f"bands{index + 1}",
            f"{name}, in each band ({size}). Look for a smooth patch in one band. A rim at the highest "
            "frequencies suggests muscle.",
            figure,
        )
    if len(clusters := result.table("clusters")):
        yield cluster_listing(clusters)


def _contrasts(result: Result) -> dict[str, pd.DataFrame]:
    """For each contrast its dB, with a row for each channel and a column for each frequency."""
    if is_group(result):
        means = result.table("means")
        rows = means[means["frequency"].notna()] if len(means) else means
        rows = rows.rename(columns={"measure": "contrast", "mean": "decibels"})
    else:
        rows = result.table("contrasts")
    return {
        str(name): own.pivot(index="channel", columns="frequency", values="decibels").reindex(result.channels)
        for name, own in (rows.groupby("contrast", sort=False) if len(rows) else ())
    }


def _by_band(
    result: Result, contrasts: dict[str, pd.DataFrame], settings: Spectrum
) -> dict[str, dict[str, Float]]:
    """For each contrast and each whole band, the mean dB (channels,) over its frequencies."""
    whole = {
        band: span for band, span in settings.bands.items() if result.table("summary")[band].notna().any()
    }
    by_band: dict[str, dict[str, Float]] = {}
    for name, decibels in contrasts.items():
        for band, (low, high) in list(whole.items())[:_MOST_SHOWN]:
            inside = (decibels.columns >= low) & (decibels.columns < high)
            by_band.setdefault(name, {})[band] = mean_of_known(decibels.to_numpy()[:, inside], axis=1)
    return by_band


def _conditions_plot(result: Result, frequencies: Float, size: str) -> Plot:
    rows, (factor, unit) = result.table("spectrum"), display_unit(SpectrumDetails.of(result).unit)
    figure, (axes,) = panels(1, width=5.5, height=3.0)
    for index, name in enumerate(conditions_of(result)[:12]):
        power = rows.loc[rows["condition"] == name, "power"].to_numpy().reshape(-1, len(frequencies))
        trace(
            axes, frequencies, mean_of_known(Scale.DECIBELS.of(power * factor**2), axis=0), None, name, index
        )
    log_axis(axes)
    axes.set(xlabel="Frequency (Hz)", ylabel=f"Power (dB re 1 ({unit})²/Hz)", xlim=frequencies[[0, -1]])
    legend_above(axes)
    return Plot(
        "spectrum",
        f"Each condition's spectrum, averaged in dB over the channels ({size}). Look for where the lines "
        "part: at a peak, or over all frequencies.",
        figure,
    )


def _contrasts_plot(result: Result, contrasts: dict[str, pd.DataFrame], size: str) -> Plot:
    figure, all_axes = panels(len(contrasts), width=3.6 if len(contrasts) > 1 else 5.5, height=2.6)
    for axes, (name, rows) in zip(all_axes, contrasts.items(), strict=True):
        frequencies, decibels = rows.columns.to_numpy(float), rows.to_numpy()
        butterfly(axes, frequencies, decibels)
        if effects := effects_of(result, name):
            trace(axes, frequencies, decibels[effects[0].channel], None, result.channels[effects[0].channel])
            underline(
                axes, frequencies, np.any([own.mask[effects[0].channel, :, 0] for own in effects], axis=0)
            )
        else:
            trace(axes, frequencies, mean_of_known(decibels, axis=0), None, "mean of the channels")
        axes.axhline(0, color="black", linewidth=0.5)
        legend_above(axes)
        log_axis(axes)
        axes.set(title=short(name, 36), xlabel="Frequency (Hz)", ylabel="dB", xlim=frequencies[[0, -1]])
    caption = (
        "Each contrast at every channel (grey), and where a significant cluster is largest or else on "
        f"average (blue; {size}). Look for bars, which mark the clusters there."
    )
    return Plot("contrasts", caption, figure)
