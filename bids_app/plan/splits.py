"""Decides which column, or which two crossed columns, divide each type of event into its conditions."""

from math import prod

import numpy as np

from bids_app.dataset.events import in_order
from bids_app.errors import listing
from bids_app.numerics.arrays import Bool
from bids_app.plan import words
from bids_app.plan.derived import Derived, find_derived
from bids_app.plan.design import FEW_LEVELS, Candidate, are_crossed, are_twins, candidates
from bids_app.plan.proposal import Proposal, Question
from bids_app.plan.survey import Survey
from bids_app.plan.timing import LEAST_JITTER, spread
from bids_app.plan.trials import is_response
from bids_app.settings import Selector

_LEAST_SCORE = 2
_MOST_CROSSED_LEVELS, _MOST_CELLS = 4, 16
_MOST_ALTERNATIVES = 4
_OFFERED = "The plan that --write-config writes offers the terms for each."
_REMEDY = "Choose other terms in the plan that --write-config writes."
_LONGEST_OVERLAP = 1.0  # s


class Splitter:
    """Chooses, for each type of event, the columns that hold its conditions.

    `types` holds the selectors of the types that may be split. `is_alone` says that there is only one, which
    would otherwise have no conditions, so that weaker evidence is enough.
    """

    def __init__(
        self, survey: Survey, proposal: Proposal, types: dict[str, Selector], is_alone: bool
    ) -> None:
        self.survey, self.proposal, self.types, self.is_alone = survey, proposal, types, is_alone
        self.rows = {name: survey.events.matching(selector) for name, selector in types.items()}
        self.found = {name: candidates(survey, self.rows[name], list(types[name])) for name in types}
        self.passed_over: set[str] = set()
        self.chosen: set[str] = set()
        self.latest_source = ""

    def largest_first(self) -> list[str]:
        return sorted(self.types, key=lambda name: (-self.rows[name].sum(), self.rows[name].argmax()))

    def design_of(self, name: str, room: int) -> list[Candidate]:
        """Return the one or two columns that divide a type into at most `room` conditions, or none."""
        fitting = [found for found in self.found[name] if self._fits(name, found, room)]
        derived = find_derived(self.survey, self.found[name], self.rows[name])
        if derived and derived.found in fitting:
            fitting = self._led_by(name, derived, fitting)
        design = fitting[:1]
        for second in fitting[1:]:
            if self._crosses(name, design[0], second, room):
                design.append(second)
                break
        sources = derived.sources if derived and derived.found in design else ()
        if sources:
            self._note_derived(design, sources)
            fitting = [found for found in fitting if found not in sources]
        elif self._is_undecided(name, design, fitting):
            columns = listing([f"'{found.column}'" for found in fitting], 4)
            self.proposal.questions.append(
                Question(f"Is '{name}' one condition, despite {columns}?", _OFFERED)
            )
            self.passed_over.update(found.column for found in fitting)
            design = []
        elif not design:
            self._ask_about_outcome(name, room)
        others = [found for found in self.found[name] if found not in design]
        if design:
            self._ask(name, [*design, *sources], fitting)
            self.chosen.update(found.column for found in design)
            self.passed_over.update(found.column for found in others if found not in sources)
        self._offer(name, design, others, room)
        return design

    def _led_by(self, name: str, derived: Derived, fitting: list[Candidate]) -> list[Candidate]:
        """Put a derived column first, and its sources in the order in which they serve this type.

        Either source gives the same cells. So the one that is named after the type comes first, or else the
        one that divides the type before.
        """
        sources = [found for found in fitting if found in derived.sources]
        sources.sort(key=lambda found: found.column != self.latest_source)
        sources.sort(key=lambda found: name.casefold() not in found.column.casefold())
        in_turn = iter(sources)
        others = [next(in_turn) if found in sources else found for found in fitting if found != derived.found]
        return [derived.found, *others]

    def _note_derived(self, design: list[Candidate], sources: tuple[Candidate, ...]) -> None:
        first, second = sorted(source.column for source in sources)
        self.proposal.remarks.add("plan.derived-column", column=design[0].column, first=first, second=second)
        if design[-1] in sources:
            self.latest_source = design[-1].column

    def _fits(self, name: str, found: Candidate, room: int) -> bool:
        """Return whether a column shows enough signs of a design to split this type."""
        if self.is_alone:
            return found.suffices_alone
        if len(found.levels) > room or found.column in self.passed_over - self.chosen:
            return False
        is_joined = found.column in self.survey.events.joined  # which the user did for its conditions
        if (is_joined or words.CONDITION_COLUMNS.fullmatch(found.column)) and len(found.levels) <= FEW_LEVELS:
            return found.score >= 1
        if self._are_conditions_already() and not self._is_shared(found):
            return False
        is_enough = found.score >= _LEAST_SCORE or self._is_planned_outcome(name, found)
        return is_enough and not self._leaves_only_a_lag(name, found)

    def _is_planned_outcome(self, name: str, found: Candidate) -> bool:
        """Return whether a column that is named like an outcome is built like this type's conditions."""
        has_signs = found.signs >= _LEAST_SCORE and found.agreement >= 0 and len(self.survey.parts) > 1
        if not has_signs or not self._is_only_of(name, found):
            return False
        modelled = np.any(list(self.rows.values()), axis=0)
        return not is_response(self.survey, self.rows[name], modelled, [name])

    def _is_only_of(self, name: str, found: Candidate) -> bool:
        """Return whether a column is blank in the rows of every other type."""
        others = [rows for other, rows in self.rows.items() if other != name]
        return not any(self.survey.table(found.column, rows).any() for rows in others)

    def _ask_about_outcome(self, name: str, room: int) -> None:
        """Ask about an undivided type, if a column that only it has changes from trial to trial."""
        for found in self.found[name]:
            is_few = len(found.levels) <= min(room, _MOST_CROSSED_LEVELS)
            if is_few and found.varies and not self.is_alone and self._is_only_of(name, found):
                text = f"Is '{name}' one condition, despite '{found.column}'?"
                self.proposal.questions.append(Question(text, _REMEDY))
                return

    def _are_conditions_already(self) -> bool:
        """Return whether the types are alternatives, which follow themselves, and not a trial's steps."""
        of_any = np.any(list(self.rows.values()), axis=0)
        for rows in self.rows.values():
            sequence = rows[of_any]
            if np.sum(sequence[1:] & sequence[:-1]) < 0.3 * sequence.mean() * sequence.sum():
                return False
        return len(self.rows) > 1

    def _is_shared(self, found: Candidate) -> bool:
        """Return whether another type has the same levels, so that the column crosses the types."""
        n_types = 0
        for of_type in self.found.values():
            for other in of_type:
                n_types += other.column == found.column and set(other.levels) == set(found.levels)
        return n_types > 1

    def _leaves_only_a_lag(self, name: str, found: Candidate) -> bool:
        """Return whether the levels fix the lag to a type that always comes with this one.

        The lag's variation is all that tells the two responses apart, and no condition would have any.
        """
        rows = self.rows[name]
        for other, of_other in self.rows.items():
            if other != name and any(same.column == found.column for same in self.found[other]):
                lags = _lags_to_nearest(self.survey, rows, of_other)
                if np.mean(np.abs(lags) < _LONGEST_OVERLAP) > 0.9 and spread(lags) >= LEAST_JITTER:
                    levels = [self.survey.having(found.column, [level])[rows] for level in found.levels]
                    if all(spread(lags[of_level]) < LEAST_JITTER for of_level in levels):
                        return True
        return False

    def _is_undecided(self, name: str, design: list[Candidate], fitting: list[Candidate]) -> bool:
        """Return whether a third column fits besides a crossing, and might be a factor or an outcome.

        The type then stays whole. A column in whose shares the participants agree is taken for a factor.
        """
        if self.is_alone or len(design) < 2 or any(found.hint > 0 for found in design):
            return False
        thirds = [found for found in fitting if not self._repeats_design(name, design, found)]
        return any(third.agreement < 1 for third in thirds)

    def _repeats_design(self, name: str, design: list[Candidate], other: Candidate) -> bool:
        """Return whether a column divides a type just as one of the design's columns does."""
        return any(are_twins(self.survey, found.column, other.column, self.rows[name]) for found in design)

    def _crosses(self, name: str, first: Candidate, second: Candidate, room: int) -> bool:
        """Return whether a second column is a factor that crosses the first, with room for all the cells."""
        sizes = [len(first.levels), len(second.levels)]
        if second.score < _LEAST_SCORE or second.hint < 0 or max(sizes) > _MOST_CROSSED_LEVELS:
            return False
        # The types that the first column divides as well need as much room.
        n_types = sum(any(same.column == first.column for same in found) for found in self.found.values())
        if prod(sizes) > room or n_types * prod(sizes) > _MOST_CELLS:
            return False
        return are_crossed(self.survey, first, second, self.rows[name])

    def _ask(self, name: str, design: list[Candidate], fitting: list[Candidate]) -> None:
        """Ask about a choice that was close, or that the column's name decided."""
        first = design[0]
        if first.column in self.chosen:
            return
        rivals = []
        for other in self.found[name]:
            is_close = other.signs >= first.signs or (other in fitting and other.score >= first.score - 1)
            is_twin = are_twins(self.survey, first.column, other.column, self.rows[name])
            if other not in design and is_close and not is_twin:
                rivals.append(other.column)
        if rivals:
            text = f"Does '{first.column}' hold the conditions of '{name}', and not '{rivals[0]}'?"
            self.proposal.questions.append(Question(text, _REMEDY))
        elif first.signs < _LEAST_SCORE and (first.hint <= 0 or not self.is_alone):
            text = f"Does '{first.column}' hold the conditions of '{name}'?"
            self.proposal.questions.append(Question(text, _REMEDY))

    def _offer(self, name: str, design: list[Candidate], others: list[Candidate], room: int) -> None:
        """Offer the terms of the columns that were not chosen, for the written plan's comments."""
        alternatives = self.proposal.alternatives
        for other in others:
            is_twin = self._repeats_design(name, design, other)
            if len(other.levels) <= room and len(alternatives) < _MOST_ALTERNATIVES and not is_twin:
                parts = {}
                for level in in_order(other.levels):
                    parts[f"{name}/{level}"] = self.types[name] | {other.column: (level,)}
                alternatives[f"'{name}' by '{other.column}'"] = parts


def _lags_to_nearest(survey: Survey, rows: Bool, others: Bool) -> np.ndarray:
    """Return the signed seconds from each of these rows to the nearest of the others."""
    times = survey.times
    targets = np.concatenate([[-np.inf], np.sort(times[others]), [np.inf]])
    after = np.searchsorted(targets, times[rows])
    ahead, behind = targets[after] - times[rows], targets[after - 1] - times[rows]
    return np.where(ahead < -behind, ahead, behind)
