"""Proposes the few contrasts that a task's design implies."""

import re
from dataclasses import dataclass, field
from itertools import chain, combinations, zip_longest

import numpy as np

from bids_app.dataset.events import in_order
from bids_app.errors import listing
from bids_app.numerics.arrays import Bool
from bids_app.plan import words
from bids_app.plan.crossings import Factors, find_factors, shared_part
from bids_app.plan.item_lags import find_item_lag
from bids_app.plan.proposal import Proposal, Question
from bids_app.plan.slots import find_slots
from bids_app.plan.survey import Survey
from bids_app.plan.trials import is_response
from bids_app.plan.words import NUMBER, by_amount
from bids_app.settings import Contrasts, Selector

_MOST_CONTRASTS = 8
_MOST_PAIRED = 3  # levels, of which each pair gets its difference
_MOST_RARE = 4  # kinds, of which each is set against the frequent one
_ODDBALL_RATIO = 2.5  # of the frequent kind's events to those of any other
_UNEQUAL_RATIO = 1.4  # of two levels' events, from which the rarer comes first
_WINDOW, _FIXED = 1.2, 0.01  # s; the length of a kernel, and the spread under which a lag is fixed
_UNIT = re.compile(r"[\s_]?([^\W\d_]{1,7}|[%°])")
_COUNTER = re.compile(rf"{words.GENERIC.pattern}|cond(ition)?|type|class|item|task")
_OTHERWISE = "Edit the contrasts in the file that --write-config writes."

_Levels = dict[str, list[str]]
"""Holds the conditions that are averaged into each level."""


@dataclass(frozen=True)
class _Implied:
    """What one set of alternative terms implies."""

    effects: list[Contrasts]
    """The contrasts of each main effect, which are kept or dropped together."""
    interaction: Contrasts = field(default_factory=dict)
    factors: Factors = field(default_factory=dict)
    question: Question | None = None

    @property
    def parts(self) -> list[Contrasts]:
        return list(filter(None, [*self.effects, self.interaction]))


def choose_contrasts(survey: Survey, proposal: Proposal) -> None:
    """Give each set of alternative terms its contrasts, as far as there is room."""
    rows = {name: survey.events.matching(selector) for name, selector in proposal.terms.items()}
    counts = {name: int(of_term.sum()) for name, of_term in rows.items()}
    stimuli: list[_Implied] = []
    responses: list[_Implied] = []
    slots = _without_item_lags(find_slots(survey, proposal.terms, proposal.rests), survey, rows, proposal)
    slots.sort(key=lambda slot: (-sum(counts[name] for name in slot), _rows_of(slot, rows).argmax()))
    for slot in slots:
        conditions = {name: proposal.terms[name] for name in in_order(slot)}
        implied = _implied_by(conditions, counts, event=shared_part(slot) if len(slots) > 1 else "")
        if not implied.parts:
            proposal.remarks.add("plan.no-contrast", terms=by_amount(conditions))
        are_responses = is_response(survey, _rows_of(slot, rows), _rows_of(list(rows), rows), slot)
        (responses if are_responses else stimuli).append(implied)
    kept = _share_places(stimuli, responses)
    chosen: list[Contrasts] = []
    dropped: list[str] = []
    for implied in (*stimuli, *responses):
        chosen.append({name: part[name] for part in implied.parts if part in kept for name in part})
        dropped += [name for part in implied.parts if part not in kept for name in part]
        if chosen[-1] and implied.question:
            proposal.questions.append(implied.question)
        proposal.factors = proposal.factors or implied.factors
    for contrasts in sorted(chosen, key=list):  # in an order that a further participant does not change
        for name, weights in contrasts.items():
            if name in proposal.contrasts or name in proposal.terms or name in proposal.extra:
                name = f"{name} ({', '.join(weights)})"
            proposal.contrasts[name] = weights
    if proposal.contrasts:
        proposal.remarks.add("plan.contrasts", contrasts=list(proposal.contrasts))
    if dropped:
        proposal.remarks.add("plan.too-many-contrasts", contrasts=dropped, most=_MOST_CONTRASTS)
        text = f"Can you do without {listing([repr(name) for name in dropped], 3)}?"
        proposal.questions.append(Question(text, _OTHERWISE))


