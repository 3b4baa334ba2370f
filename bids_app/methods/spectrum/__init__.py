"""Power spectra, and the individual alpha frequency."""

from bids_app.methods.method import Method
from bids_app.methods.spectrum import group, participant, report
from bids_app.methods.spectrum.settings import Spectrum

METHOD = Method(
    "Spectrum and alpha peak",
    Spectrum,
    participant.run,
    group.measures,
    report.items,
    report.describe,
    group.outputs,
    preview=participant.preview,
)
