"""Finds, from their timing alone, whether a task's events are long trials or a rapid stream."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bids_app.dataset.documents import lookup, merged
from bids_app.dataset.tables import lenient_numbers
from bids_app.errors import UnbraidError
from bids_app.numerics.arrays import Bool, Float
from bids_app.plan.survey import Survey
from bids_app.plan.timing import LEAST_JITTER, finite_median, spread

SHORTEST_TRIAL, LONGEST_TRIAL = 2.5, 20.0  # s; a shorter row is a stimulus, and a longer one a block
_LEAST_TRIAL_SHARE = 0.2  # of the rows; a trial may come with a warning, a cue, a press and feedback
_STEADY = 0.1  # the range between the outer deciles of steady intervals, as a share of their median
_NEARLY_ALL = 0.9
_LEAST_REST = 2.0  # s, by which the response to the trial before is mostly over
_LONGEST_PERIOD = 0.34  # s
_LEAST_STREAM_SHARE = 0.6
_LEAST_TRAIN = 20  # events; the ends of shorter trains are enough to deconvolve them
_PERIOD_TOLERANCE = 0.011  # s; onsets may be rounded to samples of 10 ms
_SIMULTANEOUS = 0.001  # s


@dataclass(frozen=True)
class LongTrials:
    length: float
    """Says how many seconds the longest kind of trial lasts."""
    pause: float
    """Says how many seconds usually pass from a trial's end to the next trial, with any rest."""
    is_stated: bool
    """Says whether `duration` gives the length. Otherwise only the intervals do."""
    rests: list[str]
    """Names the terms that fill the time between the trials."""
    after_rest: list[str]
    """Names the terms whose trials follow one of those."""
    holds_other_events: bool
    """Says whether events such as presses fall within the trials, at lags that vary."""


def find_long_trials(survey: Survey, terms: dict[str, Bool]) -> LongTrials | None:
    """Return the trials that outlast the usual windows, given a mask (events,) for each term."""
    modelled = np.any(list(terms.values()), axis=0)
    lengths = _stated_lengths(survey, terms)
    is_stated = bool(lengths)
    if not is_stated and np.median(survey.duration[modelled]) <= 0:
        lengths = _implied_lengths(survey, terms, modelled)
    if not lengths:
        return None
    long_terms = {name: terms[name] for name in lengths}
    rests, after_rest = _rests_and_followers(survey, long_terms)
    trials = [name for name in lengths if name not in rests]
    is_trial = np.any([terms[name] for name in trials], axis=0)
    is_long = np.any(list(long_terms.values()), axis=0)
    if is_long.sum() < _LEAST_TRIAL_SHARE * modelled.sum():
        return None
    # A duration of 0 marks an instant, so there the intervals alone are not enough.
    if not (is_stated or rests or _lacks_durations(survey, is_trial)):
        return None
    length = max(lengths[name] for name in trials)
    pause = max(finite_median(survey.gaps(is_trial)) - length, 0.0)
    holds_others = _fall_within(survey, modelled & ~is_long, is_trial, length)
    return LongTrials(length, pause, is_stated, rests, after_rest, holds_others)


def steady_interval(survey: Survey, rows: Bool) -> float | None:
    """Return the seconds between these (events,), if they hardly vary and are as long as a trial."""
    gaps = survey.gaps(rows)
    interval = finite_median(gaps)
    return interval if _is_steady(gaps) and SHORTEST_TRIAL <= interval <= LONGEST_TRIAL else None


def stream_period(survey: Survey, terms: dict[str, Bool]) -> float | None:
    """Return the seconds between the events of a rapid stream, if most events lie in its long trains."""
    times = distinct_times(survey, np.any(list(terms.values()), axis=0))
    commonest = distinct_times(survey, max(terms.values(), key=np.count_nonzero))
    for period in (finite_median(np.diff(commonest)), finite_median(np.diff(times))):
        if not period <= _LONGEST_PERIOD:
            continue
        tolerance = min(_PERIOD_TOLERANCE, period / 8)
        has_next = _has_event_at(times, period, tolerance)
        n_trains = np.sum(has_next & ~_has_event_at(times, -period, tolerance))
        if has_next.mean() >= _LEAST_STREAM_SHARE and has_next.sum() >= (_LEAST_TRAIN - 1) * n_trains:
            return period
    return None


def distinct_times(survey: Survey, rows: Bool) -> Float:
    """Return the sorted times, in s, at which some (events,) occur. The runs lie far apart."""
    times = np.sort(survey.times[rows])
    return times[np.diff(times, prepend=-np.inf) > _SIMULTANEOUS]


