"""Selects the pairs and bands of connectivity, or the cells of a comodulogram, for a planned measure."""

from dataclasses import replace
from itertools import product

import numpy as np

from bids_app.errors import listing
from bids_app.numerics.arrays import Bool, Float, Int, within
from bids_app.planned.estimates import Estimate
from bids_app.planned.regions import Site
from bids_app.planned.settings import PlannedMeasure
from bids_app.results.labelled import COMODULOGRAM, LINKS
from bids_app.results.pairs import Pairs

NETWORKS = (LINKS, COMODULOGRAM)


def between(first: Site, second: Site) -> Site:
    """Return the site of the pairs between two regions. Weights on both sides multiply."""
    absent = list(dict.fromkeys(first.absent + second.absent))
    weights = [one * other for one, other in product(first.weights, second.weights)]
    ends = list(product(first.terms, second.terms))
    terms, partners = [rows for rows, _ in ends], [rows for _, rows in ends]
    return Site(weights, terms, absent, first.why_empty or second.why_empty, partners)


def at_pairs(site: Site, pairs: Pairs, is_known: Bool) -> Site:
    """Return a site whose terms hold rows of pairs, among those that are known (pairs,).

    A term without a partner takes the pairs that have one end in it, and the other outside.
    """
    terms: list[Int] = []
    for index, rows in enumerate(site.terms):
        inside = np.isin(pairs.ends, rows)
        other = ~inside if site.partners is None else np.isin(pairs.ends, site.partners[index])
        terms.append(np.flatnonzero((inside & other[:, ::-1]).any(axis=1) & is_known))
    if all(map(len, terms)):
        return replace(site, terms=terms, partners=None)
    place = "leads out of the region" if site.partners is None else "lies between these regions"
    return Site([], [], site.absent, f"no measured pair {place}")


def mean_at_each_end(values: Float, pairs: Pairs) -> Float:
    """Return each channel's mean (channels,) of the known values (pairs,) of its pairs."""
    ends, known = pairs.ends[np.isfinite(values)].ravel(), np.repeat(values[np.isfinite(values)], 2)
    counts = np.bincount(ends, minlength=len(pairs.sensors))
    return np.bincount(ends, known, len(counts)) / np.where(counts > 0, counts, np.nan)


def why_no_cells(measure: PlannedMeasure, estimate: Estimate) -> str:
    """Say why a measure's keys do not fit links or a comodulogram, or return ""."""
    if measure.window:
        return "the result has no axis of time, so 'window' cannot apply"
    if estimate.values.dims == LINKS:
        if _band(measure, estimate).any():
            return ""
        bands = [f"[{low:g}, {high:g}] ({name})" for name, (low, high) in estimate.bands.items()]
        return f"it needs a 'band' that is one of the result's: {listing(bands)}"
    _, phases, amplitudes = (axis.points for axis in estimate.values.axes)
    if measure.band is None and len(phases) > 1:
        return f"it needs a 'band' for the phase, within {phases[0]:.3g} to {phases[-1]:.3g} Hz"
    for key, centres in (("band", phases), ("amplitude_band", amplitudes)):
        if not _among(centres, getattr(measure, key)).any():
            held = listing(f"{centre:.3g}" for centre in centres)
            return f"its '{key}' holds none of the result's centre frequencies, {held} Hz"
    if not _cells(measure, estimate)[_among(phases, measure.band)].any():
        return "no amplitude of its 'amplitude_band' can be measured against a phase of its 'band'"
    return ""


def in_cells(measure: PlannedMeasure, estimate: Estimate, data: Float) -> tuple[Float, Float]:
    """Return the mean (rows,) of links (rows, bands) or of comodulograms (rows, phases, amplitudes).

    Also return the course (rows, points). That of a comodulogram runs along the phases, and links have none.
    """
    if estimate.values.dims == LINKS:
        return data[:, _band(measure, estimate).argmax()], data[:, :0]
    cells = _cells(measure, estimate)
    sums, counts = np.where(cells, data, 0).sum(axis=2), cells.sum(axis=1)
    in_band = _among(estimate.values.axes[1].points, measure.band)
    return sums[:, in_band].sum(axis=1) / counts[in_band].sum(), sums / np.where(counts > 0, counts, np.nan)


def _band(measure: PlannedMeasure, estimate: Estimate) -> Bool:
    """Mark the (bands,) that have a measure's edges. A lone band need not be named."""
    names = estimate.values.axes[1].points
    if measure.band is None:
        return np.full(len(names), len(names) == 1)
    return np.array([np.allclose(estimate.bands.get(name, np.nan), measure.band) for name in names])


def _cells(measure: PlannedMeasure, estimate: Estimate) -> Bool:
    """Mark the (phases, amplitudes) in the amplitude's band that any channel has."""
    is_measured = np.isfinite(estimate.values.data).any(axis=0)
    return is_measured & _among(estimate.values.axes[2].points, measure.amplitude_band)


def _among(centres: Float, band: tuple[float, float] | None) -> Bool:
    """Mark the centre frequencies that lie within a band, or all of them without one."""
    return within(centres, band) if band else np.ones(len(centres), bool)
