"""Reads the order of the events within trials: which are responses, and whether codes come in a sequence."""

import numpy as np

from bids_app.numerics.arrays import Bool
from bids_app.plan import words
from bids_app.plan.names import is_code
from bids_app.plan.proposal import Proposal
from bids_app.plan.survey import Survey
from bids_app.plan.timing import LEAST_JITTER, finite_median, spread

_LEAST_AFTER_OTHERS = 0.8  # of a response's events, which follow an event of another kind
_LEAST_CODES = 8
_LEAST_IN_ORDER = 0.9  # of the events, which one of their code's two usual successors follows
_MOST_RETURNS = 0.2  # of the events, whose code recurs after one other, as a rest's does between trials


def is_response(survey: Survey, rows: Bool, modelled: Bool, labels: list[str]) -> bool:
    """Return whether some rows follow another event at a varying lag, and end the trial.

    modelled: the rows that have any term. A jittered target is timed alike, and so is a key press that
    feedback follows, so the labels break the tie.
    """
    waits = survey.gaps(modelled)
    places = np.flatnonzero(rows[modelled][1:-1]) + 1
    places = places[np.isfinite(waits[places - 1])]
    if not len(places) or np.mean(~rows[modelled][places - 1]) < _LEAST_AFTER_OTHERS:
        return False
    if spread(waits[places - 1]) < LEAST_JITTER:
        return False
    if all(map(words.names_an_action, labels)):
        return True
    before, after, next_after = (finite_median(waits[places + step]) for step in (-1, 0, 1))
    names_a_stimulus = all(words.STIMULUS.search(words.plain(label.partition("/")[0])) for label in labels)
    return after > max(before, next_after) and not names_a_stimulus


def note_fixed_order(survey: Survey, proposal: Proposal) -> None:
    """Point to `[events.columns]` if a trial is a sequence of codes, of which one may qualify another."""
    codes = [name for name in proposal.terms if name not in proposal.rests and is_code(name)]
    if len(codes) < _LEAST_CODES:
        return
    code_of = np.full(len(survey.events), -1)
    for index, name in enumerate(codes):
        code_of[survey.events.matching(proposal.terms[name])] = index
    sequence = code_of[code_of >= 0]
    successors = np.zeros((len(codes), len(codes)), int)
    np.add.at(successors, (sequence[:-1], sequence[1:]), 1)
    np.fill_diagonal(successors, 0)  # a code that follows itself is in a block
    n_in_order = np.sort(successors, axis=1)[:, -2:].sum()
    takes_turns = np.mean(sequence[2:] == sequence[:-2]) > _MOST_RETURNS
    if n_in_order >= _LEAST_IN_ORDER * len(sequence) and not takes_turns:
        proposal.remarks.add("plan.fixed-order", codes=len(codes))
