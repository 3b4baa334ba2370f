"""Recognises rows that mark a lasting state: long rows, steady ticks, or marks that hold until the next."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from bids_app.dataset.events import LEAST_REPEATS, LIKE_MISSING, in_order
from bids_app.dataset.seizures import names_seizure
from bids_app.dataset.tables import MISSING
from bids_app.errors import listing
from bids_app.numerics.arrays import Bool, Float
from bids_app.plan import words
from bids_app.plan.proposal import Proposal, Question
from bids_app.plan.survey import Survey
from bids_app.plan.timing import finite_median
from bids_app.settings import Selector

_LONG_TRIAL, _BLOCK = 2.0, 10.0  # seconds from which a row has a spectrum, and from which it may be a block
_MOST_STATES = 12
_MOST_PAIRED = 6  # states, of which a spectrum compares each pair
_HOLDING = "marks that hold until the next"
_LONE = "the only mark of a run"
# The eyes and sleep in the languages of most public recordings. Like any word, these only break ties.
_EYES = re.compile(
    r"(?<![a-z])(eyes?|ojos|olhos|occhi|yeux|augen|ogen)[ _-]?"
    r"(open|clos|shut|ab[i]?ert|cerrad|fechad|apert|chius|ouvert|ferm|auf|offen|zu|geschlossen|dicht|gesloten)"
    r"|(?<![a-z])(open|close|shut)[ _-]?(your )?eyes"
)
_FOREIGN_STATE = re.compile(
    r"(?<![a-z])(vig[ií]lia|veglia|[eé]veil|wach|sue[nñ]o|sonn?o|sommeil|schlaf|dormid[oa]|despiert[oa]"
    r"|somnolencia|re?pou?so|riposo|repos|ruhe)(?![a-z])"
)
_ENDING = re.compile(r"(?<![a-z])(end(s|ed)?|stop(ped)?|finish(ed)?|off(set)?)(?![a-z])")


@dataclass(frozen=True)
class States:
    """The labels of one column that mark lasting states, and how each state ends."""

    column: str
    labels: list[str]
    evidence: str
    """Says how the states were recognised, such as "steady ticks"."""
    no_events: list[str]
    """The labels whose rows evoke nothing. Trials that last seconds are states and events too."""
    until: str = "next"
    longest: float | None = None
    stops: tuple[str, ...] = ()
    """The labels of other rows at which a state ends."""
    is_guess: bool = False
    """Whether the timing would suit rare events too."""
    stands_alone: bool = False
    """Whether a single state is worth a spectrum."""
    unanalysed: tuple[str, ...] = ()
    """Further states, which end by another rule, and so cannot share the spectrum."""


def find_states(survey: Survey, column: str, rows: Bool, unfiltered: Bool | None = None) -> States | None:
    """Find the labels of a column that mark states.

    `rows` lacks the labels that are ignored for their words, and `unfiltered` has them. Where the timing
    alone shows a state, its label does not matter.
    """
    everything = (rows if unfiltered is None else unfiltered) & ~survey.having(column, [MISSING])
    lone = _lone_marks(survey, column, everything)
    labels = list(survey.counts(column, rows))[:100]
    finders = (
        lambda: _long_rows(survey, column, rows, labels),
        lambda: _ticks(survey, column, rows, labels),
        lambda: _alternating_marks(survey, column, everything),
        lambda: _holding_marks(survey, column, rows, labels),
    )
    for find in finders:
        states = find()
        if states and len(states.labels) <= _MOST_STATES:
            return _with_lone_marks(states, lone)
    if not 0 < len(lone) <= _MOST_STATES:
        return None
    return States(column, lone, _LONE, lone, is_guess=True, stands_alone=True)


def adopt_states(states: States, within: Selector, proposal: Proposal) -> None:
    """Give the states a spectrum each, unless the proposal has states already, and say so."""
    column, labels = states.column, in_order(states.labels)
    listed = words.by_amount(labels)
    if (len(labels) > 1 or states.stands_alone) and not proposal.states:
        proposal.states = {
            "events": within | {column: tuple(labels)},
            "condition": column,
            "until": states.until,
        }
        if states.longest:
            proposal.states["longest"] = states.longest
        if states.stops:
            proposal.states["stop"] = {column: states.stops}
        proposal.remarks.add("plan.states", column=column, evidence=states.evidence, labels=listed)
        _note_comparisons(labels, proposal)
        if states.is_guess:
            text = f"Does each of {listing(listed, 4)} begin a state that lasts?"
            proposal.questions.append(Question(text, "If they are brief events, name them as terms."))
    elif set(labels) <= set(states.no_events):
        proposal.remarks.add("plan.states-only", column=column, evidence=states.evidence, labels=listed)
    if states.unanalysed:
        proposal.remarks.add("plan.states-only", column=column, evidence=_LONE, labels=[*states.unanalysed])


def _note_comparisons(labels: list[str], proposal: Proposal) -> None:
    """Say whether the spectrum compares the states, which it does by itself if they are few."""
    if 1 < len(labels) <= _MOST_PAIRED:
        proposal.remarks.add("plan.states-compared")
    elif len(labels) > 1:
        proposal.remarks.add("plan.states-not-compared", states=len(labels))


def find_stages(survey: Survey, rows: Bool) -> States | None:
    """Find a column that scores the recording, as for sleep, and does not merely describe trials."""
    for column in filter(words.STAGE_COLUMNS.fullmatch, survey.columns):
        scored = rows & ~survey.having(column, [MISSING])
        labels, gap = list(survey.counts(column, scored)), finite_median(survey.gaps(scored))
        if 1 < len(labels) <= _MOST_STATES and gap >= _BLOCK:
            if np.median(survey.duration[scored]) >= _BLOCK:
                return States(column, labels, "a scoring", labels, "duration")
            if _share_near(survey.gaps(scored), gap, 0.02 * gap) > 0.8:
                return States(column, labels, "a scoring", labels, longest=round(gap, 3))
    return None


def _long_rows(survey: Survey, column: str, rows: Bool, labels: list[str]) -> States | None:
    """Find two or more labels whose `duration` is long enough for a spectrum."""
    masks = {label: rows & survey.having(column, [label]) for label in labels}
    lasts = {label: np.median(survey.duration[masks[label]]) for label in labels}
    long = [label for label in labels if lasts[label] >= _LONG_TRIAL]
    chosen = rows & survey.having(column, long)
    gaps, durations = survey.gaps(chosen), survey.duration[chosen]
    followed = np.isfinite(gaps)
    # Durations that run over the next row are in another unit, or are placeholders.
    if len(long) < 2 or (followed.any() and np.mean(durations[followed] > 1.1 * gaps[followed]) > 0.2):
        return None
    fill_the_run = not followed.any() or np.mean(durations[followed] > 0.8 * gaps[followed]) > 0.7
    no_events = [label for label in long if lasts[label] >= _BLOCK]
    if not fill_the_run or no_events != long:
        no_events = [label for label in no_events if survey.most(masks[label]) < LEAST_REPEATS]
    return States(column, long, "rows that last", no_events, "duration")


def _ticks(survey: Survey, column: str, rows: Bool, labels: list[str]) -> States | None:
    """Find ticks: marks that a recorder repeats at a steady interval for as long as a state lasts.

    Stimuli come steadily too, so ticks must be named like states, or be exact and in blocks.
    """
    named, exact = {}, {}
    of_stimuli = bool(words.STIMULUS.search(words.plain(column)))
    for label in labels:
        mask = rows & survey.having(column, [label])
        gaps = survey.gaps(mask)
        gap = finite_median(gaps)
        if survey.most(mask) < LEAST_REPEATS or not gap > 0:
            continue
        text = words.plain(survey.meaning(column, label))
        is_stimulus = of_stimuli or words.STIMULUS.search(text)
        if _names_state(text) and _share_near(gaps, gap, gap / 2) > 0.8:
            named[label] = gap
        elif not is_stimulus and _share_near(gaps, max(round(2 * gap) / 2, 0.5), 0.01) > 0.9:
            exact[label] = gap
    is_rest = bool(words.STATE.search(words.plain(survey.task)))
    ticks = named | (exact if named or is_rest or len(exact) > 1 else {})
    is_tick = survey.having(column, list(ticks))[rows]
    if not is_tick.any() or np.mean(is_tick[1:][is_tick[:-1]]) < 0.8:
        return None  # other events come between them, as in the trials of a task
    densest = {}  # `closed 2 s` adds nothing to `closed 1 s`
    for label in sorted(ticks, key=ticks.__getitem__, reverse=True):
        densest[re.sub(r"(?i)[0-9.]+ ?m?s\b", "", label)] = label
    chosen = [label for label in ticks if label in densest.values()]
    chosen = [label for label in chosen if not _is_within_denser(survey, column, rows, label, ticks)]
    sequence = survey.labels(column)[rows & survey.having(column, chosen)]
    if np.mean(sequence[1:] != sequence[:-1]) > (0.2 if named else 0.07):
        return None
    longest = round(1.5 * max(ticks[label] for label in chosen), 2)
    return States(column, chosen, "steady ticks", list(ticks), longest=longest, is_guess=True)


def _is_within_denser(survey: Survey, column: str, rows: Bool, label: str, ticks: dict[str, float]) -> bool:
    """Return whether a label's ticks come while faster ones run, given each label's interval in s."""
    faster = [other for other, gap in ticks.items() if gap < 0.75 * ticks[label]]
    is_faster = rows & survey.having(column, faster)
    mask = rows & survey.having(column, [label])
    both = mask | is_faster
    is_followed = np.append(is_faster[both][1:], False) & (survey.gaps(both) < 0.75 * ticks[label])
    return bool(is_followed[mask[both]].mean() > 0.8)


def _holding_marks(survey: Survey, column: str, rows: Bool, labels: list[str]) -> States | None:
    """Find marks that hold until the next: a few rare words, or words that name a state."""
    labels = [label for label in labels if not names_seizure(label, names_seizure(survey.task))]
    named = [label for label in labels if _names_state(words.plain(survey.meaning(column, label)))]
    are_few_words = len(labels) <= 6 and all(map(words.is_wordy, labels))
    is_whole_table = are_few_words and not survey.frequent(column, rows)
    for chosen, least in ((labels if is_whole_table else [], 3 * _BLOCK), (named, _BLOCK)):
        gaps = survey.gaps(rows & survey.having(column, chosen))
        # With one mark in each run there is no gap to measure.
        if len(chosen) > 1 and (finite_median(gaps) >= least or (chosen == named and np.isnan(gaps).all())):
            return States(column, chosen, _HOLDING, chosen, is_guess=True)
    # Whoever has only one of the states must get what the others get.
    if len(named) == 1 and _EYES.search(words.plain(named[0])) and not survey.frequent(column, rows):
        return States(column, named, _HOLDING, named, is_guess=True, stands_alone=True)
    return None


def _alternating_marks(survey: Survey, column: str, rows: Bool) -> States | None:
    """Find marks that follow each other in a fixed cycle, ten seconds or more apart."""
    to_next_row = np.full(len(rows), np.nan)
    to_next_row[rows] = survey.gaps(rows)
    counts = survey.counts(column, rows)
    quiet, rare = [], []
    for label in list(counts)[:100]:
        mask = rows & survey.having(column, [label])
        if counts[label] < 2 or not finite_median(survey.gaps(mask)) >= 2 * _BLOCK:
            continue
        if _may_be_state(survey, column, label) and finite_median(to_next_row[mask]) >= _BLOCK:
            quiet.append(label)
        if _may_be_state(survey, column, label) and counts[label] < LEAST_REPEATS:
            rare.append(label)  # trials may come within a state
    for labels in (quiet, rare):
        marks = rows & survey.having(column, labels)
        if 1 < len(labels) <= _MOST_STATES and _is_cycle(survey.labels(column)[marks], survey.gaps(marks)):
            no_events = [label for label in labels if counts[label] < LEAST_REPEATS]
            if no_events != labels and np.mean(marks[rows][1:][marks[rows][:-1]]) < 0.8:
                continue  # they are two of the steps of a slow trial
            states = States(column, labels, "marks that take turns", no_events, is_guess=True)
            return _with_ending(states, survey, rows)
    return None


def _is_cycle(sequence: np.ndarray, gaps: Float) -> bool:
    """Return whether each label (marks,) is nearly always followed by one other, after a block's time."""
    followed = np.flatnonzero(np.isfinite(gaps))
    if len(followed) < 3 or np.mean(gaps[followed] >= _BLOCK) < 0.8:
        return False
    n_regular = 0
    for label in set(sequence):
        successors = sequence[followed[sequence[followed] == label] + 1]
        n_regular += max(Counter(successors[successors != label]).values(), default=0)
    return n_regular >= 0.9 * len(followed)


