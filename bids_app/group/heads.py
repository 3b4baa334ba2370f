"""Keeps with a group's sources which head model each participant had."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.dataset.tables import MISSING
from bids_app.group.cohort import Cohort
from bids_app.results import Result, Table
from bids_app.results.columns import SHARED_COLUMNS
from bids_app.sources.details import SourceDetails

_COLUMNS = SHARED_COLUMNS | {
    "head": "Whose head the model was: the template's, or the participant's own.",
    "electrodes": "How many electrodes contribute, which interpolated ones do not.",
    "rank": "How many independent signals the cleaning left.",
    "distance": "The electrodes' median distance from the model's scalp, in mm.",
}
_OF_EVERYBODY = ("source_components", "source_regularization", "source_conductivities")


def with_heads(result: Result, cohort: Cohort) -> Result:
    """Add the table of the participants' head models and what those share, if they have any."""
    rows, shared = [], {}
    for label, member in cohort.results():
        if "source_head" not in member.details:
            continue
        model = SourceDetails.of(member)
        session = member.provenance and member.provenance.key.session
        row = {"participant": f"sub-{label}", "session": session or MISSING, "head": model.source_head}
        sizes = {"electrodes": model.source_electrodes, "rank": model.source_rank}
        rows.append(row | sizes | {"distance": np.median(model.cap_distances)})
        shared = {key: member.details[key] for key in _OF_EVERYBODY}
    if not rows:
        return result
    table = Table(pd.DataFrame(rows), "The head model behind each participant's sources.", _COLUMNS)
    return replace(result, tables={**result.tables, "heads": table}, details={**result.details, **shared})
