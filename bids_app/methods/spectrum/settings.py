"""The keys of a `spectrum` analysis."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bids_app.inference.settings import Flips
from bids_app.methods.states import StateAnalysis
from bids_app.settings import Band, Contrasts, Positive

BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}
_OTHER_COLUMNS = ("channel", "condition", "frequency", "power", "peak_frequency", "exponent", "offset", "n")


def _free_name(name: str) -> str:
    if name in _OTHER_COLUMNS or not re.fullmatch(r"\w{1,40}", name):
        raise ValueError(f"'{name[:40]}' cannot name a band's column. Use letters, digits and _.")
    return name


BandName = Annotated[str, AfterValidator(_free_name)]


class Spectrum(StateAnalysis):
    segment: Annotated[float, Field(strict=True, ge=0.25, le=60)] = 4.0
    """The length of Welch's windows, which overlap by half."""
    range: Band = (0.5, 90.0)
    """The frequencies to save, as far as the recording holds them."""
    alpha_band: Band = (7.0, 13.0)
    """Where to look for the alpha peak."""
    min_channels: Annotated[int, Field(strict=True, ge=1)] = 3
    """How many channels must show a peak."""
    bands: Annotated[dict[BandName, Band], Field(max_length=30)] = BANDS
    """The bands of `_summary.tsv`, each from its first frequency up to but without its second."""
    aperiodic_range: Band = (2.0, 40.0)
    """The frequencies to which the aperiodic `exponent` and `offset` are fitted."""
    around: Literal["seizure"] | None = None
    """Compares the time `before` and `after` each seizure's onset. `events` may name the seizures' rows."""
    before: Positive = 60.0
    """With `around`, the seconds before an onset."""
    after: Positive = 30.0
    """With `around`, the seconds after an onset whose seizure has no marked end."""
    contrasts: Contrasts = {}
    """Named sums of conditions in dB; by default every difference among up to six."""
    flips: Flips = 1000
    """How many sign flips test one participant's contrasts; 0 for no such tests."""

    later_keys = (
        *("flips", "bands", "aperiodic_range", "events", "condition", "until", "longest", "contrasts"),
        *("stop", "around", "before", "after"),
    )

    @model_validator(mode="before")
    @classmethod
    def _with_onset_contrast(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("around") and not given.get("contrasts"):
            return given | {"contrasts": {"after - before": {"after": 1.0, "before": -1.0}}}
        return given

    @model_validator(mode="after")
    def _around_stands_alone(self) -> Self:
        if self.around and (self.condition or self.until == "next"):
            raise ValueError("around makes its two conditions itself. Remove condition and until.")
        return self

    @property
    def has_conditions(self) -> bool:
        return super().has_conditions or self.around is not None
