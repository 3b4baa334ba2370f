"""The report section and the methods text of `deconvolution`."""

from collections.abc import Iterator

import numpy as np

from bids_app.errors import listing
from bids_app.group.measures import Values
from bids_app.methods.deconvolution import figures
from bids_app.methods.deconvolution.outputs import KernelDetails, kernels_of
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.numerics.arrays import all_if_none
from bids_app.report.parts.content import Finding, Item, Layer, Listing, amount, sample_size
from bids_app.report.parts.default_section import cluster_sentence
from bids_app.report.parts.effects import effects_of, shown_channel
from bids_app.report.parts.figures import effect_maps
from bids_app.report.parts.findings import cluster_findings, cluster_listing
from bids_app.report.plotting.style import display_unit
from bids_app.results.result import Result

_MOST_SHOWN, _MOST_MAPS = 24, 8


def items(result: Result, settings: Deconvolution) -> Iterator[Item]:
    names = KernelDetails.of(result).responses[:_MOST_SHOWN]
    yield from cluster_findings(result, contrasts=settings.contrasts)
    if settings.signal == "spectrogram":
        yield figures.beside_the_plain_maps(result, names[:_MOST_MAPS])
        yield effect_maps(result, names[:6], "% change")
    else:
        yield from (_peak(result, name) for name in names[:3] if not effects_of(result, name))
        yield figures.kernels(result, names)
        yield from figures.single_trials(result)
        if len(result.channels) <= 12 and len(names) > 1:
            yield figures.by_channel(result, names[:8])
        yield figures.means(result, names[:6], settings.summary_window)
        yield from _pooled_contacts(result, names)
    yield from _tables(result, kernels_of(result)[names[0]].unit)


def _peak(result: Result, name: str) -> Finding:
    """From the event on."""
    curve, channel = result.curves[name], shown_channel(result, name)
    after = all_if_none(curve.times >= 0)
    values, times = np.nan_to_num(curve.data[channel, after]), curve.times[after]
    peak = np.abs(values).argmax()
    return Finding(
        f"{name}: the largest value is {amount(values[peak], curve.unit)}, at {result.channels[channel]} and "
        f"{times[peak]:.2f} s ({sample_size(result, curve.n, 'event')})."
    )


def _pooled_contacts(result: Result, names: list[str]) -> Iterator[Layer]:
    rows = result.table("contacts")
    for name in names if len(rows) else ():
        own = rows[rows["term"] == name]
        means = Values(own["mean"].to_numpy()[:, None, None], result.curves[name].unit, np.nan)
        yield Layer(f"{name}, each contact's mean", own, means)


def _tables(result: Result, stored_unit: str) -> Iterator[Listing]:
    factor, unit = display_unit(stored_unit)
    if len(clusters := result.table("clusters")):
        yield cluster_listing(clusters)
    caption = "The design. A variance inflation (vif) of 1 means that overlap costs nothing."
    yield Listing(caption, result.table("design"))
    if len(windows := result.table("windows")):
        measured = windows.assign(mean=windows["mean"] * factor, peak=windows["peak"] * factor)
        yield Listing(f"Each response within each window, in {unit} and s.", measured)
    summary = result.table("summary")
    scaled = summary.assign(**{column: summary[column] * factor for column in ("mean", "se", "peak")})
    by_p = scaled.drop(columns="variant").sort_values("p")
    yield Listing(f"Responses in {unit}, sorted by their uncorrected p.", by_p)


def describe(result: Result, settings: Deconvolution) -> str:
    design = result.table("design").drop_duplicates("term")
    terms = [f"{row.term} ({row.tmin:.2g} to {row.tmax:.2g} s)" for row in design.itertuples()]
    formulas = [f"{name} ~ {term.formula}" for name, term in settings.terms.items() if term.formula != "1"]
    wavelets = ""
    if settings.signal == "spectrogram":
        frequencies = next(iter(result.maps.values())).frequencies
        wavelets = (
            f"Morlet power at {len(frequencies)} frequencies from {frequencies[0]:g} to {frequencies[-1]:g} "
            "Hz became percent change from the time between events, and each frequency was modelled as a "
            "continuous signal [@litvak2013]. "
        )
    text = (
        f"{wavelets}Responses to {listing(terms)} were separated by linear deconvolution [@smith2015], with "
        "an intercept for each run."
    )
    text += f" The formulas were {listing(formulas)}." if formulas else ""
    if settings.baseline:
        text += f" The mean from {settings.baseline[0]:g} to {settings.baseline[1]:g} s was subtracted."
    if settings.ridge:
        penalty = "chosen by cross-validation" if settings.ridge == "cv" else settings.ridge
        text += f" The ridge penalty was {penalty}."
    text += (
        f" Standard errors and held-out R² come from leaving out each of up to {settings.folds} sets of "
        "contiguous time blocks."
    )
    scales = "" if settings.signal == "voltage" else ", both in percent change and in dB,"
    return text + cluster_sentence(result, f"Kernels were tested against zero{scales}")
