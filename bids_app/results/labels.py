"""The names under which the curves and maps that go with a response are stored."""

from collections.abc import Iterable
from enum import Enum


class Quantity(Enum):
    """What a stored curve or map holds. All but the estimate itself are named like `target (se)`."""

    ESTIMATE = ""
    STANDARD_ERROR = "se"
    PLAIN_AVERAGE = "average"
    """The event-locked average, which still holds the overlap that a deconvolution removes."""
    OWN_BASELINE = "own baseline"
    """One condition's power against its own baseline, and not the pooled one. One participant's tests take
    it.
    """
    BASELINE_CORRECTED = "baseline-corrected"
    ITC = "itc"
    """Inter-trial coherence."""
    PPC = "ppc"
    """Pairwise phase consistency."""
    OPPOSITION_SUM = "pos"
    CORRECTED_P = "p"
    PUBLISHED = "published"
    """The estimate by a paper's own procedure."""
    PUBLISHED_P = "published p"
    ADDITIVE = "additive"
    """A kernel of the multisensory model without an interaction."""
    ALONE = "alone"
    """The average of the trials with one modality."""
    DECODER = "backward"
    FORWARD_TRANSFORM = "forward transform"
    DIFFERENCE = "difference"
    """Of a comparison's first level and its second."""
    SLOPE = "slope"
    T = "t"
    F = "F"

    def of(self, response: str) -> str:
        """The stored name of this quantity of a response."""
        return f"{response} ({self.value})" if self.value else response

    def among(self, names: Iterable[str]) -> list[str]:
        """The stored names that hold this quantity."""
        return [name for name in names if name.endswith(self.of(""))]
