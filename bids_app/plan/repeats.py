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
    milliseconds = np.round(survey.times * 1000)
    rows = {name: survey.events.matching(selector) for name, selector in proposal.terms.items()}
    onsets = {name: np.unique(milliseconds[rows[name]]) for name in rows if name not in proposal.rests}
    for name in sorted(types, key=lambda name: (-len(onsets[name]), -rows[name].argmax())):
        partners = []
        for other, of_other in onsets.items():
            if other != name and len(of_other) and np.isin(of_other, onsets[name]).mean() >= _NEARLY_ALL:
                partners.append(other)
        # A deconvolution merges two types that always coincide, and names the term after both.
        if not partners or (len(partners) == 1 and partners[0] in types):
            continue
        covered = np.isin(onsets[name], np.concatenate([onsets[other] for other in partners]))
        if covered.mean() >= _NEARLY_ALL:
            del proposal.terms[name], onsets[name]
            proposal.remarks.add("plan.same-onsets", term=name, terms=partners)


def keep_pooled_parents(survey: Survey, proposal: Proposal, usable: Selector) -> None:
    """Keep, as an `extra`, each frequent value of `trial_type` or `value` that is split into several terms.

    Version 0.1.0 gave these values a term each. A value must be frequent in at least half of the units.
    """
    frequent_kinds = [part.frequent_kinds() for part in survey.parts]
    selectors = ChainMap(*frequent_kinds)
    masks = [survey.events.matching(selector) for selector in proposal.terms.values()]
    for name, count in Counter(chain.from_iterable(frequent_kinds)).items():
        if name in proposal.terms or count < len(frequent_kinds) / 2:
            continue
        selector = usable | selectors[name]
        if "value" in selector and not survey.is_tidy("value", survey.all_rows):
            continue
        rows = survey.events.matching(selector)
        children = [mask for mask in masks if mask.any() and rows[mask].mean() >= _NEARLY_ALL]
        if len(children) > 1 and np.any(children, axis=0)[rows].mean() > 0.9:
            proposal.extra[name] = selector
