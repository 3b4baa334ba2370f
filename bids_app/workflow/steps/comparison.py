"""The step that runs one comparison on the participants' results of one analysis."""

from dataclasses import dataclass, replace
from typing import Any

from bids_app.derivatives.fingerprint import digest
from bids_app.errors import LeftOut, listing
from bids_app.group.cohort import Cohort
from bids_app.group.membership import with_members
from bids_app.group.question import Question
from bids_app.methods.registry import method_named
from bids_app.results.result import Provenance, Result
from bids_app.workflow.steps.group import GroupAnalysis


@dataclass(frozen=True)
class ComparisonAnalysis(GroupAnalysis):
    question: Question

    def _parameters(self, members: list[Provenance]) -> dict[str, Any]:
        """Add a digest of what the tables say, so that a changed value makes the result stale."""
        settings = self.configuration.comparisons[self.key.comparison].model_dump(mode="json")
        return super()._parameters(members) | {"comparison": settings, "tables": digest(self.question.values)}

    def _join(self, cohort: Cohort, provenance: Provenance) -> Result:
        cohort.notes.extend(self.question.notes)
        method = method_named(provenance.method)
        settings = method.settings.model_validate(provenance.settings["analysis"])
        question = self._with_levels_at_hand(cohort)
        result, members = method.compare(cohort, settings, question, self.candidates.labels)
        return with_members(result, members)

    def _with_levels_at_hand(self, cohort: Cohort) -> Question:
        """Keep the levels that this analysis has, such as only some tasks, unless the levels were named."""
        within = self.question.within
        if within is None:
            return self.question
        keys = [result.provenance.key for _, result in cohort.results() if result.provenance]
        present = set(map(self.question.level_of, keys))
        levels = [level for level in within.levels if level in present]
        absent = [level for level in within.levels if level not in present]
        if absent and (within.is_listed or len(levels) < 2):
            cause = f"This analysis has no result for {within.name} = {listing(absent)}."
            raise LeftOut(cause, "Only an analysis of one name can be compared across levels.")
        if absent:
            cohort.notes.add("group.levels-absent", factor=within.name, absent=absent, levels=levels)
        return replace(self.question, within=replace(within, levels=levels))
