"""Chooses the terms and the states of a task, and says why."""

from collections import ChainMap, Counter
from functools import partial
from itertools import chain

import numpy as np

from bids_app.dataset.events import LEAST_REPEATS, in_order
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Bool
from bids_app.plan import words
from bids_app.plan.columns import (
    excluded_labels,
    label_column,
    names_conditions,
    splitting_columns,
    usable_rows,
)
from bids_app.plan.families import share_out, unused_name
from bids_app.plan.proposal import Proposal
from bids_app.plan.pulses import Pulses, find_pulses, is_electrical
from bids_app.plan.states import States, find_stages, find_states
from bids_app.plan.survey import Survey
from bids_app.settings import Selector, toml_value

MOST_TERMS = 20
_LEAST_EVENTS = 5  # of one kind, for a task without any frequent kind to get a term at all


def choose_terms(survey: Survey, proposal: Proposal) -> None:
    _Proposer(survey, proposal).run()


class _Proposer:
    """Works through the rows that a selector `within` picks, column by column."""

    def __init__(self, survey: Survey, proposal: Proposal) -> None:
        self.survey, self.proposal = survey, proposal
        self.remarks = self.proposal.remarks

    def run(self) -> None:
        survey, proposal = self.survey, self.proposal
        sound = self._sound_rows()
        within = dict(sound)
        stages = find_stages(survey, self._rows(within))
        if stages:
            self._adopt(stages, within)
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
            self._add("unlabelled", within, is_rest=True)
        elif not proposal.terms and n_unlabelled >= _LEAST_EVENTS:
            self._add("event", within)
        elif n_unlabelled:
            self.remarks.add("plan.few-unlabelled")
        if proposal.rests == set(proposal.terms):
            proposal.terms.clear()
            self.remarks.add("plan.no-terms")
        proposal.terms = dict(sorted(proposal.terms.items(), key=lambda term: term[0] in proposal.rests))
        self._keep_released_terms(sound)

    def _rows(self, selector: Selector) -> Bool:
        return self.survey.events.matching(selector)

    def _sound_rows(self) -> Selector:
        """Return a selector of the rows that may be conditions, whatever their label."""
        survey = self.survey
        sound = usable_rows(survey, self.remarks)
        self.proposal.pulses = find_pulses(survey.events, survey.implants) if survey.implants else None
        if self.proposal.pulses:
            self.remarks.add("plan.pulses")
            return sound | self._other_than(self.proposal.pulses, sound)
        for column in filter(words.SITE_COLUMNS.fullmatch, survey.columns):
            n_sites = len(survey.counts(column, survey.all_rows))
            if n_sites > 1 and (is_electrical(column) or "stimulation" in column.casefold()):
                site = next(iter(survey.counts(column, self._rows(sound))), MISSING)
                example = {column: (site,)} | sound
                self.proposal.alternatives["one site of stimulation"] = {site: example}
                self.remarks.add("plan.stimulation", sites=n_sites, example=toml_value(example))
                sound[column] = (MISSING,)
        return sound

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

        def size(labels: list[str]) -> int:
            return survey.most(rows & survey.having(column, labels))

        room = max(MOST_TERMS - len(self.proposal.terms) - 1, 2)
        kinds = share_out(counts, partial(survey.meaning, column), size, room)
        are_enough = max(counts.values(), default=0) >= _LEAST_EVENTS or size(list(counts)) >= LEAST_REPEATS
        if are_enough and not (kinds or self.proposal.terms or prefix):
            self._add("event", within | {column: {"not": (*ignored, MISSING)}})
            return
        for name, labels in kinds.items():
            name = f"{column} {name}" if prefix + name in self.proposal.terms else name
            self._add(prefix + name, within | {column: tuple(in_order(labels))})
        if kinds and prefix:
            self.remarks.add("plan.term-split", column=column, term=prefix[:-1])
        elif kinds:
            self.remarks.add("plan.condition-column", column=column)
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
        for name, labels in kinds.items():
            if may_split and labels == [name]:
                self._split(name, column, within, is_alone=len(kinds) == 1 and not rest)

    def _ignored_labels(self, column: str, within: Selector, has_terms: bool) -> list[str]:
        """Return the labels that are no conditions, or are states and nothing else."""
        survey, rows = self.survey, self._rows(within)
        ignored = excluded_labels(survey, column, rows, has_terms, self.remarks)
        pulses = self.proposal.pulses
        if pulses and column == pulses.label_column:
            present = survey.counts(column, rows)
            ignored += [label for label in pulses.labels if label in present and label not in ignored]
        states = find_states(survey, column, rows & ~survey.having(column, [*ignored, MISSING]))
        if states:
            self._adopt(states, within)
            ignored += states.no_events
        return ignored

    def _adopt(self, states: States, within: Selector) -> None:
        column, labels = states.column, in_order(states.labels)
        if len(labels) > 1 and not self.proposal.states:
            events = within | {column: tuple(labels)}
            self.proposal.states = {"events": events, "condition": column, "until": states.until}
            if states.longest:
                self.proposal.states["longest"] = states.longest
            self.remarks.add("plan.states", column=column, evidence=states.evidence, labels=labels)
        elif states.no_events == states.labels:
            self.remarks.add("plan.states-only", column=column, evidence=states.evidence, labels=labels)

    def _split(self, name: str, column: str, within: Selector, is_alone: bool) -> None:
        """Replace a term by its conditions, if another column holds any."""
        survey, selector = self.survey, within | {column: (name,)}
        if self.proposal.terms.get(name) != selector:
            return
        rows, text = self._rows(selector), words.plain(name)
        is_vague = is_alone or bool(words.GENERIC.fullmatch(text) or words.UNNAMED.fullmatch(text))
        room = MOST_TERMS - len(self.proposal.terms)
        for other in splitting_columns(survey, rows, list(selector)):
            kinds = survey.frequent(other, rows)
            if is_vague or (names_conditions(survey, other, rows) and len(kinds) <= room):
                del self.proposal.terms[name]
                self._add_terms(other, selector, "" if is_alone else f"{name}/", may_split=False)
                return
            if len(kinds) <= room and len(self.proposal.alternatives) < 4:
                parts = {f"{name}/{kind}": selector | {other: (kind,)} for kind in in_order(kinds)}
                self.proposal.alternatives[f"'{name}' by '{other}'"] = parts

    def _add(self, name: str, selector: Selector, is_rest: bool = False) -> str:
        name = unused_name(name, self.proposal.terms)
        self.proposal.terms[name] = selector
        if is_rest:
            self.proposal.rests.add(name)
        return name

    def _keep_released_terms(self, sound: Selector) -> None:
        """Keep each term of 0.1.0 that half of the units had, unless it is of free text or excluded rows."""
        survey, terms = self.survey, self.proposal.terms
        released = [part.frequent_kinds() for part in survey.parts]
        selectors = ChainMap(*released)
        masks = [self._rows(selector) for selector in terms.values()]
        for name, count in Counter(chain.from_iterable(released)).items():
            if name in terms or count < len(released) / 2:
                continue
            selector = sound | selectors[name]
            rows = self._rows(selector)
            is_free_text = "value" in selector and not survey.is_tidy("value", survey.all_rows)
            if rows.any() and masks and not is_free_text and np.any(masks, axis=0)[rows].mean() > 0.9:
                self.proposal.extra[name] = selector
