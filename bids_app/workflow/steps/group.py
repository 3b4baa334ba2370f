"""The steps that join the participants' results of one analysis into a group result or a comparison."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from bids_app.anatomy.coverage import pool_contacts
from bids_app.derivatives import paths, store
from bids_app.derivatives.fingerprint import digest, member_digest, shared_parameters
from bids_app.derivatives.surfaces import write_surfaces
from bids_app.entities import Key
from bids_app.errors import LeftOut, listing
from bids_app.group.cohort import Cohort
from bids_app.group.membership import Candidates, gather, select_members, with_members
from bids_app.group.quality import with_quality
from bids_app.group.question import Question
from bids_app.methods.registry import method_named
from bids_app.results import Notes, Provenance, Result
from bids_app.results.result import SELECTION, Stamp
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.options import Options
from bids_app.workflow.resuming.staleness import is_up_to_date, record_unfinished, why_stale
from bids_app.workflow.running.outcome import Outcome, failure


@dataclass(frozen=True)
class GroupAnalysis:
    key: Key
    name: str
    records: list[Provenance]
    candidates: Candidates
    options: Options
    configuration: Configuration

    def __call__(self) -> list[Outcome]:
        root, notes = self.options.output_dir, Notes()
        provenance = Provenance(self.key, self.name, self.records[0].method, {})
        try:
            members = select_members(self.records, self.candidates, root, self._why_stale, notes)
            provenance = self._provenance(members, notes)
            earlier = store.previous(root, self.key, self.name)
            if is_up_to_date(earlier, provenance, self.options):
                return [Outcome(self.key, self.name, "current", notes=earlier.notes if earlier else ())]
            self._note_selection(earlier, provenance, notes)
            seed = self.configuration.stream(self.key, self.name)
            results = ((member.key.subject, store.load(self._file(member))) for member in members)
            result = self._join(gather(results, notes, seed), provenance)
            provenance = replace(provenance, notes=tuple(notes))
            store.save(root, result, provenance, partial(write_surfaces, result, provenance))
        except Exception as error:
            skipped = Outcome(self.key, self.name, "skipped", str(error))
            outcome = skipped if isinstance(error, LeftOut) else failure(self.key, self.name, error)
            return [record_unfinished(root, replace(provenance, notes=tuple(notes)), outcome)]
        return [Outcome(self.key, self.name, "complete", notes=tuple(notes))]

    def _parameters(self, members: list[Provenance]) -> dict[str, Any]:
        parameters = shared_parameters(members[0].settings) | {"group_seed": self.configuration.seed}
        if self.name in self.configuration.analyses:
            parameters["analysis"] = self.configuration.analyses[self.name].stored()
        selection = self.candidates.selection.narrowing(self.key)
        if selection:
            parameters[SELECTION] = selection
        return parameters

    def _note_selection(self, earlier: Provenance | None, provenance: Provenance, notes: Notes) -> None:
        selection = provenance.settings.get(SELECTION)
        if selection:
            notes.add("group.of-selection", selection=selection)
        if earlier and earlier.settings.get(SELECTION) != selection and earlier.inputs != provenance.inputs:
            before = earlier.settings.get(SELECTION, "everybody")
            notes.add("group.selection-replaced", selection=selection or "everybody", earlier=before)

    def _provenance(self, members: list[Provenance], notes: Notes) -> Provenance:
        first, parameters = members[0], self._parameters(members)
        inputs = tuple(map(self._stamp, members))
        fingerprint = digest(first.recipe, parameters, inputs, [note.text for note in notes])
        return Provenance(self.key, self.name, first.method, parameters, first.recipe, fingerprint, inputs)

    def _stamp(self, member: Provenance) -> Stamp:
        """Stamp a participant's result as an input of the group's, by its fingerprint and revision."""
        path = self._file(member).relative_to(self.options.output_dir)
        return Stamp(f"bids::{path.as_posix()}", 0, 0, member_digest(member))

    def _why_stale(self, record: Provenance) -> str:
        units = self.candidates.units.get(record.key.subject, [])
        return why_stale(record, units, self.options, self.configuration)

    def _join(self, cohort: Cohort, provenance: Provenance) -> Result:
        if self.name == paths.ANATOMY:
            result = pool_contacts(cohort.pooled("contacts"), [result for _, result in cohort.results()])
        else:
            method = method_named(provenance.method)
            result = method.group(cohort, method.settings.model_validate(provenance.settings["analysis"]))
            result = with_quality(result, cohort)
        return with_members(result, cohort)

    def _file(self, record: Provenance) -> Path:
        return paths.record_file(self.options.output_dir, record.key, record.name)


@dataclass(frozen=True)
class ComparisonAnalysis(GroupAnalysis):
    question: Question

    def _parameters(self, members: list[Provenance]) -> dict[str, Any]:
        """Add a digest of what the tables say, so that a changed value makes the result stale."""
        settings = self.configuration.comparisons[self.key.comparison].model_dump(mode="json")
        question = self.question.of_units([member.key for member in members])
        return super()._parameters(members) | {"comparison": settings, "tables": digest(question.values)}

    def _join(self, cohort: Cohort, provenance: Provenance) -> Result:
        method = method_named(provenance.method)
        settings = method.settings.model_validate(provenance.settings["analysis"])
        keys = [result.provenance.key for _, result in cohort.results() if result.provenance]
        question = self.question.of_units(keys)
        cohort.notes.extend(question.notes)
        question = self._with_levels_at_hand(question, keys, cohort.notes)
        result, members = method.compare(cohort, settings, question, self.candidates.labels)
        return with_members(result, members)

    @staticmethod
    def _with_levels_at_hand(question: Question, keys: list[Key], notes: Notes) -> Question:
        """Keep the levels that this analysis has, such as only some tasks, unless the levels were named."""
        within = question.within
        if within is None:
            return question
        present = set(map(question.level_of, keys))
        levels = [level for level in within.levels if level in present]
        absent = [level for level in within.levels if level not in present]
        if absent and (within.is_listed or len(levels) < 2):
            cause = f"This analysis has no result for {within.name} = {listing(absent)}."
            raise LeftOut(cause, "Only an analysis of one name can be compared across levels.")
        if absent:
            notes.add("group.levels-absent", factor=within.name, absent=absent, levels=levels)
        return replace(question, within=replace(within, levels=levels))
