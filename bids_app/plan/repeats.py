"""Keeps the plan from modelling one event twice."""

from collections import ChainMap, Counter
from itertools import chain

import numpy as np

from bids_app.plan.proposal import Proposal
from bids_app.plan.survey import Survey
from bids_app.settings import Selector

_NEARLY_ALL = 0.95


def drop_second_rows(survey: Survey, proposal: Proposal, types: list[str]) -> None:
    """Drop each of these terms whose rows only repeat the onsets of others, as a marker of trials does."""
    ticks = np.round(survey.times * 1000)
    rows = {name: survey.events.matching(selector) for name, selector in proposal.terms.items()}
    onsets = {name: np.unique(ticks[rows[name]]) for name in rows if name not in proposal.rests}
    for name in sorted(types, key=lambda name: (-len(onsets[name]), -rows[name].argmax())):
        partners = []
        for other, of_other in onsets.items():
            if other != name and len(of_other) and np.isin(of_other, onsets[name]).mean() >= _NEARLY_ALL:
                partners.append(other)
        if not partners:
            continue
        covered = np.isin(onsets[name], np.concatenate([onsets[other] for other in partners]))
        if covered.mean() >= _NEARLY_ALL:
            del proposal.terms[name], onsets[name]
            proposal.remarks.add("plan.same-onsets", term=name, terms=partners)


def keep_pooled_parents(survey: Survey, proposal: Proposal, sound: Selector) -> None:
    """Keep each term of 0.1.0 that half of the units had as an `extra`, if it pools some terms whole."""
    released = [part.frequent_kinds() for part in survey.parts]
    selectors = ChainMap(*released)
    masks = [survey.events.matching(selector) for selector in proposal.terms.values()]
    for name, count in Counter(chain.from_iterable(released)).items():
        if name in proposal.terms or count < len(released) / 2:
            continue
        selector = sound | selectors[name]
        if "value" in selector and not survey.is_tidy("value", survey.all_rows):
            continue
        rows = survey.events.matching(selector)
        children = [mask for mask in masks if mask.any() and rows[mask].mean() >= _NEARLY_ALL]
        if len(children) > 1 and np.any(children, axis=0)[rows].mean() > 0.9:
            proposal.extra[name] = selector