def _without_item_lags(
    slots: list[list[str]], survey: Survey, rows: dict[str, Bool], proposal: Proposal
) -> list[list[str]]:
    """Leave out the terms whose kernels may hold part of another's, since their lag comes with the item."""
    kept, left_out = [], []
    for slot in slots:
        others = [survey.times[of_other] for other, of_other in rows.items() if other not in slot]
        for name in slot:
            events, times = survey.events[rows[name]], survey.times[rows[name]]
            if any(find_item_lag(events, times, other, _WINDOW, _FIXED) for other in others):
                left_out.append(name)
        kept.append([name for name in slot if name not in left_out])
    if left_out:
        proposal.remarks.add("plan.no-contrast-at-item-lags", terms=left_out)
    return [slot for slot in kept if len(slot) > 1]


def _rows_of(names: list[str], rows: dict[str, Bool]) -> Bool:
    return np.logical_or.reduce([rows[name] for name in names])


def _share_places(stimuli: list[_Implied], responses: list[_Implied]) -> list[Contrasts]:
    """Return the effects that get a place. Once one lacks room, none of a later rank gets any."""
    ranks: list[list[Contrasts]] = []
    for sets in (stimuli, responses):
        in_turns = chain.from_iterable(zip_longest(*(implied.effects for implied in sets)))
        ranks.append(list(filter(None, in_turns)))
        ranks.append([implied.interaction for implied in sets if implied.interaction])
    kept: list[Contrasts] = []
    for effects in ranks:
        for effect in effects:
            if sum(map(len, kept)) + len(effect) <= _MOST_CONTRASTS:
                kept.append(effect)
        if any(effect not in kept for effect in effects):
            break
    return kept


def _implied_by(conditions: dict[str, Selector], counts: dict[str, int], event: str) -> _Implied:
    """Return what some alternatives imply. event: what to call them where a contrast's name omits it."""
    are_codes = _are_codes(conditions)
    ordered = _by_quantity(list(conditions), are_codes)
    factors = {} if ordered else find_factors(conditions)
    if factors:
        return _implied_by_factors(factors, counts, are_codes, f"{event}: " if event else "")
    contrasts = _contrasts_of({name: [name] for name in conditions}, counts, are_codes)
    if ordered and len(contrasts) == 1:
        question = Question(f"Are {listing(ordered, 4)} ordered amounts?", _OTHERWISE)
        return _Implied([contrasts], question=question)
    return _Implied([contrasts])


def _implied_by_factors(factors: Factors, counts: dict[str, int], are_codes: bool, prefix: str) -> _Implied:
    """Return the main effects and, of a 2 × 2 design, the difference of differences."""
    all_levels = list(chain.from_iterable(factors.values()))
    effects = []
    for factor, levels in factors.items():
        if any(all_levels.count(level) > 1 for level in levels):
            levels = {f"{factor} {level}": members for level, members in levels.items()}
        effects.append(_contrasts_of(levels, counts, are_codes))
    interaction = {}
    if [len(levels) for levels in factors.values()] == [2, 2]:
        first, by_first = next(iter(effects[0].items()))
        second, by_second = next(iter(effects[1].items()))
        weights = {name: float(np.sign(by_first[name] * by_second[name])) for name in by_first}
        interaction[f"{prefix}({first}) × ({second})"] = weights
    effects = [{prefix + name: effect[name] for name in effect} for effect in effects]
    crossed = " × ".join(f"({listing(by_amount(levels), 4)})" for levels in factors.values())
    return _Implied(effects, interaction, factors, Question(f"Is the design {crossed}?", _OTHERWISE))


