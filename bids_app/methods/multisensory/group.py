"""The measures of `multisensory`, and the group's tables."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bids_app.dataset.tables import MISSING
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, Reader, column, only_compared
from bids_app.methods.multisensory.order import asynchrony_follows_time
from bids_app.methods.multisensory.outputs import ModelDetails, peak_rows, selected, tables_of
from bids_app.methods.multisensory.settings import Multisensory
from bids_app.methods.multisensory.statistics import group_tests
from bids_app.numerics.regression.interaction import KERNELS
from bids_app.results import CALIBRATED, PUBLISHED, Axis, Label, LabelledArray, Result
from bids_app.results.axes import CHANNEL, onto_grid
from bids_app.results.statistics import OUTDATED

_CALIBRATED_ROWS = {"variant": CALIBRATED}


def with_selected_contacts(cohort: Cohort, settings: Multisensory) -> Cohort:
    """Keep only the selected contacts or, if nobody has one, all of them."""
    responding = cohort.only(lambda result: bool(selected(result).any()))
    silent = cohort.absent_from(responding)
    if silent:
        cohort.notes.add("multisensory.without-selected-contacts", len(silent), participants=silent)
    if not responding.members:
        return cohort
    return responding.mapped(lambda result: result.at_channels(selected(result)))


def measures(cohort: Cohort, settings: Multisensory) -> Iterator[Measure]:
    """Yield the curves, which are only averaged, and the amplitudes, which the paper tests."""
    for label in cohort.names(lambda result: result.labelled):
        if not label.is_error:
            yield Measure(label, null=None, compared=label.term in KERNELS and not label.quantity)
    unit = ModelDetails.of(cohort.first).unit
    for name in KERNELS:
        amplitude, p = column("summary", name, unit, _CALIBRATED_ROWS), None
        if name == "interaction":
            amplitude = partial(_if_testable, amplitude)
            p = partial(_if_testable, column("summary", "interaction_p", "1", _CALIBRATED_ROWS))
        yield replace(only_compared(Label(name), amplitude), is_response=True, contact_p=p)


def _if_testable(read: Reader, result: Result) -> LabelledArray | None:
    """Read something of the interaction, unless the result says why that has no test."""
    rows = _noting_outdated(result).table("summary")
    reasons = set(rows["note"][rows["variant"] == CALIBRATED].dropna()) - {"", MISSING}
    return None if reasons else read(result)


def outputs(averages: Averages, settings: Multisensory) -> Result:
    """Add the pooled tables, the tests of both variants, and each contact's curves."""
    everyone, cohort = averages.everyone.mapped(_noting_outdated), averages.cohort
    rows = {"summary": everyone.pooled_with_positions("summary")}
    for suffix in ("responses", "design", "reports"):
        if suffix in everyone.first.tables:
            rows[suffix] = everyone.pooled(suffix)
    contacts, cells = rows["summary"].query("selected"), rows["responses"]
    tests = group_tests(contacts, cells, CALIBRATED) + group_tests(contacts, cells, PUBLISHED)

    curves, arrays = {}, {}
    for label, mean in averages.labelled.items():
        if not label.is_error:
            curves[label] = _at_every_contact(cohort, label, mean)
            arrays[f"contacts/{label}"] = curves[label].data
    rows["peaks"] = peak_rows(curves if len(contacts) else {})
    arrays["contacts/owner"] = pd.factorize(cohort.pooled("sensors")["participant"])[0]
    arrays["asynchronies"] = everyone.pooled("trials").query("included")["asynchrony"].dropna().to_numpy()
    details = ModelDetails(ModelDetails.of(everyone.first).unit, participants=list(everyone.members))
    models_time = any(ModelDetails.of(result).models_time for _, result in everyone.results())
    details = replace(details, models_time=models_time)
    return averages.result(tables_of(rows, details.unit), details, tests, arrays)


def _noting_outdated(result: Result) -> Result:
    """Withhold the calibrated interaction of an earlier result whose asynchronies need a model of time."""
    summary = result.table("summary")
    if "note" in summary:
        return result
    trials = result.table("trials").query("included")
    is_unsound = asynchrony_follows_time(trials.assign(heard=trials["modality"] != "visual"))
    withheld = (summary["variant"] == CALIBRATED) & is_unsound
    rows = summary.assign(note=np.where(withheld, OUTDATED, ""))
    rows.loc[withheld, ["interaction_p", "class"]] = np.nan, "n/a"
    return replace(result, tables={**result.tables, "summary": replace(result.tables["summary"], rows=rows)})


def _at_every_contact(cohort: Cohort, label: Label, mean: LabelledArray) -> LabelledArray:
    """Return a curve at everybody's contacts, (all contacts, times), on the times of its group mean."""
    rows = []
    for _, result in cohort.results():
        curve = result.labelled.get(label)
        if curve is None:
            rows.append(np.full((len(result.channels), len(mean.times)), np.nan))
        else:
            rows.append(onto_grid(curve.data, curve.times, mean.times, axis=1))
    data = np.vstack(rows, dtype=float)
    return replace(mean, data=data, axes=(Axis(CHANNEL, range(len(data))), mean.axes[1]))
