"""The section of a result's planned measures, and what the top of the report says of all of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from bids_app.group.planned.tables import MEAN, RELIABILITY
from bids_app.planned.tables import has_planned
from bids_app.report.parts.content import Item
from bids_app.report.planned.curves import course_plots, map_plots, topography_plots
from bids_app.report.planned.means import mean_plots
from bids_app.report.planned.patients import individual_plots, member_plots, slope_plots
from bids_app.report.planned.statements import Statement, outcome_listing, statements
from bids_app.report.planned.stored import Outcome, Planned
from bids_app.report.saved import SavedResults
from bids_app.report.sources import reading_advice
from bids_app.results import Note, counted

_FIGURES = (
    slope_plots,
    course_plots,
    member_plots,
    individual_plots,
    map_plots,
    topography_plots,
    mean_plots,
)


def planned_results(results: SavedResults) -> list[Planned]:
    """Return the results that have planned measures, the comparisons first."""
    every = (*results.comparisons, *results.analyses)
    return [Planned(saved) for saved in every if has_planned(saved.result)]


def is_about_planned(note: Note) -> bool:
    return note.code.startswith(("planned.", "effects."))


def planned_items(planned: Planned) -> Iterator[Item | Statement]:
    """Yield all sentences, so that no failed figure can cost one, and then each measure's figures."""
    for name in planned.plan.measures:
        yield from statements(planned, name)
    yield from reading_advice(planned.result)
    for number, name in enumerate(planned.plan.measures, 1):
        for draw in _FIGURES:
            for plot in draw(planned, name):
                yield replace(plot, name=f"planned{number}{plot.name}")
        yield outcome_listing(planned, name)


def overview(every: Sequence[Planned]) -> str:
    """Count the planned tests, and say how they are corrected. Without planned measures, return ""."""
    if not every:
        return ""
    outcomes = [outcome for planned in every for outcome in planned.outcomes]
    tests = [outcome for outcome in outcomes if outcome.is_tested and outcome.effect != RELIABILITY]
    if not tests:
        return "No planned test could be run, so these are descriptions."
    means = [outcome for outcome in tests if outcome.quantity == MEAN]
    timings = [outcome for outcome in tests if outcome.quantity != MEAN]
    sentences = [f"{counted(len(means), 'planned test')} ran, of which {_passed(means)} passed."]
    if timings:
        further = counted(len(timings), "further test")
        sentences.append(f"Their peaks and latencies had {further}, of which {_passed(timings)} passed.")
    sentences.append(
        "Planned tests are corrected over an analysis's planned measures alone, and are not counted among "
        "the exploratory tests."
    )
    if sum(map(_count_leading, every)) < len(means):
        sentences.append("Only a few of each measure follow, the reliable ones first; the sections have all.")
    return " ".join(sentences)


def _count_leading(planned: Planned) -> int:
    """Count the sentences of a result that stand at the top of the report."""
    by_measure = (statements(planned, name) for name in planned.plan.measures)
    return sum(statement.leads for statement in chain.from_iterable(by_measure))


def _passed(tests: Sequence[Outcome]) -> str:
    return str(sum(outcome.is_reliable for outcome in tests) or "none")
