"""What `spectrum` stores."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.group.measures import Reader, column
from bids_app.methods.alpha_peak import ALPHA_COLUMNS
from bids_app.methods.spectrum.settings import Spectrum
from bids_app.numerics.arrays import Float, within
from bids_app.numerics.signal.aperiodic import fit_aperiodic
from bids_app.results.columns import SHARED_COLUMNS, described
from bids_app.results.details import Details
from bids_app.results.result import Result, Table
from bids_app.settings import Contrasts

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


@dataclass(frozen=True)
class Spectra:
    """Of one condition, or of the whole recording."""

    frequencies: Float
    """(frequencies,) in Hz."""
    density: Float
    """(channels, frequencies), in the signal's unit² per Hz."""
    peaks: Float
    """(channels,): the alpha peak in Hz, or NaN."""
    n: int
    """How many windows, or participants, it rests on."""
    decibels: Float | None = None
    """(channels, frequencies): the mean of the windows' dB, which contrasts take. The dB of `density` would
    favour the condition with more windows."""


def reader(suffix: str, name: str, condition: str | None, unit: str = "") -> Reader:
    """Reads a column of one condition's rows or, for None, of a table without conditions."""
    return column(suffix, name, unit, None if condition is None else {"condition": condition})


def conditions_of(result: Result) -> list[str]:
    return SpectrumDetails.of(result).conditions or []


def with_condition(rows: pd.DataFrame, condition: str | None) -> pd.DataFrame:
    return rows if condition is None else rows.assign(condition=condition)[["condition", *rows]]


def alpha_table(rows: pd.DataFrame) -> Table:
    return Table(rows, "The individual alpha frequency.", SHARED_COLUMNS | ALPHA_COLUMNS)


def spectrum_tables(
    channels: list[str],
    spectra: dict[str | None, Spectra],
    contrasts: Contrasts,
    unit: str,
    settings: Spectrum,
) -> dict[str, Table]:
    """spectra: by condition, with None for the whole recording."""
    columns = {
        "frequency": "In Hz.",
        "power": f"Spectral density in ({unit})²/Hz; at the group level, the geometric mean.",
        "peak_frequency": "The channel's alpha peak, in Hz; n/a if there is none.",
        "exponent": "Of the aperiodic part, which is 10^offset / frequency^exponent.",
        "offset": f"The aperiodic part at 1 Hz, as log10 of ({unit})²/Hz.",
        "n": "How many windows count or, at the group level, participants.",
        "contrast": "The contrast.",
        "decibels": f"The mean over windows of power in dB re 1 ({unit})²/Hz; or a weighted sum of those.",
    }
    for band, (low, high) in settings.bands.items():
        columns[band] = f"Mean density from {low:g} to {high:g} Hz, in ({unit})²/Hz; n/a if the band is cut."
    frequencies = next(iter(spectra.values())).frequencies
    places = pd.MultiIndex.from_product([channels, frequencies], names=["channel", "frequency"]).to_frame()
    rows = defaultdict(list)
    for name, own in spectra.items():
        summary = _summary(channels, own, settings)
        in_decibels = {} if own.decibels is None else {"decibels": own.decibels.ravel()}
        rows["spectrum"].append(with_condition(places.assign(power=own.density.ravel(), **in_decibels), name))
        rows["summary"].append(summary if name is None else with_condition(summary, name).assign(n=own.n))
    for name, weights in contrasts.items():
        parts = [weight * np.asarray(spectra[part].decibels) for part, weight in weights.items()]
        sums = places.assign(contrast=name, decibels=np.sum(parts, axis=0).ravel())
        rows["contrasts"].append(sums[["contrast", "channel", "frequency", "decibels"]])
    return described({suffix: pd.concat(own) for suffix, own in rows.items()}, _ABOUT, columns)


def _summary(channels: list[str], spectra: Spectra, settings: Spectrum) -> pd.DataFrame:
    frequencies, density = spectra.frequencies, spectra.density
    summary = pd.DataFrame({"channel": channels, "peak_frequency": spectra.peaks})
    step = 1.001 * (frequencies[1] - frequencies[0]) if len(frequencies) > 1 else 0.0
    for band, (low, high) in settings.bands.items():
        inside = (frequencies >= low) & (frequencies < high)
        is_whole = frequencies[0] < low + 0.998 * step and high <= frequencies[-1] + step
        summary[band] = density[:, inside].mean(axis=1) if inside.any() and is_whole else np.nan
    fitted = within(frequencies, settings.aperiodic_range)
    summary[["exponent", "offset"]] = [fit_aperiodic(frequencies[fitted], row[fitted]) for row in density]
    return summary
