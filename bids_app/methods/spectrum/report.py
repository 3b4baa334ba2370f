"""The report section and the methods text of `spectrum`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bids_app.errors import listing
from bids_app.methods.spectrum.condition_report import condition_items
from bids_app.methods.spectrum.outputs import SpectrumDetails, conditions_of, in_decibels
from bids_app.methods.spectrum.settings import Spectrum
from bids_app.report.parts.content import Finding, Item, Layer, Listing, Plot, sample_size
from bids_app.report.parts.default_section import cluster_sentence
from bids_app.report.plotting.style import colour, display_unit, panels
from bids_app.report.plotting.traces import butterfly, legend_above, log_axis, trace
from bids_app.results.details import is_group, participants_of
from bids_app.results.labels import Label, stored_names
from bids_app.results.notes import counted
from bids_app.results.result import Result

_RELATIVE = "dB from the median"


def items(result: Result, settings: Spectrum) -> Iterator[Item]:
    yield from condition_items(result, settings) if conditions_of(result) else _whole_recording(result)
    summary = result.table("summary")
    if "exponent" in summary and summary["exponent"].notna().any():
        groups = summary.groupby("condition", sort=False) if "condition" in summary else [("", summary)]
        medians = [f"{rows['exponent'].median():.2f}{name and f' in {name}'}" for name, rows in groups]
        yield Finding(f"At the median channel, the aperiodic exponent is {listing(medians)}.")
    yield Listing("The individual alpha frequency, in Hz.", result.table("alpha"))
    for condition in conditions_of(result) or [None]:
        yield _layer(result, condition)


def _layer(result: Result, condition: str | None) -> Layer:
    """Return spectra against their median over channels and frequencies, under a name that no array has."""
    label, spectra = Label(condition or "spectrum", _RELATIVE), in_decibels(result, condition)
    relative = replace(spectra, data=spectra.data - np.nanmedian(spectra.data), unit=_RELATIVE)
    return Layer(stored_names([*result.labelled, label])[label], result.sensors, relative)


def _whole_recording(result: Result) -> Iterator[Item]:
    alpha, details = result.table("alpha"), SpectrumDetails.of(result)
    by_person = alpha.groupby("participant" if is_group(result) else alpha.index)
    peaks = by_person["peak_frequency"].mean().dropna()
    if peaks.empty:
        yield Finding("No clear alpha peak.")
    elif is_group(result):
        people = counted(len(peaks), "participant")
        yield Finding(f"The alpha peak averages {peaks.mean():.2f} Hz in the {people} with one.")
    else:
        yield Finding(f"The alpha peak lies at {peaks.mean():.2f} Hz, clearest at {alpha['channel'][0]}.")

    spectra, (_, unit) = in_decibels(result, None), display_unit(details.unit)
    frequencies, decibels = spectra.frequencies, spectra.data
    figure, (axes,) = panels(1, width=5.5, height=2.7)
    butterfly(axes, frequencies, decibels)
    trace(axes, frequencies, np.nanmedian(decibels, axis=0), None, "median channel")
    if len(peaks):
        axes.axvline(peaks.mean(), ymax=0.88, color=colour(1), linewidth=0.8, label="alpha peak")
    log_axis(axes)
    axes.set(xlabel="Frequency (Hz)", ylabel=f"Power (dB re 1 ({unit})²/Hz)", xlim=frequencies[[0, -1]])
    legend_above(axes)
    size = sample_size(result, len(participants_of(result)) or details.windows or 0, "window")
    yield Plot(
        "spectrum",
        f"Spectra of {len(decibels)} channels after cleaning ({size}). Look for a smooth fall with a bump "
        "near 10 Hz. A line far from the rest is a doubtful channel.",
        figure,
    )


def describe(result: Result, settings: Spectrum) -> str:
    (low, high), seconds = settings.alpha_band, SpectrumDetails.of(result).seconds
    text = (
        f"Spectra were estimated by Welch's method, with {seconds:.3g} s Hamming windows, "
        f"and the alpha peak ({low:g} to {high:g} Hz) and centre of gravity from the smoothed spectra "
        "[@corcoran2018]."
    )
    if "exponent" in result.table("summary"):
        low, high = settings.aperiodic_range
        text += f" The aperiodic part was fitted from {low:g} to {high:g} Hz [@donoghue2020]."
    return text + cluster_sentence(result, "Contrasts between conditions, in dB, were tested")
