"""The results that differ from the latest release's on purpose, because the release had them wrong."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

from tests.compatibility.comparing import Difference

_WHOLE_FILES = {"file", "rows", "columns"}


@dataclass(frozen=True)
class Correction:
    """One corrected result, with the test that holds its right value."""

    file: str
    """A pattern for the file's path in the output folder."""
    parts: tuple[str, ...]
    """The exact names of the columns, curves, maps, arrays or keys, as the check prints them."""
    reason: str
    test: str
    """The test of the right value, as `tests/folder/test_file.py::test_name`."""

    def __post_init__(self) -> None:
        for part in self.parts:
            if "*" in part or part.rpartition(": ")[2] in _WHOLE_FILES:
                raise ValueError(f"A correction must name a column or curve, and '{part}' is none.")

    def explains(self, difference: Difference) -> bool:
        """Say whether this correction accounts for a difference. It never accounts for a lost name."""
        if difference.how == "is gone":
            return False
        return difference.part in self.parts and fnmatchcase(difference.file, self.file)


CORRECTIONS: list[Correction] = []


def unexplained(differences: list[Difference]) -> list[Difference]:
    """Return the differences that no correction accounts for."""
    remaining = []
    for difference in differences:
        if not any(correction.explains(difference) for correction in CORRECTIONS):
            remaining.append(difference)
    return remaining
