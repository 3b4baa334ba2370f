"""--write-config: writes the automatic plan as a configuration file to edit."""

import json
import tomllib
from collections import defaultdict
from collections.abc import Iterable
from itertools import chain, count
from textwrap import wrap
from typing import Any

from bids_app.errors import CannotCreate, printable
from bids_app.group.offers import Offer, offered_comparisons
from bids_app.group.study import Study
from bids_app.methods.timefrequency import overlap
from bids_app.methods.timefrequency.settings import TimeFrequency
from bids_app.plan.proposal import Proposal
from bids_app.plan.task_data import TaskData
from bids_app.results import Notes
from bids_app.settings import Selector, toml_lines, toml_value
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.options import Options
from bids_app.workflow.planning.automatic import automatic_names, automatic_table, explain_plan
from bids_app.workflow.planning.in_force import named_lines, shared_lines
from bids_app.workflow.planning.participant_level import Plan, open_units
from bids_app.workflow.running.outcome import Outcome

_HEADING = "# The automatic plan, to edit and pass to --config-file. Times are in seconds, frequencies in Hz."
_MOST_REMARKS = 12
_MAP_WINDOW = TimeFrequency.model_fields["window"].default
_HINTS = {
    "deconvolution": [
        "window = [-0.2, 1.0]",
        'inseparable = "adjust"      # or "error", for terms at a fixed lag',
    ],
    "timefrequency": ["window = [-0.5, 1.0]", "baseline = [-0.5, -0.2]"],
    "stimulation": [
        '# site = "electrical_stimulation_site"',
        "window = [-0.1, 0.5]",
        "artefact = [-0.005, 0.01]   # bridged by a straight line",
        "baseline = [-0.5, -0.02]",
        "peak_window = [0.01, 0.1]",
    ],
    "tracking": ['# features = ["envelope", "onsets"]', '# condition = "trial_type"'],
}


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
    lines = [_HEADING, *shared_lines(configuration)]
    lines += _plan_lines(units, {name.casefold() for name in configuration.analyses})
    lines += named_lines(configuration)
    lines += _comparison_lines([offer for offer in offers if offer.name.casefold() not in asked])
    return "\n".join(lines).rstrip("\n") + "\n"


def _plan_lines(units: Iterable[TaskData], configured: set[str]) -> list[str]:
    """Write the plan for these units, with everything that it decided spelled out.

    `configured` has the names of the configuration's analyses, in lower case. The plan's analyses of those
    names become comments.
    """
    tables: dict[str, dict[str, dict[str, dict[str, Any]]]] = {}  # by task, name and datatype
    proposals, remarks, datatypes = {}, defaultdict[str, Notes](Notes), set()
    overlapping = set()  # tasks
    for task_data in units:
        task, datatype = task_data.unit.key.task, task_data.unit.key.datatype
        datatypes.add(datatype)
        for name in automatic_names(task_data):
            if name == "spectrum" or not task_data.onset_error:
                tables.setdefault(task, {}).setdefault(name, {})[datatype] = automatic_table(name, task_data)
        if task not in proposals or len(task_data.events):
            proposals[task] = task_data.proposal
        explain_plan(task_data, remarks[task])
        if "tf" in tables.get(task, ()) and len(task_data.events):
            share = overlap.overlapped_share(task_data, overlap.modelled_events(task_data), _MAP_WINDOW)
            if share >= overlap.NOTABLE_SHARE:
                overlapping.add(task)
    lines, labels = list[str](), set[str]()
    for task, analyses in tables.items():
        lines += _comments(note.text for note in list(remarks[task])[:_MOST_REMARKS])
        ending = "".join(filter(str.isalnum, task[:1].upper() + task[1:])) if len(tables) > 1 else ""
        for name, by_datatype in analyses.items():
            alike = by_datatype.keys() == datatypes and len(set(map(str, by_datatype.values()))) == 1
            for datatype, table in list(by_datatype.items())[: 1 if alike else None]:
                is_second = datatype == "ieeg" and len(by_datatype) > 1 and not alike
                label = _unused_label(f"{name}{ending}Ieeg" if is_second else name + ending, labels)
                scope = {"task": task} | ({} if alike else {"datatype": datatype})
                planned = _analysis_lines(label, table | scope, proposals[task])
                if label.casefold() in configured:
                    purpose = f"The configuration's own {label} is kept below. The plan would have this one:"
                    planned = _commented_out([purpose, *filter(None, planned)])
                lines += planned
        lines += _alternative_lines(f"erp{ending}", task, proposals[task], "erp" in analyses)
        if task in overlapping:
            lines += _deconvolved_map_lines(_unused_label(f"induced{ending}", labels), task)
    return lines


