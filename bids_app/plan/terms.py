"""Chooses the terms and the states of a task, and says why."""

import re
from itertools import chain, product

import numpy as np

from bids_app.dataset.events import LEAST_REPEATS, in_order
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Bool
from bids_app.plan import words
from bids_app.plan.columns import is_channel, label_column, usable_rows
from bids_app.plan.design import Candidate, are_items, candidates
from bids_app.plan.exclusions import excluded_labels, is_in_one_unit_only, note_excluded
from bids_app.plan.families import share_out, unused_name
from bids_app.plan.proposal import Proposal, Question
from bids_app.plan.pulses import Pulses, find_pulses, is_electrical
from bids_app.plan.repeats import drop_second_rows, keep_pooled_parents
from bids_app.plan.splits import Splitter
from bids_app.plan.states import adopt_states, find_stages, find_states
from bids_app.plan.survey import Survey
from bids_app.settings import Selector, toml_value

MOST_TERMS = 20
_LEAST_EVENTS = 5  # of one kind, for a task without any frequent kind to get a term at all


def choose_terms(survey: Survey, proposal: Proposal) -> None:
    _Proposer(survey, proposal).run()


def _level_name(column: str, label: str) -> str:
    """Return a label as a term's name. A bare number takes its column's name, unless that holds codes."""
    is_number = re.fullmatch(r"-?[0-9.]+|(?i:true|false)", label)
    return f"{column} {label}" if is_number and words.column_hint(column) <= 0 else label


