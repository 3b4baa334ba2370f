"""The measures of `spectrum`, and the group's tables."""

from dataclasses import replace

from bids_app.analyses.spectrum.outputs import SpectrumDetails, alpha_table, read_spectrum, spectrum_tables
from bids_app.analyses.spectrum.settings import Spectrum
from bids_app.derivatives.result import Result
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, Saved, Scale, column

_POWER = Measure("power", read_spectrum, Scale.DECIBELS, null=None, saved=Saved.NOTHING)
_PEAK = Measure("peak_frequency", column("summary", "peak_frequency", "Hz"), null=None, saved=Saved.NOTHING)


def measures(cohort: Cohort, settings: Spectrum) -> list[Measure]:
    return [_POWER, _PEAK]


def outputs(averages: Averages, settings: Spectrum) -> Result:
    cohort = averages.cohort
    details = replace(SpectrumDetails.of(cohort.first), windows=None)
    power = cohort.stack_of(_POWER)
    density = 10 ** (power.mean()[:, :, 0] / 10)
    peaks = cohort.stack_of(_PEAK).mean().ravel()
    tables = spectrum_tables(cohort.channels, power.frequencies, density, details.unit, peaks)
    return averages.result(tables | {"alpha": alpha_table(cohort.pooled("alpha"))}, details)