def _unused_label(label: str, taken: set[str]) -> str:
    """Return a new label, and add it to `taken`. Labels name files, so must differ in more than case."""
    candidates = (f"{label[:56]}{number if number > 1 else ''}" for number in count(1))
    label = next(candidate for candidate in candidates if candidate.casefold() not in taken)
    taken.add(label.casefold())
    return label


def _comments(texts: Iterable[str]) -> list[str]:
    paragraphs = [wrap(printable(text), 108, subsequent_indent="  ") for text in texts]
    return [f"# {line}" for line in chain.from_iterable(paragraphs)]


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


def _analysis_lines(label: str, table: dict[str, Any], proposal: Proposal) -> list[str]:
    lines = [
        f"[analysis.{label}]",
        *toml_lines(table),
        "optional = true             # skip it where the data cannot support it",
        *_HINTS.get(table["method"], []),
        "",
    ]
    if table["method"] == "deconvolution":
        for name, selector in proposal.terms.items():
            lines += _term_lines(label, name, selector, proposal.may_last.get(name))
        if proposal.extra:
            lines += ["# Further responses, each from a second model."]
            lines += _selector_lines(f"analysis.{label}.extra", proposal.extra)
    elif table["method"] == "timefrequency":
        lines += _selector_lines(f"analysis.{label}.conditions", proposal.conditions)
    return lines


def _alternative_lines(label: str, task: str, proposal: Proposal, has_erp: bool) -> list[str]:
    lines = []
    for purpose, terms in proposal.alternatives.items():
        if has_erp:
            lines.append(f"An alternative: {purpose}. Remove the term that it replaces.")
        else:
            lines.append(f"An alternative: {purpose}.")
            lines += [f"[analysis.{label}]", 'method = "deconvolution"', f"task = {toml_value(task)}"]
        for name, selector in terms.items():
            lines += _term_lines(label, name, selector)[:2]
    return _commented_out(lines) if lines else []


def _deconvolved_map_lines(label: str, task: str) -> list[str]:
    purpose = "These events overlap, so the maps of tf mix their responses. To separate them, add this:"
    lines = [purpose, f"[analysis.{label}]", *overlap.DECONVOLVED_MAPS, f"task = {toml_value(task)}"]
    return _commented_out(lines)


def _commented_out(lines: list[str]) -> list[str]:
    return [f"# {printable(line)}" for line in lines] + [""]


def _term_lines(label: str, term: str, selector: Selector, may_last: float | None = None) -> list[str]:
    header = f"[analysis.{label}.terms.{toml_value(term)}]"
    lines = [header, f"events = {toml_value(selector)}", 'formula = "1"']
    if may_last:
        lines.append(
            f"may_last = {may_last:<17.1f}# a slow wave after the window is fitted until then, if one shows"
        )
    return [*lines, ""]


def _selector_lines(table: str, selectors: dict[str, Selector]) -> list[str]:
    lines = [f"{toml_value(name)} = {toml_value(selector)}" for name, selector in selectors.items()]
    return [f"[{table}]", *lines, ""]
