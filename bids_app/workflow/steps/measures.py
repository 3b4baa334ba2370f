"""Adds the planned measures to a result, whether it was just made or has been stored for long."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

from bids_app.derivatives import paths, store
from bids_app.derivatives.fingerprint import digest
from bids_app.derivatives.record import read_record
from bids_app.group.cohort import Cohort
from bids_app.methods.job import Job
from bids_app.methods.registry import method_named
from bids_app.methods.settings import Analysis
from bids_app.methods.trial_measures import measure_trials
from bids_app.planned import tables
from bids_app.planned.participant import take_measures
from bids_app.planned.settings import MeasurePlan
from bids_app.results import Notes, Provenance, Result
from bids_app.workflow.configuration import Configuration

_NOTES_FOR_GROUP = ("planned.absent-condition", "planned.cannot-choose", "planned.not-independent")


def planned_part(result: Result, analysis: Analysis, plan: MeasurePlan, notes: Notes) -> Result:
    """Return the tables and details that a plan adds to a participant's result."""
    if not plan.measures:
        return Result()
    conditions = partial(method_named(analysis.method).conditions, result, analysis)
    if "sensors" not in result.tables:
        notes.add("planned.nothing-to-measure", measure=next(iter(plan.measures)), quantity="estimate")
        return Result(details=tables.PlannedDetails(plan.stored()).stored())
    return take_measures(plan, conditions, result.sensors, notes)


def with_measures(result: Result, analysis: Analysis, plan: MeasurePlan, notes: Notes) -> Result:
    """Return a participant's result with this plan's measures, in place of any others."""
    kept = without_measures(result)
    return joined(kept, planned_part(kept, analysis, plan, notes))


def with_trials(result: Result, job: Job, plan: MeasurePlan) -> Result:
    """Add each trial's measures, where the method has trials and no table of them already."""
    if not job.trials or not len(job.trials.onsets) or tables.TRIALS in result.tables:
        job.notes.add("planned.no-trials")
        return joined(result, Result(details=tables.PlannedDetails(trial_columns={}).stored()))
    chosen = [name for name, region in plan.regions.items() if region.responds_to]
    if chosen:
        job.notes.add("planned.no-chosen-trials", regions=chosen)
        plan = plan.without_regions(chosen)
    if not plan.measures:
        return joined(result, Result(details=tables.PlannedDetails(trial_columns={}).stored()))
    return joined(result, measure_trials(plan, job.trials, job.task_data.unit.run_numbers))


def has_measured_trials(root: Path, saved: Provenance) -> bool:
    details = read_record(paths.record_file(root, saved.key, saved.name)).get("Details", {})
    return tables.PlannedDetails.from_stored(details).trial_columns is not None


def without_measures(result: Result) -> Result:
    """Return a result without what any plan added to it."""
    details = tables.PlannedDetails.of(result)
    added = [*tables.ABOUT] if details.planned else []
    if details.trial_columns:
        added.append(tables.TRIALS)
    return replace(
        result,
        tables={suffix: table for suffix, table in result.tables.items() if suffix not in added},
        details={key: value for key, value in result.details.items() if key not in details.stored()},
    )


def joined(result: Result, part: Result) -> Result:
    return replace(
        result, tables={**result.tables, **part.tables}, details={**result.details, **part.details}
    )


def measure_again(root: Path, saved: Provenance, analysis: Analysis, plan: MeasurePlan) -> Provenance:
    """Replace a stored result's planned measures, which takes no recording. Return its provenance."""
    earlier = store.load(paths.record_file(root, saved.key, saved.name))
    assert earlier.provenance is not None
    notes = Notes(note for note in saved.notes if not note.code.startswith("planned."))
    result = with_measures(earlier, analysis, plan, notes)
    provenance = replace(earlier.provenance, notes=tuple(notes), measures=plan.stored())
    store.amend(root, earlier, replace(result, provenance=provenance))
    return provenance


def group_plan(name: str, members: list[Provenance], configuration: Configuration) -> MeasurePlan:
    """Return the measures that the configuration plans for an analysis, or else most of its results have."""
    if name in configuration.analyses:
        return configuration.measure_plan(configuration.analyses[name])
    plans = defaultdict(list)
    for member in members:
        plans[digest(member.measures)].append(member.measures)
    return MeasurePlan.model_validate(max(plans.values(), key=len)[0])


def with_one_plan(cohort: Cohort, analysis: Analysis, plan: MeasurePlan) -> Cohort:
    """Give every result this plan's measures. Those that lack them get them here, and are not saved again."""

    def measured(result: Result) -> Result:
        if result.provenance and result.provenance.measures == plan.stored():
            return result
        notes = Notes()
        remeasured = with_measures(result, analysis, plan, notes)
        # The group has notes of its own on regions and on measures that cannot be taken.
        cohort.notes.extend(note for note in notes if note.code in _NOTES_FOR_GROUP)
        return remeasured

    return cohort.mapped(measured)
