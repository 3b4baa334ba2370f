"""Fits the window, rate and baseline of the automatic analyses to a task, and says what that loses."""

from math import ceil
from typing import Any

import numpy as np

from bids_app.dataset.stimuli import has_sound
from bids_app.numerics.arrays import Bool
from bids_app.plan import pacing
from bids_app.plan.proposal import Proposal, Question
from bids_app.plan.survey import Survey

_BASELINE = (-0.2, 0.0)  # s, of a plain average
_QUIET = 2.0  # s between trials, which leave room for a longer baseline and for the response to their end
_LONGEST_FINE_WINDOW = 10.0  # s
_MOST_REGRESSORS = 4000  # at 100 Hz; a larger deconvolution takes minutes
_BRAINSTEM_RATE = 4000.0  # Hz; a slower recording blurs waves that are a millisecond apart
_ENOUGH_RATE = 5000.0  # Hz
_LONGEST_CLICK_INTERVAL = 0.105  # s
_LEAST_CLICKS = 200  # in one unit; a brainstem response is far under a microvolt
_BRAINSTEM_WINDOW = (-0.005, 0.015)
_BRAINSTEM_HIGHPASS = 30.0  # Hz; it removes the cortex's waves, and keeps the slow part of wave V
_SHORTEST_PASSAGE = 2.0  # s; a shorter sound is a stimulus of an evoked response
_MOST_SOUND_KINDS = 20


def choose_windows(survey: Survey, proposal: Proposal) -> None:
    """Fill `analysis_keys` for brainstem responses, rapid streams, long trials and kinds of sound."""
    terms = {name: survey.events.matching(selector) for name, selector in proposal.terms.items()}
    terms = {name: rows for name, rows in terms.items() if rows.any() and name not in proposal.rests}
    rate = pacing.scalp_rate(survey)
    _track_each_kind(survey, proposal)
    if terms:
        modelled = np.any(list(terms.values()), axis=0)
        period = pacing.stream_period(survey, _with_nuisance_terms(survey, proposal, terms))
        if rate >= _BRAINSTEM_RATE and _may_be_clicks(survey, modelled):
            _fit_to_brainstem(survey, proposal, modelled, rate, is_periodic=period is not None)
            return
        if period:
            _fit_to_stream(proposal, period)
        elif has_sound(survey.events)[modelled].mean() < 0.5:  # `tracking` covers the course of a sound
            _fit_to_trials(survey, proposal, terms)
    if rate >= _BRAINSTEM_RATE and (terms or has_sound(survey.events).any()):
        proposal.remarks.add("plan.brainstem-lost", rate=rate, resample=_brainstem_rate(rate))


def fitted_preprocess(end: float, brainstem_rate: Any = "auto") -> dict[str, Any]:
    """Return the keys of `[preprocess]` that the automatic `erp` has if its window ends at `end`, in s.

    The usual window ends at 1 s. Only a brainstem response's ends earlier, and only a long trial's later.
    """
    if end < 1:
        return {"resample": brainstem_rate, "highpass": _BRAINSTEM_HIGHPASS, "lowpass": False}
    if end > 1:
        return {"resample": 100.0 if end <= _LONGEST_FINE_WINDOW else 50.0}
    return {}


def _with_nuisance_terms(survey: Survey, proposal: Proposal, terms: dict[str, Bool]) -> dict[str, Bool]:
    """Add the terms of rare events, which take their turns in a stream like any other."""
    nuisance = sorted(proposal.rests & proposal.terms.keys())
    return terms | {name: survey.events.matching(proposal.terms[name]) for name in nuisance}


def _may_be_clicks(survey: Survey, rows: Bool) -> bool:
    """Return whether many events come at about ten a second or more, and name no stimuli but sounds."""
    if survey.most(rows) < _LEAST_CLICKS:
        return False
    if "stim_file" in survey.columns and survey.counts("stim_file", rows & ~has_sound(survey.events)):
        return False
    intervals = np.diff(pacing.distinct_times(survey, rows))
    return bool(len(intervals) and np.percentile(intervals, 75) <= _LONGEST_CLICK_INTERVAL)