def _with_ending(states: States, survey: Survey, rows: Bool) -> States:
    """Keep a run's last state from holding through whatever else the run goes on to."""
    labels = survey.labels(states.column)
    marks = rows & survey.having(states.column, states.labels)
    inside, following = set[str](), set[str]()
    for run in np.unique(survey.events.run[marks]):
        in_run = survey.events.run == run
        first, last = np.flatnonzero(marks & in_run)[[0, -1]]
        inside.update(labels[first:last])
        following.update(labels[last + 1 :][(rows & in_run)[last + 1 :]][:1])
    stops = tuple(in_order(following - inside))
    if not stops:
        return states
    return replace(states, stops=stops, longest=float(np.ceil(np.nanmax(survey.gaps(marks)))))


def _lone_marks(survey: Survey, column: str, rows: Bool) -> list[str]:
    """Return the labels that open a run and are its only row, where a person's other runs differ."""
    runs = survey.events.run
    is_lone = rows & (np.bincount(runs)[runs] == 1) & (survey.events.onset < _BLOCK)
    lone = []
    for label in list(survey.counts(column, is_lone))[:100]:
        mask = rows & survey.having(column, [label])
        has_other_runs = np.isin(survey.unit[rows & ~mask], survey.unit[mask]).any()
        if is_lone[mask].mean() > 0.75 and has_other_runs and _may_be_state(survey, column, label):
            lone.append(label)
    return lone if len(lone) > 1 or survey.frequent(column, rows) else []


