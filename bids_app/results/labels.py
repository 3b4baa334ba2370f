"""What a labelled array is, held in fields, and the one place where its stored name is made from them."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from typing import Any, Self

WHOLE_RECORDING = "all"
"""Is the term of a whole recording's links or comodulogram."""


class Quantity(StrEnum):
    """What our methods store of a term besides its estimate. Another method may use any word."""

    ESTIMATE = ""
    PLAIN_AVERAGE = "average"
    """The event-locked average, which still holds the overlap that a deconvolution removes."""
    MAGNITUDE = "magnitude"
    """The size of an evoked response in a region of the cortex, whatever the direction of its current."""
    OWN_BASELINE = "own baseline"
    """A condition's power against its own baseline and not the pooled one, as a participant's test has it."""
    BASELINE_CORRECTED = "baseline-corrected"
    DENSITY = "density"
    """The spectral density of a condition, or of the whole recording."""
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
    UNBIASED = "unbiased"
    """The square of a connectivity or a coupling, estimated so that the amount of data does not bias it."""
    DECODER = "backward"
    FORWARD_TRANSFORM = "forward transform"


class Effect(StrEnum):
    """What a comparison stores of a measure besides each level's mean."""

    DIFFERENCE = "difference"
    """The first level minus the second."""
    SLOPE = "slope"
    T = "t"
    F = "F"


@dataclass(frozen=True)
class Label:
    """Says what an array is. Its stored name is made from these fields, and is never parsed.

    Parameters
    ----------
    term : str
        The event, condition, coefficient or contrast.
    quantity : str
        What is given of the term, if not its estimate.
    part : str
        The band or the window that the values are limited to.
    level : str
        In a comparison, the level of which this is the mean.
    effect : str
        In a comparison, ``"difference"``, ``"slope"``, ``"t"`` or ``"F"``.
    is_error : bool
        Whether the array holds the standard errors of the one that has the same label otherwise.

    Examples
    --------
    >>> print(Label("face", "ppc", level="patient").error)
    face (ppc) [patient] (se)
    """

    term: str
    quantity: str = ""
    part: str = ""
    level: str = ""
    effect: str = ""
    is_error: bool = False

    def __str__(self) -> str:
        name = self.term
        endings = {"@{}": self.part, " ({})": self.quantity, " [{}]": self.level}
        for form, value in endings.items():
            if value:
                name += form.format(value)
        if self.effect:
            name += f" ({self.effect})"
        return f"{name} (se)" if self.is_error else name

    @property
    def error(self) -> Self:
        """Return the label of this array's standard errors."""
        return replace(self, is_error=True)

    def stored(self) -> dict[str, Any]:
        """Return the fields that are set, for a JSON file."""
        return {key: value for key, value in asdict(self).items() if value or key == "term"}


def stored_names(labels: Iterable[Label]) -> dict[Label, str]:
    """Give each label a name of its own.

    A condition called `face (average)` reads like the plain average of `face`. Of such labels the one with
    the longest term keeps the name, since the user chose it, and the next is called `face (average) #2`.
    """
    names = {label: str(label) for label in labels}
    reserved, taken = set(names.values()), set()
    for label in sorted(names, key=lambda label: (-len(label.term), label.is_error, label.quantity)):
        number = 1
        while names[label] in taken or (number > 1 and names[label] in reserved):
            number += 1
            names[label] = f"{label} #{number}"
        taken.add(names[label])
    return names
