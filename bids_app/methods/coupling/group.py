"""The measures of `coupling`, and the warnings that must go with the group's results."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.design import Design
from bids_app.group.measures import Measure
from bids_app.methods import imbalance
from bids_app.methods.coupling import outputs
from bids_app.methods.coupling.outputs import CouplingDetails, conditions_of
from bids_app.methods.coupling.settings import Coupling
from bids_app.results import Label, Quantity, Result, Table
from bids_app.settings import Contrasts

_COMMON = 0.2  # A cause is also named where this share of all strongest points has it, significant or not.


def measures(cohort: Cohort, settings: Coupling) -> Iterator[Measure]:
    """Yield the index of each condition and contrast, which is tested as its unbiased square.

    With less data that square is more skewed, and so seems lower, whereas the index is higher. A difference
    must hold in both.
    """
    conditions = cohort.names(conditions_of)
    for name in [*conditions, *_contrasts(cohort)]:
        label, unbiased = Label(name), Measure(Label(name, Quantity.UNBIASED)).read
        yield Measure(
            label, tail=int(name in conditions), tested_as=unbiased, second_scale=Measure(label).read
        )


def group_outputs(averages: Averages, settings: Coupling) -> Result:
    """Return the group's result with its table of flagged channels, and warn of unequal conditions."""
    cohort, contrasts = averages.cohort, _contrasts(averages.cohort)
    imbalance.warn_of_group_contrasts(cohort, contrasts)
    columns = {"participant": "The participant.", "session": "The session."} | outputs.SUMMARY_COLUMNS
    columns["group_channel"] = "The group's channel, or region, in which the channel lies."
    flags = _warn_of_other_causes(cohort)
    about = "The participants' strongest points whose coupling may have another cause."
    first = CouplingDetails.of(cohort.first)
    details = CouplingDetails(
        cohort.names(conditions_of), contrasts, first.seconds, first.phase_bands, first.amplitude_widths
    )
    return averages.result({"flags": Table(flags, about, columns)}, details)


def check_design(design: Design, settings: Coupling) -> None:
    """Warn of what could pass for an effect in a comparison."""
    imbalance.check_design(design, settings)
    _warn_of_other_causes(design.cohort)


def _warn_of_other_causes(cohort: Cohort) -> pd.DataFrame:
    """Name the participants whose coupling may have another cause, and return their rows."""
    summary = cohort.pooled("summary").assign(group_channel=_group_channels(cohort))
    kept = pd.Series(False, summary.index)
    for cause in outputs.CAUSES:
        is_named = summary["note"].fillna("").astype(str).str.contains(cause)
        # The group may find what is too weak to be significant in any one person.
        rows = summary[is_named] if is_named.mean() >= _COMMON else outputs.flagged(summary, cause)
        kept[rows.index] = True
        if len(rows):
            people, channels = rows["participant"].unique().tolist(), rows["channel"].value_counts().index
            cohort.notes.add(
                "coupling.other-cause-in-group", cause=cause, people=people, channels=list(channels)
            )
    return summary[kept].reset_index(drop=True)


def _group_channels(cohort: Cohort) -> list[str]:
    """Name the group's channel of each row of the pooled summaries."""
    names, channels = [], cohort.channels
    for _, result in cohort.results():
        of_result = np.full(len(result.channels), "n/a", object)
        for index, name in enumerate(channels):
            of_result[cohort.rows_at(result, index)] = name
        names += of_result.tolist() * len(conditions_of(result))
    return names


def _contrasts(cohort: Cohort) -> Contrasts:
    contrasts: Contrasts = {}
    for _, result in cohort.results():
        contrasts |= CouplingDetails.of(result).contrasts
    return contrasts