def _with_lone_marks(states: States, lone: list[str]) -> States:
    """Add the marks that have a run to themselves, if the other states also hold until the next mark."""
    further = [label for label in lone if label not in states.labels]
    no_events = list(dict.fromkeys([*states.no_events, *lone]))
    if states.until == "next" and not states.longest:
        return replace(states, labels=states.labels + further, no_events=no_events)
    return replace(states, no_events=no_events, unanalysed=tuple(further))


def _may_be_state(survey: Survey, column: str, label: str) -> bool:
    """Return false for what is timed like a state but is none: a block's start and end, or a seizure's."""
    text = words.plain(survey.meaning(column, label))
    if words.HOUSEKEEPING.fullmatch(text) or words.UNNAMED.fullmatch(text) or _ENDING.search(text):
        return False
    if label in LIKE_MISSING or names_seizure(text, names_seizure(survey.task)):
        return False
    return _names_state(text) or not words.PROCEDURE.search(text)


def _names_state(text: str) -> bool:
    return any(pattern.search(text) for pattern in (words.STATE, _EYES, _FOREIGN_STATE))


def _share_near(gaps: Float, gap: float, tolerance: float) -> float:
    return float(np.mean(np.abs(gaps[np.isfinite(gaps)] - gap) <= tolerance))
