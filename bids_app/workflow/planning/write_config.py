"""--write-config: writes the automatic plan as a configuration file to edit."""

import json
import tomllib
from collections.abc import Iterable

from bids_app.errors import CannotCreate, printable
from bids_app.group.offers import Offer, offered_comparisons
from bids_app.group.study import Study
from bids_app.plan.task_data import TaskData
from bids_app.results import Notes
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.options import Options
from bids_app.workflow.planning.in_force import named_lines, shared_lines
from bids_app.workflow.planning.participant_level import Plan, open_units
from bids_app.workflow.planning.written_task import TaskPlan, TaskWriter
from bids_app.workflow.running.outcome import Outcome

_HEADING = "# The automatic plan, to edit and pass to --config-file. Times are in seconds, frequencies in Hz."


def write_plan(plan: Plan, options: Options, configuration: Configuration) -> list[Outcome]:
    """Write the file, and return the failures of the units that could not be opened."""
    assert options.write_config is not None
    outcomes: list[Outcome] = []
    task_data = (task_data for task_data, _ in open_units(plan, configuration, outcomes))
    keys = [unit.key for unit in plan.units]
    offers = offered_comparisons(Study(options.bids_dir, plan.participants, keys, Notes()))
    text = as_toml(task_data, configuration, offers)
    if options.write_config.suffix.lower() == ".json":
        text = json.dumps(tomllib.loads(text), indent=2, ensure_ascii=False)
    try:
        options.write_config.parent.mkdir(parents=True, exist_ok=True)
        with options.write_config.open("w" if options.overwrite else "x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        exists = isinstance(error, FileExistsError)
        remedy = "Add --overwrite to replace it." if exists else "Choose another place."
        cause = f"the file cannot be created ({error.strerror})."
        raise CannotCreate(cause, remedy, options.write_config) from None
    return outcomes


def as_toml(units: Iterable[TaskData], configuration: Configuration, offers: Iterable[Offer] = ()) -> str:
    """Write the plan for these units into the configuration in force, and offer further comparisons."""
    asked = {name.casefold() for name in configuration.comparisons}
    plans: dict[str, TaskPlan] = {}
    datatypes = set()
    for task_data in units:
        key = task_data.unit.key
        datatypes.add(key.datatype)
        plans.setdefault(key.task, TaskPlan(key.task, task_data.proposal)).add(task_data, configuration)
    joins = [plan.proposal.join for plan in plans.values() if plan.proposal.join]
    lines = [_HEADING, *shared_lines(configuration, joins)]
    writer = TaskWriter(configuration, datatypes, has_several_tasks=len(plans) > 1)
    for plan in plans.values():
        lines += writer.lines(plan)
    lines += named_lines(configuration)
    lines += _comparison_lines([offer for offer in offers if offer.name.casefold() not in asked])
    return "\n".join(lines).rstrip("\n") + "\n"


def _comparison_lines(offers: list[Offer]) -> list[str]:
    if not offers:
        return []
    lines = ["# The comparisons that this dataset allows. To run one, remove its # marks."]
    for offer in offers:
        lines += ["", f"# [comparison.{offer.name}]  # {offer.about}", f"# {offer.setting}"]
        if offer.name == "task":
            lines.append("# [analysis.spectrum]  # tasks are compared by an analysis that they share")
            lines.append('# method = "spectrum"')
    return list(map(printable, lines))
