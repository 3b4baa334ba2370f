"""--dry-run and --write-config, which read no samples."""

import json
import tomllib
from collections.abc import Iterator

from bids_app.analyses.registry import method_named
from bids_app.dataset.task_data import TaskData, open_unit
from bids_app.errors import CannotCreate, UnbraidError
from bids_app.notes import Notes, counted
from bids_app.preprocess.scratch import Scratch
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.options import Options
from bids_app.workflow.planning.participant_level import Plan
from bids_app.workflow.planning.requirements import check_unit, skipped_or_failed
from bids_app.workflow.planning.write_config import as_toml
from bids_app.workflow.running.outcome import Outcome, failure
from bids_app.workflow.steps.participant import UnitAnalyses


def print_plan(plan: Plan, options: Options, configuration: Configuration) -> list[Outcome]:
    """Returns what would be skipped or would fail."""
    outcomes: list[Outcome] = []
    for implant, _ in plan.implants:
        brain = (
            f", FreeSurfer output {implant.reconstruction or 'not found'}"
            if implant.key.datatype == "ieeg"
            else ""
        )
        print(
            f"{implant.key}: localization from {counted(len(implant.electrodes), 'electrodes table')}{brain}"
        )
    for task_data, notes in _opened(plan, configuration, outcomes):
        key = task_data.unit.key
        seconds = sum(recording.duration for recording in task_data.recordings)
        sizes = [
            counted(len(task_data.recordings), "run"),
            counted(len(task_data.recordings[0].neural), "channel"),
        ]
        print(
            f"{key}: {', '.join(sizes)}, {seconds:.0f} s at {task_data.rate:g} Hz, "
            f"{counted(len(task_data.events), 'event')}"
        )
        for name, analysis in (
            UnitAnalyses(task_data.unit, options, configuration, Scratch()).analyses(task_data).items()
        ):
            try:
                check_unit(analysis, task_data, notes)
                lines = method_named(analysis.method).preview(task_data, analysis, notes)
            except UnbraidError as error:
                outcomes.append(skipped_or_failed(key, name, analysis, error))
                lines = [f"would {'fail' if outcomes[-1].status == 'failed' else 'be skipped'}: {error}"]
            print("\n    ".join([f"  {name} ({analysis.method})", *lines]))
        for note in notes:
            print(f"  {note.level}: {note.text}")
    return outcomes


def write_plan(plan: Plan, options: Options, configuration: Configuration) -> list[Outcome]:
    assert options.write_config is not None
    outcomes: list[Outcome] = []
    text = as_toml(task_data for task_data, _ in _opened(plan, configuration, outcomes))
    if options.write_config.suffix.lower() == ".json":
        text = json.dumps(tomllib.loads(text), indent=2, ensure_ascii=False)
    try:
        options.write_config.parent.mkdir(parents=True, exist_ok=True)
        with options.write_config.open("w" if options.overwrite else "x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        remedy = (
            "Add --overwrite to replace it."
            if isinstance(error, FileExistsError)
            else "Choose another place."
        )
        raise CannotCreate(
            f"the file cannot be created ({error.strerror}).", remedy, options.write_config
        ) from None
    return outcomes


def _opened(
    plan: Plan, configuration: Configuration, failures: list[Outcome]
) -> Iterator[tuple[TaskData, Notes]]:
    for unit in plan.units:
        try:
            yield open_unit(unit, configuration.events, notes := Notes()), notes
        except UnbraidError as error:
            failures.append(failure(unit.key, "recording", error))
