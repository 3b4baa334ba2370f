"""Names whose data a file holds."""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True, order=True)
class Key:
    """A unit of analysis. An entity that does not apply is empty; a group result has no subject."""

    subject: str = ""
    session: str = ""
    task: str = ""
    acquisition: str = ""
    datatype: str = ""
    comparison: str = ""
    effect: str = ""
    """Names one effect of a comparison that has several, such as `groupXsession`."""

    @property
    def stem(self) -> str:
        """Return the start of a file name, such as `sub-01_task-rest`."""
        named = {"sub": self.subject, "ses": self.session, "task": self.task, "acq": self.acquisition}
        named |= {"comparison": self.comparison, "effect": self.effect}
        return "_".join(f"{entity}-{label}" for entity, label in named.items() if label)

    @property
    def group(self) -> "Key":
        """Return the key of the group result that this unit contributes to."""
        return replace(self, subject="", session="")

    def __str__(self) -> str:
        return f"{self.stem} ({self.datatype})" if self.stem and self.datatype else self.stem or self.datatype


Export = Literal["cleaned", "trials"]
"""These may be saved beside a result, for other programs."""
