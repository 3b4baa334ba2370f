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
    cases: str = ""
    """The names of the only cases in which it applies."""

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
_CLEANED_OTHERWISE = {
    "mental_arithmetic": (
        "sub-02/*task-rest*",
        "sub-12/*task-rest*",
        "sub-14/*task-arithmetic*",
        "group/*.tsv",
    ),
    "motor_fists": ("sub-001/*task-eyesclosed*", "sub-003/*", "group/*desc-spectrum_*"),
}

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
    *_of(
        "av",
        "One person's contacts share their noise, and the p of a few ranks is now exact.",
        tests=("*, calibrated: p", "visual_interaction, published: p"),
    ),
    *_of(
        "erp",
        "A test that could not have rejected has no p. An empty table declared its numbers as text.",
        clusters=("/*/Format", "rest, calibrated: p", "event, calibrated: p"),
    ),
    *_of("tf", "Too few people for a test are now recorded as such.", provenance=("/Details/tested",)),
    Correction(
        "group/*task-words_desc-broadband_provenance.json",
        ("/Notes",),
        "White matter was counted among the regions that too few people have.",
    ),
    Correction("*/ieeg/*", ("channel positions",), "Template coordinates were marked as head coordinates."),
    *(
        Correction(
            f"*task-words_desc-{name}_*",
            ("r2", "/Contents", "/Details/responses", "/Details/tested"),
            "The automatic terms pooled the conditions. The model now has them too, in longer lists.",
        )
        for name in ("broadband", "erp")
    ),
    Correction(
        "*",
        ("cleaning/patterns", "name", "/Details/cleaning/artefacts/*"),
        "The order of the components was left to chance. They are now numbered by size.",
        "dtu_speech mental_arithmetic motor_fists",
    ),
    Correction(
        "*_summary.tsv", ("beta",), "The mean of a part of a band passed for the band's.", "dtu_speech"
    ),
    *(
        Correction(file, ("*",), "Strong alpha was taken for a fault, and eye movements stayed.", case)
        for case, files in _CLEANED_OTHERWISE.items()
        for file in files
    ),
    Correction(
        "*task-fist_desc-[et]*",
        ("*",),
        "Rare kinds of event were left out in some people, which changed their models and baselines.",
        "motor_fists",
    ),
    Correction("*desc-[be]*", ("*",), "The catch trials were left out of the model.", "rave_avspeech"),
    Correction("*desc-tf_*", ("*",), "Intracranial maps ended below high gamma.", "rave_avspeech"),
    Correction("*desc-[et]*", ("file",), "Nameless markers at rest were taken for stimuli.", "resting_alpha"),
    Correction("descriptions.tsv", ("rows",), "The plan has other analyses.", "motor_fists resting_alpha"),
    Correction(
        "sub-*",
        ("power", "cleaning/before"),
        "EEGLAB's samples are scaled in float32, whose last bit shows 60 dB below the spectrum's peak.",
        "resting_alpha",
    ),
]


def unexplained(differences: list[Difference], case: str = "") -> list[Difference]:
    """Of a case of `make compatibility`, or of other data."""
    corrections = [c for c in CORRECTIONS if not c.cases or case in c.cases.split()]
    return [found for found in differences if not any(c.explains(found) for c in corrections)]
