"""Keeps the bands and the aperiodic fit clear of stated filters, and the fit alike in a whole group."""

import math
from dataclasses import replace

import numpy as np

from bids_app.group.cohort import Cohort
from bids_app.group.measures import column
from bids_app.methods.spectrum.outputs import SpectrumDetails, conditions_of, fit_channels, rows_of
from bids_app.methods.spectrum.settings import Spectrum
from bids_app.methods.states import WHOLE
from bids_app.numerics.arrays import within
from bids_app.preprocess.held_band import HeldBand
from bids_app.results import LabelledArray, Notes, Result

# A filter bends the spectrum before its cutoff. A fit that comes nearer than the first share of the cutoff
# is drawn back to the second.
_NEAR, _CLEAR = 0.9, 0.75
_LEAST_SPAN = 0.6  # the share of the range's octaves that a fit needs
_LOWEST_CLIFF = 16.0  # Hz; below it, the flank of an alpha peak can be as steep as a filter
_CLIFF = 10**1.5  # a fall of 15 dB from one frequency to 1.5 times it; unfiltered recordings reach 11 dB


def fit_range(wanted: tuple[float, float], band: HeldBand) -> list[float] | None:
    """Return the part of a range that the filters leave straight: None for all, and [] for too little."""
    low = wanted[0] if band.low <= _NEAR * wanted[0] else max(wanted[0], band.low / _CLEAR)
    high = wanted[1] if wanted[1] <= _NEAR * band.high else min(wanted[1], band.high * _CLEAR)
    if (low, high) == wanted:
        return None
    is_enough = math.log(high / low) >= _LEAST_SPAN * math.log(wanted[1] / wanted[0])
    return [low, high] if is_enough else []


def filtered_bands(band: HeldBand, settings: Spectrum) -> list[str]:
    """Name the bands that reach past the filters."""
    return [name for name, edges in settings.bands.items() if not band.holds(np.array(edges)).all()]


def note_limits(band: HeldBand, highest: float, settings: Spectrum, notes: Notes) -> None:
    """Say what the filters cost, of the frequencies up to `highest` Hz that could be had without them."""
    high = min(settings.range[1], highest)
    if band.low > settings.range[0] or band.high < high:
        notes.add("spectrum.shows-filter", reason=band.reason)
    lost = [name for name in filtered_bands(band, settings) if settings.bands[name][1] <= high]
    fitted = fit_range(settings.aperiodic_range, band)
    if fitted:
        notes.add("spectrum.fit-narrowed", reason=band.reason, low=fitted[0], high=fitted[1])
    elif fitted is not None:
        lost += ["exponent", "offset"]
    if lost:
        notes.add("spectrum.filtered-out", reason=band.reason, measures=lost)


def warn_of_cliff(power: LabelledArray, top: float, file: str, notes: Notes) -> None:
    """Warn if spectra (channels, frequencies) fall, below `top` Hz, as only a low-pass makes them."""
    known = power.data[~np.isnan(power.data[:, 0])]
    if not len(known):
        return
    frequencies, typical = power.frequencies, np.median(known, axis=0)

    def level(frequency: float) -> float:
        near = within(frequencies, (0.9 * frequency, 1.1 * frequency))
        return float(np.median(typical[near])) if near.any() else math.nan

    end = min(0.98 * top, frequencies[-1])  # a filter that begins at `top` does no harm
    for start in frequencies[within(frequencies, (_LOWEST_CLIFF, end / 1.5))]:
        is_on_peak = level(start) > level(start / 1.5)  # a large beta peak has as steep a flank
        if level(start) > _CLIFF * level(1.5 * start) and not is_on_peak:
            notes.add("spectrum.cliff", file=file, low=start, high=1.5 * start)
            return


def shared_range(cohort: Cohort, settings: Spectrum) -> list[float] | None:
    """Return the range that everybody's fit covers, in the form of `fit_range`."""
    ranges = [SpectrumDetails.of(result).aperiodic_range for _, result in cohort.results()]
    narrowed = [fitted for fitted in ranges if fitted]
    if not narrowed:
        return None if None in ranges else []
    return [max(low for low, _ in narrowed), min(high for _, high in narrowed)]


def with_one_fit_range(cohort: Cohort, settings: Spectrum) -> Cohort:
    """Fit everybody over the same frequencies, since the exponent of a real spectrum depends on them."""
    shared = shared_range(cohort, settings)

    def refitted(result: Result) -> Result:
        if SpectrumDetails.of(result).aperiodic_range in (shared, []):
            return result
        assert shared is not None
        cohort.notes.add("spectrum.refitted", low=shared[0], high=shared[1])
        summary = result.table("summary").copy()
        for name in conditions_of(result) or [WHOLE]:
            power = column("spectrum", "power", "", rows_of(name))(result)
            assert power is not None
            rows = summary["condition"] == name if name else summary.index
            summary.loc[rows, ["exponent", "offset"]] = fit_channels(power, shared)
        tables = {**result.tables, "summary": replace(result.tables["summary"], rows=summary)}
        return replace(result, tables=tables, details={**result.details, "aperiodic_range": shared})

    return cohort.mapped(refitted) if shared else cohort
