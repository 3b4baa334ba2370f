"""Opens results of format 1, which stored only the names of their arrays and tests.

This is the one place that reads a `Label` back from a name. Such a result has no points for its clusters, so
a report gives their extent from the table.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from bids_app.results import Label, LabelledArray, Quantity, Result, at_channels
from bids_app.results.clusters import ClusterDetails
from bids_app.results.comparisons import ComparisonDetails, level_name
from bids_app.results.labelled import SPECTRUM
from bids_app.results.labels import Effect
from bids_app.results.result import OnDemand, Unread


def from_format_1(result: Result, arrays: Mapping[str, Unread]) -> Result:
    """Return a result with labels for its curves and maps, which come by name, and for its tests."""
    terms = {*result.details.get("responses", ()), *(result.details.get("conditions") or ())}
    terms.update(result.table("contrasts").get("contrast", ()))
    for outcome in result.details.get("outcomes", ()):
        terms.update(f"{signal}:{outcome}" for signal in ("trace", "broadband", "power"))
    comparison = ComparisonDetails.of(result) if "kinds" in result.details else None
    labels, entries = {}, _spectra_of_contrasts(result)
    if comparison:
        labels = _comparison_labels(comparison, terms)
        entries = _compared_spectra(result, comparison, terms)
    for name, unread in arrays.items():
        entries[labels.get(name) or _parse(name, terms)] = unread
    details = dict(result.details)
    if "clusters" in result.tables:
        tests = ClusterDetails.of(result)
        details["labels"] = {}
        for name in (*tests.tested, *(tests.untestable or ())):
            measure = _parse(name, terms, may_have_part=name not in arrays and not comparison)
            own_baseline = replace(measure, quantity=measure.quantity or Quantity.OWN_BASELINE)
            described = own_baseline if own_baseline in entries else measure
            if comparison:
                described = replace(measure, effect=comparison.effect)
            details["labels"][name] = {"measure": measure.stored(), "describes": described.stored()}
    return replace(result, labelled=OnDemand(entries), details=details)


def _parse(name: str, terms: set[str], may_have_part: bool = False) -> Label:
    """Take the known endings off a name. terms: the names that are known to have none."""
    if name in terms:
        return Label(name)
    if name.endswith(" (se)"):
        return _parse(name.removesuffix(" (se)"), terms).error
    for quantity in Quantity:
        if quantity and name.endswith(f" ({quantity})"):
            return Label(name.removesuffix(f" ({quantity})"), quantity)
    term, _, part = name.rpartition("@")
    return Label(term, part=part) if term and may_have_part else Label(name)


def _comparison_labels(details: ComparisonDetails, terms: set[str]) -> dict[str, Label]:
    labels = []
    for name in details.kinds:
        measure = _parse(name, terms)
        labels += [replace(measure, level=str(cell)) for cell in details.cells]
        labels += [replace(measure, effect=effect) for effect in Effect]
    labels += [label.error for label in labels]
    return {str(label): label for label in labels}


def _compared_spectra(result: Result, details: ComparisonDetails, terms: set[str]) -> dict[Label, Unread]:
    """Offer the spectra of a comparison, which only its table held, as labelled arrays."""
    if "spectrum" not in result.tables:
        return {}
    table, entries = result.table("spectrum"), {}
    labels = {}
    for label in _comparison_labels(details, terms).values():
        labels[str(replace(label, level="", effect="")), level_name(label)] = label
    for key, rows in table.groupby(["measure", "level"], sort=False):
        entries[labels[key]] = Unread(SPECTRUM, partial(_spectrum, result, rows, "mean"))
        if labels[key].effect not in (Effect.T, Effect.F):
            entries[labels[key].error] = Unread(SPECTRUM, partial(_spectrum, result, rows, "se"))
    return entries


def _spectra_of_contrasts(result: Result) -> dict[Label, Unread]:
    """Offer the contrasts of spectra, which only a participant's or the group's table held."""
    entries = {}
    for suffix, key, column in (("contrasts", "contrast", "decibels"), ("means", "measure", "mean")):
        table = result.table(suffix)
        if {key, column, "frequency"} <= set(table):
            for name, rows in table.dropna(subset="frequency").groupby(key, sort=False):
                entries[Label(name)] = Unread(SPECTRUM, partial(_spectrum, result, rows, column))
    return entries


def _spectrum(result: Result, rows: pd.DataFrame, column: str) -> LabelledArray:
    frequencies, first = rows["frequency"].unique(), rows.iloc[0]
    unit = first.get("unit", "dB")
    data = rows[column].to_numpy().reshape(-1, len(frequencies))
    return at_channels(data, result.sensors, unit, int(first.get("n", 0)), frequencies=frequencies)
