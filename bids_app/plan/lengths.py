"""Decides how long to fit each response, so that its slow waves do not leak into the events that follow."""

from math import ceil

import numpy as np

from bids_app.numerics.arrays import Bool, Float
from bids_app.plan.proposal import Proposal
from bids_app.plan.survey import Survey
from bids_app.plan.timing import LEAST_JITTER, spread
from bids_app.settings import Selector

_WINDOW = (-0.2, 1.0)  # s; what a deconvolution shows by default
_SLOW_WAVE = 2.0  # s after an event, by which its slow waves are mostly over
_AFTER_OFFSET = 1.0  # s; a stimulus that lasts has a response to its end too
_LONGEST_DURATION = 3.0  # s; a longer row is a trial or a state, and no stimulus
_LEAST_SHARE = 0.1  # of a term's events, or of those of the term that follows it


def choose_lengths(survey: Survey, proposal: Proposal) -> None:
    """Fill `may_last` for the terms whose slow waves would overlap the events that follow."""
    if "erp" in proposal.analysis_keys:  # its window already suits the task
        return
    ends = fitted_lengths(survey, proposal.terms)
    proposal.may_last = ends
    if ends:
        proposal.remarks.add("plan.fitted-longer", terms=list(ends), end=max(ends.values()))


def fitted_lengths(survey: Survey, terms: dict[str, Selector]) -> dict[str, float]:
    """Return the seconds until which to fit each term that another follows closely, at varying lags."""
    rows = {name: survey.events.matching(selector) for name, selector in terms.items()}
    lengths = {}
    for name, of_term in rows.items():
        end = _SLOW_WAVE
        duration = float(np.median(survey.duration[of_term])) if of_term.any() else 0.0
        if duration <= _LONGEST_DURATION:
            end = max(end, _up_to_half_second(duration + _AFTER_OFFSET))
        followers = [of_other for other, of_other in rows.items() if other != name]
        if any(_follows_closely(survey, of_term, of_other, end) for of_other in followers):
            lengths[name] = end
    return {name: _past_followers(survey, name, rows, lengths) for name in lengths}


def _past_followers(survey: Survey, name: str, rows: dict[str, Bool], lengths: dict[str, float]) -> float:
    """Return a term's length, or more if it must outlast a term whose events mostly lie within its window.

    A high-pass gives a slow wave long flanks. They would pass to whichever term is fitted further.
    """
    end = lengths[name]
    for other, other_length in lengths.items():
        if other != name:
            lags = _lags_to_next(survey, rows[name], rows[other])
            lags = lags[lags < _WINDOW[1]]
            is_mutual = np.sum(_lags_to_next(survey, rows[other], rows[name]) < _WINDOW[1]) > len(lags) / 2
            if len(lags) > rows[name].sum() / 2 and not is_mutual:
                end = max(end, _up_to_half_second(other_length + float(np.median(lags))))
    return end


def _up_to_half_second(seconds: float) -> float:
    return ceil(2 * seconds) / 2


def _follows_closely(survey: Survey, rows: Bool, others: Bool, end: float) -> bool:
    """Return whether the others' windows often cover the time from these rows' windows to `end`, in s."""
    lags = _lags_to_next(survey, rows, others)
    lags = lags[lags < end - _WINDOW[0]]
    if len(lags) < max(_LEAST_SHARE * min(rows.sum(), others.sum()), 2):
        return False
    return spread(lags) >= LEAST_JITTER


def _lags_to_next(survey: Survey, rows: Bool, others: Bool) -> Float:
    """Return the seconds from each of these rows to the next of the others, or a huge number without one."""
    times = survey.times
    later = np.append(np.sort(times[others]), np.inf)
    return later[np.searchsorted(later, times[rows]).clip(max=len(later) - 1)] - times[rows]
