"""--dry-run: prints what the participant level would do, without reading any samples."""

from bids_app.errors import UnbraidError, listing, printable
from bids_app.group.offers import offered_comparisons
from bids_app.group.study import Study
from bids_app.methods.registry import method_named
from bids_app.plan.proposal import Proposal
from bids_app.plan.terms import MOST_TERMS
from bids_app.preprocess.scratch import Scratch
from bids_app.results import Notes, counted
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.options import Options
from bids_app.workflow.planning.participant_level import Plan, open_units
from bids_app.workflow.planning.requirements import check_unit, skipped_or_failed
from bids_app.workflow.running.outcome import Outcome
from bids_app.workflow.steps.participant import UnitAnalyses


def print_plan(plan: Plan, options: Options, configuration: Configuration) -> list[Outcome]:
    """Print the plan, and return the outcomes of what would be skipped or would fail."""
    outcomes: list[Outcome] = []
    for implant, _ in plan.implants:
        brain = ""
        if implant.key.datatype == "ieeg":
            brain = f", FreeSurfer output {implant.reconstruction or 'not found'}"
        tables = counted(len(implant.electrodes), "electrodes table")
        print(f"{implant.key}: localization from {tables}{brain}")
    explained = set()
    for task_data, notes in open_units(plan, configuration, outcomes):
        key = task_data.unit.key
        if key.task in plan.proposals and key.task not in explained:
            explained.add(key.task)
            print(_proposal_text(key.task, plan.proposals[key.task]))
        seconds = sum(recording.duration for recording in task_data.recordings)
        runs = counted(len(task_data.recordings), "run")
        channels = counted(len(task_data.recordings[0].neural), "channel")
        events = counted(len(task_data.events), "event")
        print(f"{key}: {runs}, {channels}, {seconds:.0f} s at {task_data.rate:g} Hz, {events}")
        step = UnitAnalyses(task_data.unit, options, configuration, Scratch())
        for name, analysis in step.analyses(task_data).items():
            try:
                check_unit(analysis, task_data, notes)
                lines = method_named(analysis.method).preview(task_data, analysis, notes)
            except UnbraidError as error:
                outcomes.append(skipped_or_failed(key, name, analysis, error))
                lines = [f"would {'fail' if outcomes[-1].status == 'failed' else 'be skipped'}: {error}"]
            print("\n    ".join([f"  {name} ({analysis.method})", *lines]))
        for note in notes:
            print(printable(f"  {note.level}: {note.text}"))
    study = Study(options.bids_dir, plan.participants, [unit.key for unit in plan.units], Notes())
    for offer in offered_comparisons(study):
        print(printable(f"Can be compared at the group level: {offer.setting} ({offer.about})"))
    return outcomes


def _proposal_text(task: str, proposal: Proposal) -> str:
    lines = [f"The plan for task {task}, which is the same for every participant:"]
    if proposal.terms:
        lines.append(f"Terms: {listing(proposal.terms, MOST_TERMS + 5)}.")
    if proposal.extra:
        lines.append(f"Also given, from a second model: {listing(proposal.extra)}.")
    lines += [note.text for note in proposal.remarks]
    if proposal.alternatives:
        lines.append(f"--write-config offers instead: {listing(proposal.alternatives)}.")
    return "\n  ".join(map(printable, lines))
