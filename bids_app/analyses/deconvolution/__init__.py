"""Separates overlapping responses with one linear model of the continuous signal."""

from bids_app.analyses.deconvolution import group, participant, report
from bids_app.analyses.deconvolution.settings import Deconvolution
from bids_app.analyses.method import Method

METHOD = Method(
    "Deconvolved responses",
    Deconvolution,
    participant.run,
    group.measures,
    report.items,
    report.describe,
    group.outputs,
    group.with_the_same_reference_levels,
    participant.preview,
)
