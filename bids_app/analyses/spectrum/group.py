"""The measures of `spectrum`, and the group's tables."""

from dataclasses import replace

from bids_app.analyses.spectrum.outputs import (
    BANDS,
    SpectrumDetails,
    alpha_table,
    read_spectrum,
    spectrum_tables,
)
from bids_app.analyses.spectrum.settings import Spectrum
from bids_app.derivatives.result import Result
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, Scale, column, only_compared, single_value

_POWER = only_compared("power", read_spectrum, Scale.DECIBELS)
_PEAK = only_compared("peak_frequency", column("summary", "peak_frequency", "Hz"))


def measures(cohort: Cohort, settings: Spectrum) -> list[Measure]:
    bands = [only_compared(band, column("summary", band, ""), Scale.DECIBELS) for band in BANDS]
    alpha = [
        only_compared(n, single_value("alpha", n, "Hz")) for n in ("peak_frequency", "centre_of_gravity")
    ]
    return [_POWER, *bands, _PEAK, *alpha]


def outputs(averages: Averages, settings: Spectrum) -> Result:
    cohort = averages.cohort
    details = replace(SpectrumDetails.of(cohort.first), windows=None)
    power = cohort.stack_of(_POWER)
    density = 10 ** (power.mean()[:, :, 0] / 10)
    peaks = cohort.stack_of(_PEAK).mean().ravel()
    tables = spectrum_tables(cohort.channels, power.frequencies, density, details.unit, peaks)
    return averages.result(tables | {"alpha": alpha_table(cohort.pooled("alpha"))}, details)
