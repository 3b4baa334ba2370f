"""The steps of the automatic plan, in the order in which docs/plan.md gives their rules."""

from bids_app.plan.contrasts import choose_contrasts
from bids_app.plan.lengths import choose_lengths
from bids_app.plan.names import choose_names
from bids_app.plan.proposal import Proposal
from bids_app.plan.seizures import ask_about_seizures
from bids_app.plan.survey import Survey
from bids_app.plan.terms import choose_terms
from bids_app.plan.trials import note_fixed_order
from bids_app.plan.windows import choose_windows


def propose(survey: Survey) -> Proposal:
    """Work out what a task's events are. Each step fills some of the proposal's fields."""
    proposal = Proposal()
    if not len(survey.events):
        return proposal
    choose_terms(survey, proposal)
    ask_about_seizures(survey, proposal)
    choose_windows(survey, proposal)
    choose_lengths(survey, proposal)
    choose_contrasts(survey, proposal)
    choose_names(survey, proposal)
    note_fixed_order(survey, proposal)
    proposal.questions = list(dict.fromkeys(proposal.questions))
    return proposal
