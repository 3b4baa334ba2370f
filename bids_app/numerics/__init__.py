"""Arrays in, arrays out. The names exported here are public, for people with their own arrays."""

from bids_app.numerics.deconvolution import Fit, deconvolve
from bids_app.numerics.design import Term
from bids_app.numerics.wavelets import morlet_power

__all__ = ["Fit", "Term", "deconvolve", "morlet_power"]
