"""Refuses `space = "sources"` where it cannot succeed, before any sample is read."""

from bids_app.errors import Unsupported, UsageError
from bids_app.methods.outline import Outline
from bids_app.methods.settings import Analysis
from bids_app.preprocess.sources import USE_SENSORS, check_electrodes
from bids_app.results import Notes


def check_space(outline: Outline, analysis: Analysis, notes: Notes) -> None:
    """Refuse sources of contacts, of a Laplacian, and of a cap with too few placed electrodes."""
    if analysis.space == "sensors":
        return
    file = outline.task_data.unit.runs[0].path
    if analysis.no_sources:
        raise UsageError(
            f"{analysis.method} cannot be run on sources: it {analysis.no_sources}.", USE_SENSORS
        )
    if outline.task_data.intracranial:
        cause = "sources are estimated from scalp EEG, and this recording is intracranial."
        raise Unsupported(cause, 'Set datatype = "eeg" in this analysis, or remove space = "sources".', file)
    reference = analysis.preprocess.reference
    if reference in ("laplacian", "bipolar"):
        cause = (
            f'sources are estimated from voltage against one reference, not from reference = "{reference}".'
        )
        raise UsageError(cause, 'Set preprocess = { reference = "average" } in this analysis.')
    check_electrodes(outline.inventory, notes, file)
