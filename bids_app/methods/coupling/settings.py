"""The keys of a `coupling` analysis."""

from typing import Annotated, ClassVar

from pydantic import Field

from bids_app.methods.segments import SegmentAnalysis
from bids_app.settings import Band, Positive

Frequencies = Annotated[tuple[Positive | Band, ...], Field(min_length=1, max_length=100)]


class Coupling(SegmentAnalysis):
    phase: Frequencies | None = None
    """The slow frequencies, each a centre or a band such as [13, 30]; by default a comodulogram's."""
    amplitude: Frequencies | None = None
    """The fast frequencies, in the same form."""
    surrogates: Annotated[int, Field(strict=True, ge=0, le=10_000)] = 200
    """How many surrogates give `z` and test one participant; 0 for neither."""

    shuffles_trials: ClassVar[bool] = True
