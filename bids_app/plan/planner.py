"""The steps of the automatic plan, in the order in which docs/plan.md gives their rules."""

from bids_app.plan.lengths import choose_lengths
from bids_app.plan.names import choose_names
from bids_app.plan.proposal import Proposal
from bids_app.plan.survey import Survey
from bids_app.plan.terms import choose_terms


def propose(survey: Survey) -> Proposal:
    """Work out what a task's events are. Each step fills some of the proposal's fields."""
    proposal = Proposal()
    if not len(survey.events):
        return proposal
    choose_terms(survey, proposal)
    choose_lengths(survey, proposal)
    choose_names(survey, proposal)
    return proposal
