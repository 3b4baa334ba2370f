"""The step that compares the participants' results of one analysis, and saves each of its effects."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from bids_app.derivatives import store
from bids_app.derivatives.fingerprint import digest
from bids_app.entities import Key
from bids_app.errors import DataError, LeftOut, listing, suggest
from bids_app.group.cohort import Cohort
from bids_app.group.comparison import without_whole_head
from bids_app.group.design import Design
from bids_app.group.factorial import Effect
from bids_app.group.membership import with_members
from bids_app.group.planned import factorial_effects
from bids_app.group.planned.predictors import Predictor, read_predictor
from bids_app.group.question import Question
from bids_app.group.settings import Comparison, factors_of
from bids_app.methods.registry import method_named
from bids_app.methods.settings import Analysis
from bids_app.planned.settings import MeasurePlan
from bids_app.preprocess.exclusion import note_marked_contacts
from bids_app.results import Notes, Provenance, Result
from bids_app.results.comparisons import EffectDetails
from bids_app.workflow.resuming.effects import effect_labels, remove_effects, saved_effects
from bids_app.workflow.running.outcome import Outcome
from bids_app.workflow.steps.group import PLAN, GroupAnalysis, as_saved
from bids_app.workflow.steps.measures import joined, with_one_plan

_NEEDS_MEASURES = (
    "A slope over contacts is taken of a planned measure, and this analysis has none. Give it one, such as "
    'measures.early = { regions = ["superiortemporal"], window = [0, 0.5] }.'
)


@dataclass(frozen=True)
class ComparisonAnalysis(GroupAnalysis):
    question: Question

    @property
    def effects(self) -> list[str]:
        effects = self.question.factorial().effects
        return list(map(str, effects)) if len(effects) > 1 else []

    @property
    def _comparison(self) -> Comparison:
        return self.configuration.comparisons[self.key.comparison]

    def __call__(self) -> list[Outcome]:
        outcomes, root = super().__call__(), self.options.output_dir
        if store.previous(root, self.key, self.name) is None:
            with suppress(OSError):  # on a full disk, the first error is the one to report
                remove_effects(root, self.key, self.name)
        return outcomes

    def _parameters(self, members: list[Provenance]) -> dict[str, Any]:
        """Add a digest of what the tables say, so that a changed value makes the result stale."""
        question = self.question.of_units([member.key for member in members])
        parameters = super()._parameters(members)
        parameters |= {"comparison": self._comparison.stored(), "tables": digest(question.values)}
        for name, _ in factors_of(self._comparison.within):
            if name in self.configuration.factors:
                table = self.configuration.factors[name]
                # A list keeps the order of the levels, which gives the effect its sign.
                levels = [[level, list(listed)] for level, listed in table.levels.items()]
                parameters.setdefault("factors", {})[name] = {"of": table.of, "levels": levels}
        if self._comparison.items:
            files = chain.from_iterable(member.files.items() for member in members)
            parameters["trial_tables"] = digest([file for file in files if file[0].endswith("_trials.tsv")])
        return parameters

    def _current(self, earlier: Provenance) -> list[Outcome]:
        effects = saved_effects(self.options.output_dir, earlier) if self.effects else []
        if effects is None:
            return []
        return [Outcome(saved.key, self.name, "current", notes=saved.notes) for saved in (earlier, *effects)]

    def _run(self, cohort: Cohort, provenance: Provenance) -> list[Outcome]:
        """Save each effect, and last the main result, which lists them."""
        method = method_named(provenance.method)
        settings = method.settings.model_validate(provenance.settings["analysis"])
        question = self.question.of_units(_keys(cohort))
        cohort.notes.extend(question.notes)
        question = self._with_levels_at_hand(question, _keys(cohort), cohort.notes)
        design = method.design(cohort, settings, question, self.candidates.labels)
        if self.key.datatype == "ieeg":
            note_marked_contacts(design.cohort.pooled("sensors"), cohort.notes)
        planned = self._planned_effects(design, cohort, settings, provenance)

        effects = question.factorial().effects
        regions = {factor.name for factor in question.within_of("region")}
        labels = effect_labels([effect for effect in effects if regions.isdisjoint(effect.within)])
        main, outcomes, obstacles = None, [], dict[Effect, LeftOut]()
        design_notes = tuple(cohort.notes)
        for effect, label in labels.items():
            is_main = effect == effects[-1]
            notes = cohort.notes if is_main else Notes(design_notes)
            of_effect = replace(design, cohort=replace(design.cohort, notes=notes), effect=effect)
            try:
                result = with_members(method.compare(of_effect, settings), design.cohort)
            except LeftOut as error:
                obstacles[effect] = error
                continue
            if is_main:
                main = result
                result = joined(result, Result(details=EffectDetails(repeats_main_result=True).stored()))
            if len(effects) > 1:
                key = replace(self.key, effect=label)
                outcomes.append(self._save(result, replace(provenance, key=key, notes=tuple(notes))))

        if main is None and not outcomes and not planned.tables:
            cause = "A factor of regions compares planned measures, and this analysis has none to compare."
            if not effects:
                cause = "No patient has a value of this analysis's planned measures."
            raise next(iter(obstacles.values()), LeftOut(cause, "Check the analysis's key 'measures'."))
        for effect, obstacle in obstacles.items():
            cohort.notes.add("group.no-whole-head", effect=str(effect), reason=str(obstacle))
        saved = [outcome.key.effect for outcome in outcomes]
        main = joined(main or with_members(without_whole_head(design), design.cohort), planned)
        main = joined(main, Result(details=EffectDetails(saved if self.effects else None).stored()))
        remove_effects(self.options.output_dir, self.key, self.name, kept=saved)
        return [self._save(main, replace(provenance, notes=tuple(cohort.notes))), *outcomes]

    def _planned_effects(
        self, design: Design, everyone: Cohort, settings: Analysis, provenance: Provenance
    ) -> Result:
        """Return the tables of the planned measures. Where there can be none, a note says why."""
        plan = MeasurePlan.model_validate(provenance.settings.get(PLAN, {}))
        items, notes = self._comparison.items, everyone.notes
        if not plan.measures:
            if items or design.question.within_of("region"):
                reason = "A factor of regions and the key 'items' need them, and this analysis has none."
                notes.add("group.no-planned-effects", reason=reason)
            if self._comparison.contacts:
                self._without_slopes(design, _NEEDS_MEASURES)
            return Result()
        contacts = self._predictor(design)
        try:
            _check_regions(design.question, plan)
            cohort = with_one_plan(as_saved(design.cohort, everyone), settings, plan)
            factorial = _as_asked(design.question).factorial(_keys(cohort))
            contrasts = getattr(settings, "contrasts", None)
            return factorial_effects(
                cohort, plan, factorial, self.participants, items, settings.clusters, contrasts, contacts
            )
        except DataError as error:
            notes.add("group.no-planned-effects", reason=str(error))
            return Result()

    def _predictor(self, design: Design) -> Predictor | None:
        """Return the variable of the contacts over which slopes are to be taken, if there is one."""
        if not self._comparison.contacts:
            return None
        if not design.cohort.has_contacts:
            self._without_slopes(design, "A slope over contacts needs intracranial recordings.")
            return None
        return read_predictor(self._comparison.contacts, [one.sensors for _, one in design.cohort.results()])

    @staticmethod
    def _without_slopes(design: Design, reason: str) -> None:
        """Note why `contacts` cannot apply, or leave the analysis out if nothing else is asked of it."""
        if not design.question.factorial().effects:
            raise LeftOut(reason)
        design.cohort.notes.add("group.no-slopes", reason=reason)

    @staticmethod
    def _with_levels_at_hand(question: Question, keys: list[Key], notes: Notes) -> Question:
        """Keep the levels that this analysis has, such as only some tasks, unless the levels were named."""
        factors = []
        for within in question.all_within:
            present = set(map(within.level_of, keys) if within.of == "unit" else within.levels)
            levels = [level for level in within.levels if level in present]
            absent = [level for level in within.levels if level not in present]
            if absent and (within.is_listed or len(levels) < 2):
                cause = f"This analysis has no result for {within.name} = {listing(absent)}."
                raise LeftOut(cause, "Only an analysis of one name can be compared across levels.")
            if absent:
                notes.add("group.levels-absent", factor=within.name, absent=absent, levels=levels)
            factors.append(replace(within, levels=levels))
        return question.with_within(factors)


def _keys(cohort: Cohort) -> list[Key]:
    return [result.provenance.key for _, result in cohort.results() if result.provenance]


def _as_asked(question: Question) -> Question:
    """Leave the levels of a plain `condition` open again, since each measure may have other conditions."""
    factors = question.all_within
    return question.with_within([f if f.is_listed else replace(f, members={}) for f in factors])


def _check_regions(question: Question, plan: MeasurePlan) -> None:
    measured = list(chain.from_iterable(measure.regions for measure in plan.measures.values()))
    for factor in question.within_of("region"):
        for member in chain.from_iterable(factor.members.values()):
            if member not in measured:
                cause = f"No measure has the region '{member}', which the factor '{factor.name}' names."
                raise LeftOut(cause, suggest(member, measured))
