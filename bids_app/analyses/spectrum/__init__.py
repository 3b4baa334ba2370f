"""Power spectra, and the individual alpha frequency."""

from bids_app.analyses.method import Method
from bids_app.analyses.spectrum import group, participant, report
from bids_app.analyses.spectrum.settings import Spectrum

METHOD = Method(
    "Spectrum and alpha peak", Spectrum, participant.run, group.run, report.items, report.describe
)
