"""The measures of `connectivity`. The group averages the usual metric, and tests its unbiased form."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.dataset.events import in_order
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.design import Design
from bids_app.group.measures import Contrast, Measure, Saved
from bids_app.methods import imbalance
from bids_app.methods.connectivity.outputs import ConnectivityDetails, group_pair_table, pair_rows, unbiased
from bids_app.methods.connectivity.settings import Connectivity
from bids_app.methods.contrasts import configured_or_pairwise
from bids_app.results import Label, Notes, Result
from bids_app.results.confounds import CAUSES
from bids_app.settings import Contrasts

_LIKE_LENGTHS = 1.05
_SHARED_CAUSES = ("connectivity.volume", "connectivity.shared", "connectivity.spikes", "connectivity.evoked")


def measures(cohort: Cohort, settings: Connectivity) -> Iterator[Measure]:
    """Yield each condition and contrast in the usual metric, and in the unbiased form that is tested."""
    for name in _conditions(cohort):
        yield Measure(Label(name), tail=1, tested_as=Measure(unbiased(name)).read)
        yield Measure(unbiased(name), null=None, saved=Saved.MEAN, compared=False)
    for name, weights in _contrasts(cohort, settings, cohort.notes).items():
        usual = Contrast(list(weights.values()), [Measure(Label(part)) for part in weights])
        tested = Contrast(list(weights.values()), [Measure(unbiased(part)) for part in weights])
        yield Measure(Label(name), usual, tested_as=tested)
        yield Measure(unbiased(name), tested, null=None, saved=Saved.MEAN, compared=False)


def outputs(averages: Averages, settings: Connectivity) -> Result:
    """Return the group's result, and warn of contrasts whose conditions differ in power or length."""
    cohort = averages.cohort
    contrasts = _contrasts(cohort, settings, Notes())
    imbalance.warn_of_group_contrasts(cohort, contrasts)
    _warn_of_other_causes(cohort)
    measured = cohort.names(lambda result: ConnectivityDetails.of(result).bands)
    details = replace(
        ConnectivityDetails.of(cohort.first),
        conditions=_conditions(cohort),
        contrasts=dict(contrasts),
        bands={name: list(edges) for name, edges in settings.bands.items() if name in measured},
        confounded=None,
    )
    if cohort.has_contacts:  # one patient's contacts are none of the group's regions
        details = replace(details, seeds=None)
    rows = []
    for name in [*details.conditions, *contrasts]:
        if Label(name) in averages.labelled:
            rows.append(_mean_links(averages, name, list(contrasts.get(name, [name]))))
    return averages.result({"pairs": group_pair_table(rows)} if rows else {}, details)


def _mean_links(averages: Averages, name: str, conditions: list[str]) -> pd.DataFrame:
    """Tabulate the group's mean of a term, which those participants have who have all its conditions."""
    links = averages.labelled[Label(name)]
    is_known = [np.isfinite(averages.cohort.stack_of(Measure(Label(part))).data) for part in conditions]
    return pair_rows(
        name,
        links,
        value=links.data,
        unbiased=averages.labelled[unbiased(name)].data,
        p_corrected=averages.clusters.listed_p(Label(name), links.data.shape),
        n=np.all(is_known, axis=0).sum(axis=0),
    )


def check_design(design: Design, settings: Connectivity) -> None:
    """Warn of what else could explain a comparison's effects."""
    imbalance.check_design(design, settings)
    _warn_of_other_causes(design.cohort)


def _warn_of_other_causes(cohort: Cohort) -> None:
    """Repeat the participants' warnings of a cause that they may share, and so bring to the group."""
    people: dict[str, list[str]] = {}
    for label, result in cohort.results():
        for note in result.provenance.notes if result.provenance else ():
            if note.code in CAUSES and note.code.startswith(_SHARED_CAUSES):
                people.setdefault(CAUSES[note.code], []).append(f"sub-{label}")
    for cause, names in people.items():
        cohort.notes.add("connectivity.other-cause-in-group", cause=cause, people=list(dict.fromkeys(names)))


def warn_of_unlike_results(cohort: Cohort, settings: Connectivity) -> Cohort:
    """Warn if the results differ in the length of their segments, or in the bands that they have."""
    details = [(f"sub-{label}", ConnectivityDetails.of(result)) for label, result in cohort.results()]
    longest = max((one.seconds for _, one in details), default=0.0)
    shorter = [
        f"{who} ({one.seconds:.2g} s)" for who, one in details if one.seconds < longest / _LIKE_LENGTHS
    ]
    if shorter:
        cohort.notes.add("connectivity.unlike-segments", longest=longest, names=list(dict.fromkeys(shorter)))
    for band in cohort.names(lambda result: ConnectivityDetails.of(result).bands):
        lacking = [who for who, one in details if band not in one.bands]
        if lacking:
            cohort.notes.add("connectivity.some-lack-band", band=band, names=list(dict.fromkeys(lacking)))
    return cohort


def _conditions(cohort: Cohort) -> list[str]:
    return cohort.names(lambda result: ConnectivityDetails.of(result).conditions)


def _contrasts(cohort: Cohort, settings: Connectivity, notes: Notes) -> Contrasts:
    return configured_or_pairwise(settings.contrasts, in_order(_conditions(cohort)), notes)