def _brainstem_rate(recorded: float) -> float:
    """Return the lowest whole fraction of a rate that is high enough, in Hz."""
    return recorded / max(recorded // _ENOUGH_RATE, 1)


def _fit_to_brainstem(survey: Survey, proposal: Proposal, rows: Bool, rate: float, is_periodic: bool) -> None:
    """Give `erp` the window, rate and filters of an auditory brainstem response."""
    start, end = _BRAINSTEM_WINDOW
    duration = float(np.median(survey.duration[rows]))
    if 0 < duration <= _LONGEST_CLICK_INTERVAL:  # the brainstem follows a tone for as long as it lasts
        end = round(end + duration, 3)
    resample = _brainstem_rate(rate)
    keys: dict[str, Any] = {"window": (start, end), "summary_window": (0.005, 0.008)}
    if is_periodic:
        keys |= {"overlap": "keep", "baseline": (start, 0.0)}
    keys["preprocess"] = fitted_preprocess(end, resample)
    proposal.analysis_keys["erp"] = keys
    proposal.remarks.add("plan.brainstem", end=1000 * end, resample=resample, highpass=_BRAINSTEM_HIGHPASS)
    otherwise = "For cortical responses, remove erp's keys of windows, baseline, overlap and preprocess."
    proposal.questions.append(Question("Are these clicks or tones, for a brainstem response?", otherwise))


def _fit_to_stream(proposal: Proposal, period: float) -> None:
    """Take plain averages of a rapid stream, whose fixed period leaves nothing to deconvolve."""
    # Over whole periods, the stream's steady response adds nothing to the baseline.
    start = round(-period * ceil(-_BASELINE[0] / period - 0.05), 3)
    keys = {"window": (min(start, _BASELINE[0]), 1.0), "overlap": "keep", "baseline": (start, 0.0)}
    proposal.analysis_keys |= {"erp": keys, "broadband": keys}
    proposal.remarks.add("plan.stream", period=period)


def _fit_to_trials(survey: Survey, proposal: Proposal, terms: dict[str, Bool]) -> None:
    """Extend the windows to the end of long trials, and put the maps' baseline in any rest or pause."""
    trials = pacing.find_long_trials(survey, terms)
    if trials is None:
        _ask_about_instants(survey, proposal, np.any(list(terms.values()), axis=0))
        return
    is_quiet = trials.pause >= _QUIET
    end = ceil(10 * trials.length - 0.2) / 10
    if is_quiet and not trials.rests:
        end = round(end + 1, 1)
    resample = fitted_preprocess(end)["resample"]
    step = 0.05 if end <= _LONGEST_FINE_WINDOW else 0.1
    keys: dict[str, Any] = {"window": (_BASELINE[0], end)}
    n_regressors = 100 * end * len(proposal.terms)
    if not trials.holds_other_events or n_regressors > _MOST_REGRESSORS:
        keys |= {"overlap": "keep", "baseline": _BASELINE}
    maps: dict[str, Any] = {"window": (-0.5, end), "step": step}
    if is_quiet:
        maps |= {"window": (-1.0, end), "baseline": (-1.0, -0.25)}
    if trials.rests:
        maps["baseline_conditions"] = [name for name in terms if name in trials.after_rest]
    proposal.analysis_keys["erp"] = keys | {"preprocess": {"resample": resample}}
    proposal.analysis_keys["broadband"] = keys | {"summary_window": (0.0, round(trials.length, 1))}
    proposal.analysis_keys["tf"] = maps
    proposal.remarks.add("plan.long-trials", length=trials.length, end=end, resample=resample, step=step)
    if trials.rests:
        proposal.remarks.add("plan.baseline-in-rest", rests=trials.rests)
    elif not is_quiet:
        proposal.remarks.add("plan.baseline-in-trial")
    if trials.is_stated:
        text = f"Does the response last as long as the rows' duration, {trials.length:.3g} s?"
    else:
        text = f"Does each trial last until the next row, {trials.length:.3g} s later?"
    otherwise = (
        "For brief stimuli, remove the written keys of windows, baselines, steps, overlap and preprocess."
    )
    proposal.questions.append(Question(text, otherwise))


def _ask_about_instants(survey: Survey, proposal: Proposal, rows: Bool) -> None:
    """Ask whether rows without a length, at a long and steady interval, really are brief."""
    interval = pacing.steady_interval(survey, rows)
    if interval and np.median(survey.duration[rows]) == 0:
        text = f"Are the events brief, though they come only every {interval:.3g} s?"
        otherwise = f"For trials that last, give erp and tf a window that ends at {interval:.3g} s."
        proposal.questions.append(Question(text, otherwise))


def _track_each_kind(survey: Survey, proposal: Proposal) -> None:
    """Give each type of long sound its model, if the types recur and share no sound."""
    rows = has_sound(survey.events)
    if not rows.any() or "trial_type" not in survey.columns:
        return
    counts = survey.counts("trial_type", rows)
    if not 1 < len(counts) <= _MOST_SOUND_KINDS or np.median(list(counts.values())) < 2:
        return
    sounds = survey.events.texts("stim_file")[rows]
    pairs = set(zip(sounds, survey.labels("trial_type")[rows], strict=True))
    are_apart = len(pairs) == len(set(sounds)) and survey.having("trial_type", list(counts))[rows].all()
    if are_apart and np.median(survey.duration[rows]) >= _SHORTEST_PASSAGE:
        proposal.analysis_keys["tracking"] = {"condition": "trial_type"}
        proposal.remarks.add("plan.tracking-by-kind", kinds=list(counts))
        text = "Does each 'trial_type' of sound need a tracking model?"
        proposal.questions.append(Question(text, "For one model of all, remove condition from tracking."))
