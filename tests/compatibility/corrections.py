"""The results that differ from the release's on purpose, because the release had them wrong."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

from tests.compatibility.comparing import Difference


@dataclass(frozen=True)
class Correction:
    file: str
    """A pattern for the file's path in the output folder."""
    parts: tuple[str, ...]
    """Patterns for the column, curve, map, array or key; in a table of tests, `name, variant: column`."""
    reason: str

    def explains(self, difference: Difference) -> bool:
        is_named = any(fnmatchcase(difference.part, part) for part in self.parts)
        return is_named and fnmatchcase(difference.file, self.file)


CORRECTIONS: list[Correction] = []


def unexplained(differences: list[Difference]) -> list[Difference]:
    return [found for found in differences if not any(c.explains(found) for c in CORRECTIONS)]