class _Proposer:
    """Works through the rows that a selector `within` picks, column by column."""

    def __init__(self, survey: Survey, proposal: Proposal) -> None:
        self.survey, self.proposal = survey, proposal
        self.remarks = self.proposal.remarks
        self.whole_types: list[str] = []

    def run(self) -> None:
        survey, proposal = self.survey, self.proposal
        sound = self._sound_rows()
        within = dict(sound)
        stages = find_stages(survey, self._rows(within))
        if stages:
            adopt_states(stages, within, proposal)
            within[stages.column] = (MISSING,)
        rows = self._rows(within)
        while rows.any():
            column = label_column(survey, rows, used=list(within))
            # A second column speaks for the rows that the first leaves blank, if they are of frequent kinds.
            if not column or (proposal.terms and not survey.frequent(column, rows)):
                break
            self._add_terms(column, within, "", may_split=True)
            within = within | {column: (MISSING,)}
            rows = self._rows(within)
        n_unlabelled = survey.most(rows)
        if proposal.terms and n_unlabelled >= LEAST_REPEATS:
            name = self._add("unlabelled", within, is_rest=True)
            self._split({name: within}, is_alone=True)
            if name not in proposal.terms:
                proposal.rests.remove(name)
        elif not proposal.terms and n_unlabelled >= _LEAST_EVENTS:
            self._split({self._add("event", within): within}, is_alone=True)
        elif n_unlabelled:
            self.remarks.add("plan.few-unlabelled")
        self._drop_strays()
        if proposal.rests == set(proposal.terms):
            proposal.terms.clear()
            self.remarks.add("plan.no-terms")
        drop_second_rows(survey, proposal, [name for name in self.whole_types if name in proposal.terms])
        proposal.terms = dict(sorted(proposal.terms.items(), key=lambda term: term[0] in proposal.rests))
        keep_pooled_parents(survey, proposal, sound)

    def _drop_strays(self) -> None:
        """Give a task of states no terms, if all their events are in one unit, as when a recording ran on."""
        terms = self.proposal.terms
        if self.proposal.states and terms.keys() - self.proposal.rests:
            rows = np.any([self._rows(selector) for selector in terms.values()], axis=0)
            if is_in_one_unit_only(self.survey, rows):
                self.remarks.add("plan.strays", terms=list(self.proposal.conditions))
                terms.clear()
                self.proposal.rests.clear()

    def _rows(self, selector: Selector) -> Bool:
        return self.survey.events.matching(selector)

    def _sound_rows(self) -> Selector:
        """Return a selector of the rows that may be conditions, whatever their label."""
        survey = self.survey
        sound = usable_rows(survey, self.remarks)
        self.proposal.pulses = find_pulses(survey.events, survey.implants) if survey.implants else None
        if self.proposal.pulses and self._are_graded(self.proposal.pulses, sound):
            self.proposal.pulses, self.proposal.has_pulse_terms = None, True
            self.remarks.add("plan.pulse-terms")
        if self.proposal.pulses:
            self.remarks.add("plan.pulses")
            return sound | self._other_than(self.proposal.pulses, sound)
        for column in filter(words.SITE_COLUMNS.fullmatch, survey.columns):
            sites = survey.counts(column, survey.all_rows)
            n_sites = len(sites)
            are_stimulated = "stimulation" in column.casefold() and all(map(is_channel, sites))
            if n_sites > 1 and (is_electrical(column) or are_stimulated):
                site = next(iter(survey.counts(column, self._rows(sound))), MISSING)
                example = {column: (site,)} | sound
                self.proposal.alternatives["one site of stimulation"] = {site: example}
                self.remarks.add("plan.stimulation", sites=n_sites, example=toml_value(example))
                sound[column] = (MISSING,)
        return sound

    def _are_graded(self, pulses: Pulses, sound: Selector) -> bool:
        """Return whether pulses name no site, but have conditions, such as currents, that ccep would pool."""
        if pulses.site_column:
            return False
        rows = self._rows(sound) & pulses.rows(self.survey.events)
        return any(found.suffices_alone for found in candidates(self.survey, rows, list(sound)))

    def _other_than(self, pulses: Pulses, sound: Selector) -> Selector:
        """Return a selector that leaves out the pulses, but for those that `_ignored_labels` drops."""
        selector: Selector = {pulses.site_column: (MISSING,)} if pulses.site_column else {}
        column = label_column(self.survey, self._rows(sound | selector), used=[*sound, *selector])
        other = pulses.label_column
        if other and other != column and self.survey.having(other, pulses.labels)[self._rows(selector)].any():
            selector[other] = {"not": pulses.labels}
        return selector

    def _add_terms(self, column: str, within: Selector, prefix: str, may_split: bool) -> None:
        """Add a term for each kind that the column tells apart."""
        survey, rows = self.survey, self._rows(within)
        ignored = self._ignored_labels(column, within, has_terms=bool(self.proposal.terms) and not prefix)
        rows &= ~survey.having(column, ignored)
        counts = survey.counts(column, rows)
        room = max(MOST_TERMS - len(self.proposal.terms) - 1, 2)
        is_first = not (self.proposal.terms or prefix)
        has_items = is_first and are_items(survey, column, rows)
        kinds = share_out(survey, column, rows, room)
        if has_items and all(len(labels) == 1 for labels in kinds.values()):
            kinds = {}
        n_labelled = survey.most(rows & ~survey.having(column, [MISSING]))
        are_enough = max(counts.values(), default=0) >= _LEAST_EVENTS or n_labelled >= LEAST_REPEATS
        if are_enough and is_first and not kinds:
            self._pool(column, within | {column: {"not": (*ignored, MISSING)}}, list(counts), may_split)
            return
        for name, labels in kinds.items():
            name = f"{column} {name}" if prefix + name in self.proposal.terms else _level_name(column, name)
            self._add(prefix + name, within | {column: tuple(in_order(labels))})
        if kinds and prefix:
            self.remarks.add("plan.term-split", column=column, term=prefix[:-1])
        taken = list(chain.from_iterable(kinds.values()))
        merged = [prefix + name for name, labels in kinds.items() if len(labels) > 1]
        if merged:
            self.remarks.add("plan.labels-merged", terms=merged)
        blank = [MISSING] if may_split else []  # another column may speak for those
        rest = [label for label in counts if label not in taken]
        if rest or merged or (rows & survey.having(column, [MISSING]) & (not may_split)).any():
            selector = within | {column: {"not": tuple(in_order([*taken, *ignored, *blank]))}}
            name = self._add(f"{prefix}other", selector, is_rest=True)
            if rest and kinds:
                self.remarks.add("plan.rare-events", term=name, labels=rest)
            frequent = [label for label in rest if counts[label] >= LEAST_REPEATS]
            if frequent:
                self.remarks.add("plan.frequent-pooled", term=name, column=column, labels=frequent)
        is_alone = is_first and len(kinds) == 1 and not rest
        if may_split:
            types = {}
            for name, labels in kinds.items():
                if self.proposal.terms.get(name) == within | {column: tuple(in_order(labels))}:
                    types[name] = self.proposal.terms[name]
            self._split(types, is_alone=is_alone)
        is_replaced = may_split and is_alone and kinds.keys().isdisjoint(self.whole_types)
        if kinds and not prefix and not is_replaced:
            self.remarks.add("plan.condition-column", column=column)

    def _pool(self, column: str, selector: Selector, labels: list[str], may_split: bool) -> None:
        """Add one term for labels that are items, or too rare or too many for a term each."""
        name = self._add("event", selector)
        if may_split:
            self._split({name: selector}, is_alone=True)
        if name in self.proposal.terms and len(labels) > 1:
            self.remarks.add("plan.items", column=column, term=name, labels=labels)
            text = f"Are the {len(labels)} values of '{column}' items, and not conditions?"
            self.proposal.questions.append(Question(text, "Give a deconvolution a term for each condition."))

    def _ignored_labels(self, column: str, within: Selector, has_terms: bool) -> list[str]:
        """Return the labels that are no conditions, or are states and nothing else."""
        survey, rows = self.survey, self._rows(within)
        excluded = excluded_labels(survey, column, rows, has_terms)
        ignored = list(chain.from_iterable(excluded.values()))
        pulses = self.proposal.pulses
        if pulses and column == pulses.label_column:
            present = survey.counts(column, rows)
            ignored += [label for label in pulses.labels if label in present and label not in ignored]
        kept, states = rows & ~survey.having(column, [*ignored, MISSING]), None
        if not self.proposal.has_pulse_terms and not are_items(survey, column, kept):
            states = find_states(survey, column, kept, unfiltered=rows)
        if states:
            adopt_states(states, within, self.proposal)
            ignored += [label for label in states.no_events if label not in ignored]
        note_excluded(survey, column, rows, excluded, states.labels if states else [], self.remarks)
        return ignored

    def _split(self, types: dict[str, Selector], is_alone: bool) -> None:
        """Replace each of these terms by its conditions, if other columns hold any."""
        splitter = Splitter(self.survey, self.proposal, types, is_alone)
        for name in splitter.largest_first():
            design = splitter.design_of(name, room=MOST_TERMS - len(self.proposal.terms))
            if not design:
                self.whole_types.append(name)
                continue
            del self.proposal.terms[name]
            prefix = "" if is_alone else f"{name}/"
            if len(design) == 1:
                self._add_terms(design[0].column, types[name], prefix, may_split=False)
            else:
                self._add_cells(design, types[name], prefix)
        # The conditions follow the undivided types, in the order of their types.
        for name in types:
            for term in [term for term in self.proposal.terms if term.startswith(f"{name}/")]:
                if term not in types:
                    self.proposal.terms[term] = self.proposal.terms.pop(term)

    def _add_cells(self, design: list[Candidate], within: Selector, prefix: str) -> None:
        """Add a term for each pair of levels of two crossed columns, and gather the other rows."""
        first, second = design
        first_levels, second_levels = tuple(in_order(first.levels)), tuple(in_order(second.levels))
        for one, other in product(first_levels, second_levels):
            name = f"{prefix}{_level_name(first.column, one)}/{_level_name(second.column, other)}"
            self._add(name, within | {first.column: (one,), second.column: (other,)})
        rests: list[Selector] = [
            {first.column: {"not": first_levels}},
            {first.column: first_levels, second.column: {"not": second_levels}},
        ]
        for rest in rests:
            if self._rows(within | rest).any():
                self._add(f"{prefix}other", within | rest, is_rest=True)
        self.remarks.add("plan.columns-crossed", first=first.column, second=second.column)

    def _add(self, name: str, selector: Selector, is_rest: bool = False) -> str:
        name = unused_name(name, self.proposal.terms)
        self.proposal.terms[name] = selector
        if is_rest:
            self.proposal.rests.add(name)
        return name