def scalp_rate(survey: Survey) -> float:
    """Return the lowest sampling rate that the sidecars state, in Hz, or 0 if any unit is an implant."""
    rates = []
    for unit in survey.units:
        with suppress(UnbraidError, TypeError, ValueError):  # opening the unit says what is wrong
            rates.append(float(lookup(merged(unit.runs[0].sidecars), "SamplingFrequency")))
    return min(rates) if rates and np.isfinite(rates).all() and not survey.implants else 0.0


def _stated_lengths(survey: Survey, terms: dict[str, Bool]) -> dict[str, float]:
    """Return the duration of each term whose rows are alike and long, unless they run on into each other."""
    lengths = {}
    for name, rows in terms.items():
        duration = finite_median(survey.duration[rows])
        interquartile = np.ptp(np.percentile(survey.duration[rows], [25, 75]))
        if SHORTEST_TRIAL <= duration <= LONGEST_TRIAL and interquartile <= duration / 2:
            lengths[name] = duration
    if not lengths:
        return {}
    rows = np.any([terms[name] for name in lengths], axis=0)
    gaps = survey.gaps(rows)
    runs_on = (gaps > _SIMULTANEOUS) & (survey.duration[rows] > (1 + _STEADY) * gaps)
    return lengths if runs_on.mean() < 0.5 else {}


def _implied_lengths(survey: Survey, terms: dict[str, Bool], modelled: Bool) -> dict[str, float]:
    """Return the time from each term's rows to the next row, if that is long and, but for rests, steady."""
    gaps = np.full(len(modelled), np.nan)
    gaps[modelled] = survey.gaps(modelled)
    rests, _ = _rests_and_followers(survey, terms)
    lengths = {}
    for name, rows in terms.items():
        length = finite_median(gaps[rows])
        if np.isnan(length):
            continue
        is_trial = _is_steady(gaps[rows]) and SHORTEST_TRIAL <= length <= LONGEST_TRIAL
        if not is_trial and name not in rests:
            return {}
        lengths[name] = length
    return lengths


def _rests_and_followers(survey: Survey, terms: dict[str, Bool]) -> tuple[list[str], list[str]]:
    """Name the terms that take every other turn between trials of several kinds, and name those kinds."""
    names, rows = list(terms), np.any(list(terms.values()), axis=0)
    kinds = np.argmax(list(terms.values()), axis=0)[rows]
    gaps = survey.gaps(rows)
    has_next = np.flatnonzero(np.isfinite(gaps))
    turns = np.zeros((len(names), len(names)))
    np.add.at(turns, (kinds[has_next], kinds[has_next + 1]), 1)
    rests, followers = [], []
    for kind, name in enumerate(names):
        follows = turns[kind] > _NEARLY_ALL * turns.sum(axis=0)
        leads_back = turns[follows, kind].sum() > _NEARLY_ALL * turns[follows].sum()
        alternates = leads_back and turns[kind, follows].sum() > _NEARLY_ALL * turns[kind].sum()
        if follows.sum() > 1 and alternates and finite_median(gaps[kinds == kind]) >= _LEAST_REST:
            rests.append(name)
            followers += [names[index] for index in np.flatnonzero(follows)]
    return rests, followers


def _fall_within(survey: Survey, others: Bool, trials: Bool, length: float) -> bool:
    """Return whether the first of the other events often comes within a trial, at a lag that varies."""
    clock = survey.times
    later = np.append(np.sort(clock[others]), np.inf)
    lags = later[np.searchsorted(later, clock[trials] + _SIMULTANEOUS)] - clock[trials]
    lags = lags[lags < length]
    return bool(len(lags) > trials.sum() / 10 and spread(lags) >= LEAST_JITTER)


def _lacks_durations(survey: Survey, rows: Bool) -> bool:
    durations = lenient_numbers(survey.events.with_columns(["duration"]).texts("duration"))
    return bool(np.isnan(durations[rows]).mean() > _NEARLY_ALL)


def _has_event_at(times: Float, lag: float, tolerance: float) -> Bool:
    """Mark the sorted (times,) that have another at this lag, in s."""
    return np.searchsorted(times, times + lag + tolerance) > np.searchsorted(times, times + lag - tolerance)


def _is_steady(gaps: Float) -> bool:
    gaps = gaps[np.isfinite(gaps)]
    return len(gaps) > 1 and bool(spread(gaps) <= _STEADY * np.median(gaps))
