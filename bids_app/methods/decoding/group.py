"""The group level of `decoding`, which tests the participants' scores against chance."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure
from bids_app.methods.decoding import outputs as stored
from bids_app.methods.decoding.causes import warn_of_other_causes
from bids_app.methods.decoding.outputs import CONFOUNDS, REPEATS, DecodingDetails
from bids_app.methods.decoding.settings import Decoding
from bids_app.results import Label, LabelledArray, Result


def comparable(cohort: Cohort, settings: Decoding) -> Cohort:
    """Keep those with the usual classes. Leave out those whose design is confounded, unless all are."""
    cohort = cohort.majority(
        lambda result: ", ".join(DecodingDetails.of(result).classes) or "a number", "kind of outcome"
    )
    sound = cohort.only(lambda result: not _is_confounded(result))
    if not sound.members:
        cohort.notes.add("decoding.all-confounded")
        return cohort
    confounded = cohort.only(_is_confounded).participants
    if confounded:
        cohort.notes.add("decoding.confounded-left-out", len(confounded), participants=confounded)
    cyclic = sound.only(lambda result: DecodingDetails.of(result).why_no_test == REPEATS).participants
    if cyclic:
        cohort.notes.add("decoding.fixed-cycle", participants=cyclic)
    warn_of_other_causes(sound)
    return sound


def measures(cohort: Cohort, settings: Decoding) -> Iterator[Measure]:
    """Offer the scores, of which only one above chance counts, and the patterns, which are only averaged."""
    is_testable = not _is_confounded(cohort.first)
    chance = DecodingDetails.of(cohort.first).chance
    for label in cohort.names(lambda result: result.labelled):
        if label.quantity == stored.PATTERN:
            yield Measure(label, null=None, compared=False)
        else:
            yield Measure(
                label, null=chance if is_testable else None, tail=1, tested_as=partial(_tested, label)
            )


def outputs(averages: Averages, settings: Decoding) -> Result:
    """Add each participant's summary, and the confusions of all their trials."""
    cohort = averages.cohort
    each = [DecodingDetails.of(result) for _, result in cohort.results()]
    details = replace(
        each[0],
        counts=np.sum([person.counts for person in each], axis=0).astype(int).tolist(),
        removed=cohort.names(lambda result: DecodingDetails.of(result).removed),
        eyes=cohort.names(lambda result: DecodingDetails.of(result).eyes),
        why_no_test=each[0].why_no_test if _is_confounded(cohort.first) else "",
    )
    tables = stored.tables(summary=cohort.pooled("summary"))
    if details.classes:
        tables |= stored.tables(confusions=stored.confusions(cohort.pooled("confusions"), details.classes))
    return averages.result(tables, details)


def _tested(label: Label, result: Result) -> LabelledArray | None:
    """Return a score as the group tests it, which is without the trace that removing an overlap leaves."""
    scores, apart = result.labelled.get(label), result.arrays.get(stored.apart_name(label))
    if scores is None or apart is None:
        return scores
    return replace(scores, data=np.reshape(np.asarray(apart), scores.data.shape))


def _is_confounded(result: Result) -> bool:
    return DecodingDetails.of(result).why_no_test in CONFOUNDS
