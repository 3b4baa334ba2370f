"""Auditory, visual and interaction responses from jittered audiovisual trials (Metzger et al., 2020)."""

from bids_app.methods.method import Method
from bids_app.methods.multisensory import conditions, group, participant, report
from bids_app.methods.multisensory.settings import Multisensory

METHOD = Method(
    "Multisensory deconvolution",
    Multisensory,
    participant.run,
    group.measures,
    report.items,
    report.describe,
    group.outputs,
    group.with_selected_contacts,
    participant.preview,
    conditions=conditions.conditions,
    selects_contacts=True,
)
