"""The measures of `spectrum`, and the group's tables."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from bids_app.dataset.events import in_order
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Contrast, Measure, Scale, Values, only_compared, single_value
from bids_app.methods.contrasts import configured_or_pairwise
from bids_app.methods.spectrum.outputs import (
    Spectra,
    SpectrumDetails,
    alpha_table,
    conditions_of,
    reader,
    spectrum_tables,
)
from bids_app.methods.spectrum.settings import Spectrum
from bids_app.results.result import Result
from bids_app.settings import Contrasts


def measures(cohort: Cohort, settings: Spectrum) -> Iterator[Measure]:
    """Without conditions they have plain names, such as `alpha`; with them, such as `closed@alpha`."""
    for name in _conditions(cohort):
        yield from _measures_of(name, settings).values()
        for column in ("peak_frequency", "centre_of_gravity"):
            yield only_compared(_named(name, column), partial(_of_participant, name, column))
    for name, weights in _contrasts(cohort, settings).items():
        for quantity in ("power", *settings.bands):
            parts = [Measure(part, partial(_decibels, part, quantity, settings)) for part in weights]
            yield Measure(_named(name, quantity), Contrast(list(weights.values()), parts))


def outputs(averages: Averages, settings: Spectrum) -> Result:
    cohort, spectra = averages.cohort, {}
    conditions = cohort.names(conditions_of)
    details = replace(SpectrumDetails.of(cohort.first), windows=None, conditions=conditions or None)
    for name in _conditions(cohort):
        own = _measures_of(name, settings)
        power, peaks = cohort.stack_of(own["power"]), cohort.stack_of(own["peak_frequency"])
        density = 10 ** (power.mean()[:, :, 0] / 10)
        spectra[name] = Spectra(power.frequencies, density, peaks.mean().ravel(), power.n)
    # Participants who were recorded at a lower rate may have only some of the conditions.
    common = min((own.frequencies for own in spectra.values()), key=len)
    spectra = {
        n: replace(s, frequencies=common, density=s.density[:, : len(common)]) for n, s in spectra.items()
    }
    tables = spectrum_tables(cohort.channels, spectra, {}, details.unit, settings)
    return averages.result(tables | {"alpha": alpha_table(cohort.pooled("alpha"))}, details)


def _conditions(cohort: Cohort) -> list[str | None]:
    return [*cohort.names(conditions_of)] or [None]


def _contrasts(cohort: Cohort, settings: Spectrum) -> Contrasts:
    return configured_or_pairwise(settings.contrasts, in_order(cohort.names(conditions_of)), cohort.notes)


def _named(condition: str | None, quantity: str) -> str:
    if condition is None:
        return quantity
    return condition if quantity == "power" else f"{condition}@{quantity}"


def _measures_of(condition: str | None, settings: Spectrum) -> dict[str, Measure]:
    """Those that have a value at each channel, by quantity."""

    def measure(suffix: str, column: str, scale: Scale, unit: str = "") -> Measure:
        return only_compared(_named(condition, column), reader(suffix, column, condition, unit), scale)

    return {
        "power": measure("spectrum", "power", Scale.DECIBELS),
        **{band: measure("summary", band, Scale.DECIBELS) for band in settings.bands},
        "peak_frequency": measure("summary", "peak_frequency", Scale.LINEAR, "Hz"),
        **{column: measure("summary", column, Scale.LINEAR) for column in ("exponent", "offset")},
    }


def _decibels(condition: str, quantity: str, settings: Spectrum, result: Result) -> Values | None:
    """A condition's mean dB: at each frequency for `power`, or else over a band that is whole."""
    values = reader("spectrum", "decibels", condition, "dB")(result)
    if values is None or quantity == "power":
        return values
    if result.table("summary")[quantity].isna().all():
        return None
    low, high = settings.bands[quantity]
    inside = (values.frequencies >= low) & (values.frequencies < high)
    return Values(values.data[:, inside].mean(axis=1, keepdims=True), "dB", values.trials)


def _of_participant(condition: str | None, column: str, result: Result) -> Values | None:
    table = result.tables["alpha"]
    rows = table.rows if condition is None else table.rows[table.rows["condition"] == condition]
    own = replace(result, tables={"alpha": replace(table, rows=rows)})
    return single_value("alpha", column, "Hz")(own) if len(rows) else None
