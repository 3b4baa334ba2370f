"""Keeps results apart whose automatic plans give one name to different events."""

from collections import defaultdict

from bids_app.derivatives.fingerprint import digest
from bids_app.entities import Key
from bids_app.errors import listing
from bids_app.results import Notes, Provenance


def planned_otherwise(members: list[Provenance], notes: Notes) -> dict[Key, str]:
    """Return why each result whose terms contradict its task's commonest plan must be left out.

    The plan comes from a sample of the dataset, so it can change as participants are added. A result whose
    plan only has more or fewer terms still counts, with a warning.
    """
    by_task = defaultdict(list)
    for member in members:
        if member.plan:
            by_task[member.key.task].append(member)
    reasons, outdated = {}, []
    for results in by_task.values():
        usual = _commonest_plan(results)
        for result in results:
            contradicted = [term for term, events in result.plan.items() if usual.get(term, events) != events]
            if contradicted:
                reasons[result.key] = (
                    "the result is stale, since the automatic plan has changed between runs. For the rest, "
                    f"other events are called {listing(contradicted, 4)}. Run the participant level for all"
                )
            elif result.plan != usual:
                outdated.append(f"sub-{result.key.subject}")
    if outdated:
        notes.add("workflow.plans-differ", participants=list(dict.fromkeys(outdated)))
    return reasons


def _commonest_plan(results: list[Provenance]) -> dict[str, object]:
    """Return the plan that most of the results have. The newest result breaks a tie."""
    plans = defaultdict(list)
    for result in sorted(results, key=lambda result: result.created, reverse=True):
        plans[digest(result.plan)].append(result.plan)
    return max(plans.values(), key=len)[0]
