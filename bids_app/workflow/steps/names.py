"""Gathers the names that a result stores for its codes, by which a report calls them."""

from collections import defaultdict
from collections.abc import Iterable

from bids_app.dataset.events import selector_name
from bids_app.methods.contrasts import configured_or_pairwise
from bids_app.methods.settings import Analysis
from bids_app.plan.names import condition_names, contrast_names, distinct, split_by
from bids_app.plan.survey import Survey
from bids_app.plan.task_data import TaskData
from bids_app.results import Notes, Provenance


def participant_names(analysis: Analysis, task_data: TaskData) -> dict[str, str]:
    """Return what the dataset calls those of an analysis's conditions and contrasts that are codes."""
    if not len(task_data.events):
        return {}
    contrasts = dict(getattr(analysis, "contrasts", {}))
    if analysis.follows_proposal:
        names = task_data.proposal.names
        return names | contrast_names(contrasts, names)
    selectors = {name: term.events for name, term in getattr(analysis, "terms", {}).items()}
    for key in ("extra", "conditions", "impulses"):
        selectors |= getattr(analysis, key, {})
    events, column = getattr(analysis, "events", None) or {}, getattr(analysis, "condition", None)
    if not (selectors or events or column):
        return {}
    survey = Survey([(task_data.unit, task_data.events)])
    if column:
        selectors |= split_by(survey, events, column)
    elif events:
        selectors.setdefault(selector_name(events), events)
    if analysis.method == "spectrum" and not contrasts:
        for order in (list(selectors), list(selectors)[::-1]):
            contrasts |= configured_or_pairwise({}, order, Notes())
    names = condition_names(survey, selectors)
    return names | contrast_names(contrasts, names)


def agreed_names(members: Iterable[Provenance]) -> dict[str, str]:
    """Return the names on which all those participants agree who have one for the code."""
    given = defaultdict(set)
    for member in members:
        for code, name in member.names.items():
            given[code].add(name)
    return distinct({code: min(names) for code, names in sorted(given.items()) if len(names) == 1})
