"""The measures of `multisensory`, and the group's tables."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, column, only_compared
from bids_app.methods.multisensory.outputs import ModelDetails, peak_rows, selected, tables_of
from bids_app.methods.multisensory.settings import Multisensory
from bids_app.methods.multisensory.statistics import group_tests
from bids_app.numerics.regression.interaction import KERNELS
from bids_app.results.columns import CALIBRATED, PUBLISHED
from bids_app.results.labels import Quantity
from bids_app.results.result import Result


def with_selected_contacts(cohort: Cohort, settings: Multisensory) -> Cohort:
    """If nobody has a selected contact, all contacts are shown."""
    warning = "These participants have no selected contact, so the tests leave them out"
    responding = cohort.only(lambda result: bool(selected(result).any()), warning)
    if not responding.members:
        return cohort
    return responding.mapped(lambda result: result.at_channels(selected(result)))


def measures(cohort: Cohort, settings: Multisensory) -> Iterator[Measure]:
    """The paper tests the contacts' amplitudes, so the curves are only averaged."""
    for name in _curve_names(cohort):
        yield Measure(name, null=None, compared=name in KERNELS)
    unit = ModelDetails.of(cohort.first).unit
    calibrated = {"variant": CALIBRATED}
    for name in KERNELS:
        p = column("summary", "interaction_p", "1", calibrated) if name == "interaction" else None
        amplitude = only_compared(name, column("summary", name, unit, calibrated))
        yield replace(amplitude, is_response=True, contact_p=p)


def outputs(averages: Averages, settings: Multisensory) -> Result:
    everyone, cohort = averages.everyone, averages.cohort
    rows = {"summary": everyone.pooled_with_positions("summary")}
    for suffix in ("responses", "design", "reports"):
        if suffix in everyone.first.tables:
            rows[suffix] = everyone.pooled(suffix)
    contacts, cells = rows["summary"].query("selected"), rows["responses"]
    tests = group_tests(contacts, cells, CALIBRATED) + group_tests(contacts, cells, PUBLISHED)

    arrays = {}
    for name in _curve_names(cohort):
        arrays[f"contacts/{name}"] = cohort.each_channel(name, averages.curves[name].times)
    n_shown = None if len(contacts) else 0
    rows["peaks"] = peak_rows(averages.curves, lambda name: arrays[f"contacts/{name}"][:n_shown])
    sizes = [sum(len(result.channels) for result in sessions) for sessions in cohort.members.values()]
    arrays["contacts/owner"] = np.repeat(np.arange(len(sizes)), sizes)
    arrays["asynchronies"] = everyone.pooled("trials").query("included")["asynchrony"].dropna().to_numpy()
    details = ModelDetails(ModelDetails.of(everyone.first).unit, participants=list(everyone.members))
    return averages.result(tables_of(rows, details.unit), details, tests, arrays)


def _curve_names(cohort: Cohort) -> list[str]:
    names = cohort.names(lambda result: result.curves)
    return [name for name in names if name not in Quantity.STANDARD_ERROR.among(names)]
