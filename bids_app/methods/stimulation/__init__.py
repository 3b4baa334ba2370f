"""Cortico-cortical evoked potentials (CCEP): the responses to single pulses at every stimulated site."""

from bids_app.methods.method import Method
from bids_app.methods.stimulation import group, participant, planned, report
from bids_app.methods.stimulation.settings import Stimulation

METHOD = Method(
    "Responses to electrical stimulation (CCEP)",
    Stimulation,
    participant.run,
    group.measures,
    report.items,
    report.describe,
    group.outputs,
    preview=participant.preview,
    conditions=planned.conditions,
)
