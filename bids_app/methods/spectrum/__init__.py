"""Power spectra, and the individual alpha frequency."""

from bids_app.methods.method import Method
from bids_app.methods.spectrum import group, participant, passband, planned, report
from bids_app.methods.spectrum.settings import Spectrum

METHOD = Method(
    "Spectrum and alpha peak",
    Spectrum,
    participant.run,
    group.measures,
    report.items,
    report.describe,
    group.outputs,
    make_comparable=passband.with_one_fit_range,
    preview=participant.preview,
    conditions=planned.conditions,
)