def _contrasts_of(levels: _Levels, counts: dict[str, int], are_codes: bool) -> Contrasts:
    """Return each rare level against a frequent one, or a trend, or the differences among a few, or none."""
    sizes = {level: sum(counts[name] for name in members) for level, members in levels.items()}
    frequent = max(sizes, key=sizes.__getitem__)
    rare = [level for level in levels if level != frequent]
    if len(rare) <= _MOST_RARE and sizes[frequent] >= _ODDBALL_RATIO * max(sizes[level] for level in rare):
        pairs = [(frequent, level) for level in rare]
        return _differences(pairs, levels)
    ordered = _by_quantity(list(levels), are_codes)
    if ordered:
        return {f"trend from {ordered[0]} to {ordered[-1]}": _trend(ordered, levels)}
    if len(levels) <= _MOST_PAIRED:
        pairs = []
        for first, second in combinations(levels, 2):
            is_first_rarer = sizes[second] >= _UNEQUAL_RATIO * sizes[first]
            pairs.append((second, first) if is_first_rarer else (first, second))
        return _differences(pairs, levels)
    return {}


def _differences(pairs: list[tuple[str, str]], levels: _Levels) -> Contrasts:
    """Return the second level of each pair less the first."""
    return {f"{b} - {a}": _on_conditions({b: 1.0, a: -1.0}, levels) for a, b in pairs}


def _trend(ordered: list[str], levels: _Levels) -> dict[str, float]:
    """Return the weights that give the rise of a straight line through equally spaced levels, end to end."""
    ranks = np.arange(len(ordered)) - (len(ordered) - 1) / 2
    weights = (len(ordered) - 1) * ranks / np.sum(ranks**2)
    return _on_conditions(dict(zip(ordered, weights.tolist(), strict=True)), levels)


def _on_conditions(weights: dict[str, float], levels: _Levels) -> dict[str, float]:
    """Share each level's weight equally among its conditions."""
    shared: dict[str, float] = {}
    for level, weight in weights.items():
        if weight:
            shared |= dict.fromkeys(levels[level], weight / len(levels[level]))
    return shared


def _are_codes(conditions: dict[str, Selector]) -> bool:
    """Return whether the conditions differ only in the usual columns of types and codes."""
    first, *others = conditions.values()
    for column, test in first.items():
        holds_codes = words.CODE_COLUMNS.fullmatch(column) or words.TYPE_COLUMNS.fullmatch(column)
        if not holds_codes and column != "trial_type" and any(other.get(column) != test for other in others):
            return False
    return True


def _by_quantity(labels: list[str], are_codes: bool) -> list[str]:
    """Sort three or more labels that differ only in one amount. Return none if they do not.

    are_codes: whether they come from a column in which a whole number without a word is a trigger's code.
    """
    numbers = [NUMBER.findall(label) for label in labels]
    frames = {tuple(NUMBER.split(label)) for label in labels}
    if len(labels) < 3 or len(frames) > 1:
        return []
    varying = [place for place, values in enumerate(zip(*numbers, strict=True)) if len(set(values)) > 1]
    if len(varying) != 1:
        return []
    amounts = {label: float(found[varying[0]]) for label, found in zip(labels, numbers, strict=True)}
    before, after = frames.pop()[varying[0] : varying[0] + 2]
    word = words.plain(before.rpartition("/")[2]).strip(" _-")
    has_unit = bool(_UNIT.fullmatch(after.strip("x")))  # in `1x`, the x stands for a code's other digit
    is_named = has_unit or (words.is_wordy(word) and not _COUNTER.fullmatch(word))
    is_code = are_codes and not is_named and all(amount.is_integer() for amount in amounts.values())
    if is_code or len(set(amounts.values())) < len(labels):
        return []
    return sorted(labels, key=amounts.__getitem__)
