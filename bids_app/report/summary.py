"""Writes the top of a report: what was analysed, what was found, and what needs attention."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from bids_app.errors import listing
from bids_app.preprocess.quality import cleaning_of
from bids_app.report.attention import Group
from bids_app.report.multiplicity import Tally
from bids_app.report.parts.content import Finding
from bids_app.report.planned.section import planned_results
from bids_app.report.saved import SavedResults
from bids_app.results import ALPHA, counted
from bids_app.results.clusters import SMALLEST_RANKED_P
from bids_app.results.details import participants_of

_USUAL_FLIPS = 1000
_MOST_SECTIONS, _MOST_RESPONSES, _MOST_DESCRIPTIONS = 5, 3, 3


@dataclass(frozen=True)
class Summary:
    analysed: str
    found: str
    leading: list[tuple[int, list[str]]]
    """Each pairs a section's index with its clearest effects, or with a description if no effect leads."""
    attention: str
    tally: Tally


def summarise(results: SavedResults, findings: Sequence[list[Finding]], warnings: list[Group]) -> Summary:
    """Write the sentences at the top of a report, from one list of findings for each section."""
    tally, effects, descriptions = Tally.of(findings), {}, []
    for index, in_section in enumerate(findings):
        leaders = [finding for finding in in_section if tally.leads(index, finding) and not finding.sums_up]
        if leaders:
            effects[index] = ranked(leaders)
        texts = [finding.text for finding in in_section if finding.p is None]
        if texts:
            descriptions.append((index, texts[:1]))
    order = sorted(effects, key=lambda index: _rank(effects[index][0])[:2])[:_MOST_SECTIONS]
    leading = [(index, _clearest(effects[index])) for index in order]

    everything = list(chain.from_iterable(findings))
    sentences = [
        _outcome(everything, tally, "exploratory" if planned_results(results) else "corrected"),
        _correction(tally, None if results.owner else _count_people(results)),
    ]
    untested = [finding.text for finding in everything if np.isnan(finding.p or 0)]
    if untested:
        sentences.append("Some tests could not be run; their sections say why.")
        sentences.append(f"The first says: “{untested[0]}”")
    if leading and tally.n_tests > 1:
        which = "survive" if tally.holm_levels else "pass at that rate"
        sentences.append(f"The clearest effects that {which} follow, and the sections have all.")
    elif descriptions and not leading:
        sentences.append("What follows is a description, and not a finding.")
        leading = descriptions[:_MOST_DESCRIPTIONS]
    found = " ".join(filter(None, sentences))
    return Summary(_analysed(results), found, leading, _attention(warnings, not results.owner), tally)


def ranked(findings: list[Finding]) -> list[Finding]:
    """Return the findings that are effects, the clearest first."""
    return sorted((finding for finding in findings if finding.is_effect), key=_rank)


def _rank(finding: Finding) -> tuple[bool, float, float]:
    """Put a comparison first, since the study was designed for it, and then go by p and weight."""
    weight = -np.inf if finding.sums_up else finding.weight
    return not finding.is_comparison, max(finding.p or 0.0, SMALLEST_RANKED_P), -weight


def _clearest(effects: list[Finding]) -> list[str]:
    """Return each response's first effect and, if there is room, the second ones."""
    subjects = [effect.about or effect.text for effect in effects]
    by_turn = sorted(range(len(effects)), key=lambda place: subjects[:place].count(subjects[place]))
    return [effects[place].text for place in by_turn[:_MOST_RESPONSES]]


def _count_people(results: SavedResults) -> int:
    return len(set().union(*(participants_of(saved.result) for saved in results.analyses)))


def _analysed(results: SavedResults) -> str:
    if not results.analyses:
        return "No analysis has a result."
    keys = [saved.provenance.key for saved in results.analyses]
    kinds = " and ".join(dict.fromkeys("EEG" if key.datatype == "eeg" else "iEEG" for key in keys))
    tasks = list(dict.fromkeys(key.task for key in keys if key.task))
    noun = "task" if len(tasks) == 1 else "tasks"
    where = f" in the {noun} {listing(tasks)}" if tasks else ""
    names = listing(dict.fromkeys(saved.provenance.name for saved in results.analyses))
    if not results.owner:
        compared = listing(dict.fromkeys(saved.provenance.key.comparison for saved in results.comparisons))
        people = counted(_count_people(results), "participant")
        text = f"The {kinds} of {people}{where} was analysed with {names}"
        return f"{text}, and compared by {compared}." if compared else f"{text}."
    cleanings = [(saved.provenance.key, cleaning_of(saved.result)) for saved in results.analyses]
    units = {key: steps for key, steps in cleanings if steps}
    text = f"The {kinds} of sub-{results.owner}{where} was analysed with {names}."
    seconds = sum(steps.seconds for steps in units.values())
    if seconds:
        kept = sum(steps.seconds * steps.kept for steps in units.values()) / seconds
        channels = counted(max(steps.channels for steps in units.values()), "channel")
        length = f"{seconds / 60:.0f} min" if seconds >= 120 else f"{seconds:.0f} s"
        text += f" It has {channels} and lasts {length}, of which cleaning kept {kept:.0%}."
    return text


def _outcome(findings: list[Finding], tally: Tally, kind: str) -> str:
    """Say how many tests of a kind ran, how many passed, and how many chance would pass."""
    if not tally.n_tests:
        return f"No {kind} test was run."
    by_chance = ALPHA * tally.n_tests
    ran = f"{tally.n_tests} {kind} tests ran, of which chance alone would pass {by_chance:g}."
    if tally.n_tests == 1:
        ran = f"One {kind} test ran, which chance alone would pass once in twenty times."
    if not tally.passed:
        return f"No {kind} test found an effect. {ran}"
    effects = counted(sum(finding.sums_up or 1 for finding in findings if finding.is_effect), "effect")
    passed = "It" if tally.n_tests == 1 else len(tally.passed)
    return f"{ran} {passed} passed, with {effects}."


def _correction(tally: Tally, n_people: int | None) -> str:
    """Say what Holm's correction leaves of the tests that passed. n_people: a group's size."""
    if tally.n_tests == 1 or not tally.passed:
        return ""
    correction = "Holm's correction over the whole report"
    if tally.holm_levels:
        n = len(tally.holm_levels)
        return f"{counted(n, 'test')} {'survives' if n == 1 else 'survive'} {correction}."
    level = ALPHA / tally.n_tests
    text = f"None survives {correction}, which asks for p ≤ {level:.2g}."
    least_people, least_flips = np.ceil(1 - np.log2(level)), np.ceil(1 / level) - 1
    if n_people is not None and n_people < least_people:
        text += f" Flipping the signs of fewer than {least_people:.0f} participants cannot get there."
    if least_flips > _USUAL_FLIPS:
        text += f" That takes at least {least_flips:.0f} flips or permutations."
    n = sum(p <= tally.discovery_level for p in tally.passed.values())
    if n:
        return f"{text} But {n} tests pass at a false discovery rate of {ALPHA}."
    return f"{text} What passed is in the sections, and may well be chance."


def _attention(warnings: list[Group], is_group: bool) -> str:
    if not warnings and is_group:
        return "Nothing at the group level. Each participant's report has the warnings of their own data."
    if not warnings:
        return "Nothing: there are no warnings."
    causes = "; ".join(group.title[0].lower() + group.title[1:] for group in warnings[:3])
    n_warnings = sum(sum(map(len, group.kinds)) for group in warnings)
    return f"{counted(n_warnings, 'warning')}, gravest first: {causes}."
