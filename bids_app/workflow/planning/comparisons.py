"""Lists the steps of the comparisons that were asked for. One that cannot be asked fails alone."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from bids_app.derivatives import paths
from bids_app.entities import Key
from bids_app.errors import DataError, UnbraidError, UsageError, suggest
from bids_app.group.question import Study, ask
from bids_app.group.settings import Comparison
from bids_app.results.notes import Notes
from bids_app.results.result import Provenance
from bids_app.workflow.running.outcome import Outcome, failure
from bids_app.workflow.steps.comparison import ComparisonAnalysis
from bids_app.workflow.steps.group import GroupAnalysis

COMPARISON = "comparison"
"""The outcome of a comparison that fails as a whole has this name."""


def plan_comparisons(
    groups: list[GroupAnalysis], study: Study, known: set[str], notes: Notes
) -> tuple[list[ComparisonAnalysis], list[Outcome]]:
    """Plan the comparisons from the plain group steps. `known` names every analysis that has results."""
    steps: list[ComparisonAnalysis] = []
    failures = []
    analyses = [group for group in groups if group.name != paths.ANATOMY]
    for name, comparison in groups[0].configuration.comparisons.items():
        try:
            unknown = sorted(set(comparison.analysis or ()) - known)
            if unknown:
                cause = f"there are no results of the analysis '{unknown[0]}'."
                raise UsageError(cause, suggest(unknown[0], known))
            chosen = [group for group in analyses if group.name in (comparison.analysis or known)]
            if chosen:
                steps += _steps(name, comparison, chosen, study)
            else:
                notes.add("workflow.comparison-not-run", comparison=name)
        except UnbraidError as error:
            failures.append(failure(Key(comparison=name), COMPARISON, error))
    return steps, failures


def never_compared(outcomes: list[Outcome]) -> list[Outcome]:
    """Return a failure for each comparison that suits no analysis."""
    attempts = defaultdict(list)
    for outcome in outcomes:
        attempts[outcome.key.comparison].append(outcome)
    failures = []
    for name, ended in attempts.items():
        if name and all(outcome.status == "skipped" for outcome in ended):
            reasons = dict.fromkeys(f"For {outcome.name}: {outcome.reason}" for outcome in ended)
            reason = " ".join(["It could run on no analysis.", *reasons])
            failures.append(Outcome(Key(comparison=name), COMPARISON, "failed", reason, DataError.exit_code))
    return failures


def _steps(
    name: str, comparison: Comparison, groups: list[GroupAnalysis], study: Study
) -> Iterator[ComparisonAnalysis]:
    options, configuration, everyone = groups[0].options, groups[0].configuration, groups[0].candidates
    question = ask(comparison, study, everyone.labels)
    question.notes.extend(study.notes)
    records: dict[tuple[Key, str], list[Provenance]] = defaultdict(list)
    for group in groups:
        for record in filter(lambda record: question.takes(record.key), group.records):
            records[question.result_key(record.key, name), group.name].append(record)
    if not records:
        remedy = "Check its keys 'participants' and 'analysis'."
        raise DataError("nobody whom it selects has a result.", remedy)
    eligible = [label for label in everyone.labels if label not in question.excluded]
    candidates = replace(everyone, labels=eligible, takes=question.takes)
    for (key, analysis), members in sorted(records.items()):
        yield ComparisonAnalysis(key, analysis, members, candidates, options, configuration, question)
