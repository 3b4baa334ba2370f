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


def _of(analyses: str, reason: str, **parts_by_ending: tuple[str, ...]) -> list[Correction]:
    """analyses: the names that the cases give one method's analyses. An ending is a file's suffix."""
    return [
        Correction(f"*_desc-{name}_{ending}.*", parts, reason)
        for name in analyses.split()
        for ending, parts in parts_by_ending.items()
    ]


_CLUSTERS = {"clusters": ("*, calibrated: *", "/*/Format"), "arrays": ("significant/*",)}
_SENSITIVITY_TESTS = "asymmetry_frequency frequency_*controlled power_around_peak power_frequency"

CORRECTIONS = [
    *_of("tf", "Percent change and coherence are skewed, so that clusters came too often.", **_CLUSTERS),
    *_of("alpha broadband", "A cluster of power must now hold in dB too, for the same reason.", **_CLUSTERS),
    *_of(
        "percept speed outcome",
        "power_rise took an evoked response for a rise, and phase_population had almost no power.",
        tests=("power_rise, calibrated: *",),
        clusters=("phase_population, calibrated: *",),
        arrays=("significant/*",),
    ),
    *_of(
        "speech tracking",
        "Participants who hear the same sounds are not independent.",
        tests=("accuracy*, calibrated: p", "decoding, calibrated: p", "coherence, calibrated: *"),
        summary=("p",),
        **_CLUSTERS,
    ),
    *_of(
        "order",
        "A change in alpha power alone passed for one in frequency.",
        tests=(*(f"{test}, calibrated: *" for test in _SENSITIVITY_TESTS.split()), "/df/Format"),
    ),
    Correction(
        "*task-words_desc-broadband_*",
        ("r2", "/Contents", "/Details/responses", "/Details/tested"),
        "The automatic terms pooled the conditions. The model now has them too, which lengthens these lists.",
    ),
]


def unexplained(differences: list[Difference]) -> list[Difference]:
    return [found for found in differences if not any(c.explains(found) for c in CORRECTIONS)]
