"""What `spectrum` stores."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_app.methods.alpha_peak import ALPHA_COLUMNS
from bids_app.methods.spectrum.settings import Spectrum
from bids_app.numerics.arrays import Float, Int, within
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.signal.aperiodic import fit_aperiodic
from bids_app.results import Details, Label, LabelledArray, Quantity, Result, Table
from bids_app.results.axes import FREQUENCY
from bids_app.results.columns import described
from bids_app.results.labelled import SPECTRUM

_ABOUT = {
    "spectrum": "Welch's spectrum of each channel.",
    "summary": "Power by band, and the aperiodic fit.",
    "contrasts": "The contrasts between the conditions' spectra.",
}


@dataclass(frozen=True)
class SpectrumDetails(Details):
    unit: str
    seconds: float
    windows: int | None = None
    conditions: list[str] | None = None
    timing: dict[str, list[float]] | None = None
    """Says of each condition how late it lies in a participant's time, and how near its ends."""
    aperiodic_range: list[float] | None = None
    """Is the range of the aperiodic fit in Hz, if filters narrowed it. Empty means that there is no fit."""
    filtered_bands: list[str] | None = None
    """Names the bands that reach past a stated filter, and so have no value."""


@dataclass(frozen=True)
class Spectra:
    """What the tables hold of one condition, or of the whole recording."""

    density: LabelledArray
    """Is (channels, frequencies), in the signal's unit² per Hz. Its n counts windows, or participants."""
    peaks: Float
    """Holds each channel's alpha peak in Hz, or NaN."""
    decibels: LabelledArray | None = None
    """Is the mean of the windows' dB. In a contrast, the dB of `density` would favour more windows."""
    windows: Int | None = None
    """Counts the windows (channels,) of a participant, which differ where channels have gaps."""


def rows_of(condition: str) -> dict[str, str]:
    """Return the filter of one condition's rows. The tables of the whole recording have no conditions."""
    return {"condition": condition} if condition else {}


def band_mean(result: Result, spectrum: LabelledArray, band: str, settings: Spectrum) -> LabelledArray | None:
    """Return a spectrum's mean over a band, or None if the result does not hold the whole band."""
    if result.table("summary")[band].isna().all():
        return None
    low, high = settings.bands[band]
    inside = (spectrum.frequencies >= low) & (spectrum.frequencies < high)
    return replace(spectrum.select(FREQUENCY, 0), data=mean_of_known(spectrum.data[:, inside], axis=1))


def conditions_of(result: Result) -> list[str]:
    return SpectrumDetails.of(result).conditions or []


def with_condition(rows: pd.DataFrame, condition: str) -> pd.DataFrame:
    return rows.assign(**rows_of(condition))[[*rows_of(condition), *rows]]


def densities(spectra: dict[str, Spectra]) -> dict[Label, LabelledArray]:
    return {Label(name or "spectrum", Quantity.DENSITY): one.density for name, one in spectra.items()}


def spectrum_tables(
    spectra: dict[str, Spectra],
    contrasts: dict[Label, LabelledArray],
    alpha: pd.DataFrame,
    settings: Spectrum,
    fitted: list[float] | None = None,
    filtered_bands: Sequence[str] = (),
) -> dict[str, Table]:
    """Tabulate the spectra by condition, the contrasts, and the rows of the alpha frequency.

    `fitted` replaces the settings' `aperiodic_range`, and the `filtered_bands` get no value.
    """
    first = next(iter(spectra.values())).density
    unit = first.unit
    columns = {
        "frequency": "In Hz.",
        "power": f"Spectral density in {unit}; at the group level, the geometric mean.",
        "peak_frequency": "The channel's alpha peak, in Hz; n/a if there is none.",
        "exponent": "Of the aperiodic part, which is 10^offset / frequency^exponent.",
        "offset": f"The aperiodic part at 1 Hz, as log10 of {unit}.",
        "n": "How many windows count or, at the group level, participants.",
        "contrast": "The contrast.",
        "decibels": f"The mean over windows of power in dB re 1 {unit}; or a weighted sum of those.",
    }
    for band, (low, high) in settings.bands.items():
        columns[band] = f"Mean density from {low:g} to {high:g} Hz, in {unit}; n/a if the band is cut."
    places = pd.MultiIndex.from_product([axis.points for axis in first.axes], names=SPECTRUM).to_frame()
    rows = defaultdict(list)
    for name, of_condition in spectra.items():
        power = places.assign(power=of_condition.density.data.ravel())
        if of_condition.decibels is not None:
            power["decibels"] = of_condition.decibels.data.ravel()
        summary = _summary(of_condition, settings)
        for band in filtered_bands:
            summary[band] = np.nan
        span = settings.aperiodic_range if fitted is None else fitted
        summary[["exponent", "offset"]] = fit_channels(of_condition.density, span)
        if name:
            summary["n"] = of_condition.density.n if of_condition.windows is None else of_condition.windows
        rows["spectrum"].append(with_condition(power, name))
        rows["summary"].append(with_condition(summary, name))
    for label, contrast in contrasts.items():
        sums = places.assign(contrast=label.term, decibels=contrast.data.ravel())
        rows["contrasts"].append(sums[["contrast", "channel", "frequency", "decibels"]])
    tables = described({suffix: pd.concat(frames) for suffix, frames in rows.items()}, _ABOUT, columns)
    return tables | {"alpha": Table(alpha, "The individual alpha frequency.", ALPHA_COLUMNS)}


def _summary(spectra: Spectra, settings: Spectrum) -> pd.DataFrame:
    frequencies, density = spectra.density.frequencies, spectra.density.data
    summary = pd.DataFrame({"channel": spectra.density.axes[0].points, "peak_frequency": spectra.peaks})
    step = 1.001 * (frequencies[1] - frequencies[0]) if len(frequencies) > 1 else 0.0
    for band, (low, high) in settings.bands.items():
        inside = (frequencies >= low) & (frequencies < high)
        is_whole = frequencies[0] < low + 0.998 * step and high <= frequencies[-1] + step
        summary[band] = density[:, inside].mean(axis=1) if inside.any() and is_whole else np.nan
    return summary


def fit_channels(density: LabelledArray, span: Sequence[float]) -> Float:
    """Return each channel's exponent and offset (channels, 2) over a span in Hz, or NaN if that is empty."""
    if not span:
        return np.full((len(density.data), 2), np.nan)
    fitted = within(density.frequencies, (span[0], span[1]))
    return np.array([fit_aperiodic(density.frequencies[fitted], row[fitted]) for row in density.data])
