"""The keys of a `connectivity` analysis."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from bids_app.inference.settings import Flips
from bids_app.methods.segments import SegmentAnalysis
from bids_app.methods.spectrum.settings import BANDS, BandName
from bids_app.results.pairs import JOINER
from bids_app.settings import Band, Texts

Metric = Literal["wpli", "coherence", "imaginary", "plv", "envelope"]


class Connectivity(SegmentAnalysis):
    metric: Metric = "wpli"
    """The debiased squared "wpli", or "coherence", its "imaginary" part, "plv", or "envelope" correlation."""
    seeds: Texts | None = None
    """Channels or regions, each of whose channels is paired with every other; by default all pairs."""
    pairs: Annotated[tuple[tuple[str, str], ...], Field(min_length=1)] | None = None
    """The pairs of channels or regions, each as "F3 ~ P3" or ["F3", "P3"], in place of `seeds`."""
    segment: Annotated[float, Field(strict=True, ge=0.25, le=60)] | None = None
    """The length of the segments: by default 2 s, and for "envelope" 10 s."""
    bands: Annotated[dict[BandName, Band], Field(min_length=1, max_length=30)] = BANDS
    """The bands, each from its first frequency up to but without its second."""
    subtract_evoked: StrictBool = True
    """With a `window`, take each condition's evoked response out of its trials first."""
    flips: Flips = 1000
    """How many sign flips test one participant's links and contrasts; 0 for no such tests."""

    @field_validator("pairs", mode="before")
    @classmethod
    def _pairs_have_two_ends(cls, pairs: object) -> object:
        if not isinstance(pairs, list | tuple | str):
            return pairs
        split = []
        for pair in [pairs] if isinstance(pairs, str) else pairs:
            ends = [end.strip() for end in pair.split(JOINER.strip())] if isinstance(pair, str) else pair
            if isinstance(ends, list | tuple) and (len(ends) != 2 or not all(ends)):
                raise ValueError('each pair needs two ends. Write pairs = ["F3 ~ P3"] or [["F3", "P3"]].')
            split.append(ends)
        return split

    @model_validator(mode="after")
    def _pairs_are_named_once(self) -> Self:
        if self.seeds and self.pairs:
            raise ValueError("seeds and pairs both choose the pairs. Remove one.")
        return self

    @model_validator(mode="after")
    def _with_bands_of_measures(self) -> Self:
        bands = dict(self.bands)
        for measure in self.measures.values():
            if measure.band and measure.band not in bands.values():
                bands["{:g}_{:g}Hz".format(*measure.band).replace(".", "p")] = measure.band
        object.__setattr__(self, "bands", bands)
        return self

    @property
    def seconds(self) -> float:
        """Return the length of a segment, unless the usable stretches turn out to be shorter."""
        seconds = self.segment or (10.0 if self.metric == "envelope" else 2.0)
        return min(seconds, self.window[1] - self.window[0]) if self.window else seconds

    def insists_on(self, band: str) -> bool:
        """Return whether the user named a band, in `bands` or in a measure, so that it may not be dropped."""
        is_default = band in BANDS and BANDS.items() <= self.bands.items()
        return not is_default or any(measure.band == self.bands[band] for measure in self.measures.values())

    def named_regions(self) -> list[str]:
        names = list(self.seeds or ())
        for pair in self.pairs or ():
            names += pair
        return names
