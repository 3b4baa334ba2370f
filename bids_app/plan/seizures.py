"""Keeps the marks of seizures out of the terms, and asks whether they give the onsets."""

import numpy as np

from bids_app.dataset.seizures import AFTERMATH, join_marks, marked_events, names_seizure
from bids_app.errors import listing
from bids_app.numerics.arrays import Bool
from bids_app.plan.proposal import Proposal, Question
from bids_app.plan.survey import Survey


def marks_seizures(survey: Survey, column: str, label: str, rows: Bool) -> bool:
    """Return whether a label names a seizure, and comes too seldom to be a stimulus."""
    if not names_seizure(survey.meaning(column, label), names_seizure(survey.task)):
        return False
    gaps = survey.gaps(rows & survey.having(column, [label]))
    return not np.isfinite(gaps).any() or bool(np.nanmedian(gaps) >= AFTERMATH)


def ask_about_seizures(survey: Survey, proposal: Proposal) -> None:
    """Say which marks the analysis `seizure` takes for onsets. Each unit's marks decide whether it runs."""
    glossary = {column: survey.described_levels(column) for column in survey.columns}
    labels: dict[str, None] = {}
    for run in np.unique(survey.events.run):
        marks = marked_events(survey.events[survey.events.run == run], names_seizure(survey.task), glossary)
        labels |= {seizure.label: None for seizure in join_marks(list(marks)) if seizure.has_onset}
    if labels:
        proposal.remarks.add("plan.seizures", labels=list(labels))
        text = f"Do seizures begin at {listing(list(labels), 3)}?"
        proposal.questions.append(
            Question(text, "If not, name the onsets as events of the analysis seizure.")
        )
