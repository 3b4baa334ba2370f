"""The measures of `spectrum`, and the group's tables."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from bids_app.dataset.events import in_order
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Contrast, Measure, column, only_compared, single_value
from bids_app.methods.contrasts import configured_or_pairwise
from bids_app.methods.spectrum.outputs import (
    Spectra,
    SpectrumDetails,
    band_mean,
    conditions_of,
    densities,
    rows_of,
    spectrum_tables,
)
from bids_app.methods.spectrum.passband import shared_range
from bids_app.methods.spectrum.settings import Spectrum
from bids_app.methods.states import WHOLE
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_and_error, mean_of_known
from bids_app.results import Label, LabelledArray, Notes, Result
from bids_app.results.axes import PARTICIPANT
from bids_app.settings import Contrasts

_LEAST_LAG = 0.18
"""Two conditions that take turns five times lie 0.2 apart on the scale of `timing`, and six times 0.17."""
_ORDER_ALPHA = 0.02


def measures(cohort: Cohort, settings: Spectrum) -> Iterator[Measure]:
    """Yield measures with plain names, such as `alpha`, or with a condition's, such as `closed@alpha`."""
    conditions = cohort.names(conditions_of)
    for name in conditions or [WHOLE]:
        yield _column(name, "spectrum", "power", in_decibels=True)
        for band in settings.bands:
            yield _column(name, "summary", band, in_decibels=True)
        yield _column(name, "summary", "peak_frequency", "Hz")
        yield _column(name, "summary", "exponent")
        yield _column(name, "summary", "offset")
        for quantity in ("peak_frequency", "centre_of_gravity"):
            yield only_compared(_label(name, quantity), single_value("alpha", quantity, "Hz", rows_of(name)))
    contrasts = configured_or_pairwise(settings.contrasts, in_order(conditions), cohort.notes)
    for name, weights in contrasts.items():
        for quantity in ("power", *settings.bands):
            parts = [Measure(Label(part), partial(_decibels, part, quantity, settings)) for part in weights]
            yield Measure(_label(name, quantity), Contrast(list(weights.values()), parts))


def outputs(averages: Averages, settings: Spectrum) -> Result:
    cohort, spectra = averages.cohort, {}
    conditions = cohort.names(conditions_of)
    filtered = cohort.names(lambda result: SpectrumDetails.of(result).filtered_bands or [])
    details = replace(
        SpectrumDetails.of(cohort.first),
        windows=None,
        conditions=conditions or None,
        timing=None,
        aperiodic_range=shared_range(cohort, settings),
        filtered_bands=filtered or None,
    )
    _warn_of_shared_order(cohort, configured_or_pairwise(settings.contrasts, in_order(conditions), Notes()))
    for name in conditions or [WHOLE]:
        power = cohort.stack_of(_column(name, "spectrum", "power", in_decibels=True))
        peaks = cohort.stack_of(_column(name, "summary", "peak_frequency", "Hz"))
        density = replace(power.select(PARTICIPANT, 0), data=10 ** (mean_of_known(power.data) / 10))
        spectra[name] = Spectra(replace(density, unit=f"({details.unit})²/Hz"), mean_of_known(peaks.data))
    # Participants who were recorded at a lower rate may have only some of the conditions.
    common = min((whole.density.axes for whole in spectra.values()), key=lambda axes: len(axes[1]))
    for name, whole in spectra.items():
        cut = replace(whole.density, axes=common, data=whole.density.data[:, : len(common[1])])
        spectra[name] = replace(whole, density=cut)
    # The mean spectrum bears everybody's filters.
    is_too_narrow = any(SpectrumDetails.of(result).aperiodic_range == [] for _, result in cohort.results())
    fitted = [] if is_too_narrow else details.aperiodic_range
    tables = spectrum_tables(spectra, {}, cohort.pooled("alpha"), settings, fitted, filtered)
    averages.labelled |= densities(spectra)
    return averages.result(tables, details)


def _warn_of_shared_order(cohort: Cohort, contrasts: Contrasts) -> None:
    """Warn of the contrasts whose conditions lie at different times, and alike in most participants."""
    confounded = []
    for name, weights in contrasts.items():
        lags = []
        for sessions in cohort.members.values():
            timings = [SpectrumDetails.of(result).timing or {} for result in sessions]
            by_session = [_lag(weights, timing) for timing in timings if weights.keys() <= timing.keys()]
            if by_session:
                lags.append(np.mean(by_session, axis=0))
        if len(lags) < 2:
            continue
        mean, error = mean_and_error(np.array(lags))
        by_chance = error * special.stdtrit(len(lags) - 1, 1 - _ORDER_ALPHA / 2)
        if np.any(np.abs(mean) >= np.maximum(by_chance, _LEAST_LAG)):
            confounded.append(name)
    if confounded:
        cohort.notes.add("spectrum.same-order", contrasts=confounded)


def _lag(weights: dict[str, float], timing: dict[str, list[float]]) -> Float:
    """Return a contrast of the conditions' timing, scaled as a plain difference."""
    values = np.array(list(weights.values()))
    return 2 * values @ np.array([timing[part] for part in weights]) / np.abs(values).sum()


def _label(condition: str, quantity: str) -> Label:
    if condition == WHOLE:
        return Label(quantity)
    return Label(condition) if quantity == "power" else Label(condition, part=quantity)


def _column(condition: str, suffix: str, name: str, unit: str = "", in_decibels: bool = False) -> Measure:
    return only_compared(_label(condition, name), column(suffix, name, unit, rows_of(condition)), in_decibels)


def _decibels(condition: str, quantity: str, settings: Spectrum, result: Result) -> LabelledArray | None:
    """Read a condition's mean dB: at each frequency for `power`, or else over a band that is whole."""
    values = column("spectrum", "decibels", "dB", rows_of(condition))(result)
    if values is None or quantity == "power":
        return values
    return band_mean(result, values, quantity, settings)
