"""Relates pre-stimulus alpha power and frequency to perceptual sensitivity (London et al., 2022)."""

from bids_app.methods.method import Method
from bids_app.methods.sensitivity import group, participant, planned, report
from bids_app.methods.sensitivity.settings import Sensitivity

METHOD = Method(
    "Alpha and perceptual sensitivity",
    Sensitivity,
    participant.run,
    group.measures,
    report.items,
    report.describe,
    group.outputs,
    group.with_a_usable_jnd,
    conditions=planned.conditions,
)
