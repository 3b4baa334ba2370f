"""Writes one task's part of the automatic plan as TOML, with what it guessed and offers as comments."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain, count
from textwrap import wrap
from typing import Any

from bids_app.errors import printable
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.methods.settings import Analysis, ContrastAnalysis
from bids_app.methods.timefrequency import overlap
from bids_app.methods.timefrequency.settings import TimeFrequency
from bids_app.plan.proposal import Proposal
from bids_app.plan.task_data import TaskData
from bids_app.results import Notes
from bids_app.settings import Selector, toml_key, toml_lines, toml_value
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.planning.automatic import (
    automatic_analysis,
    automatic_names,
    automatic_table,
    explain_plan,
)

_MOST_OF_A_KIND = 4  # remarks with one code, such as those that each name a participant's file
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
"""These defaults are spelled out, unless the plan has set their keys."""


@dataclass(frozen=True)
class _Planned:
    table: dict[str, Any]
    settings: Analysis


@dataclass
class TaskPlan:
    """What the plan does with one task, gathered over its units."""

    task: str
    proposal: Proposal
    analyses: dict[str, dict[str, _Planned]] = field(default_factory=dict)
    """Gives each analysis by its name and then by datatype."""
    remarks: Notes = field(default_factory=Notes)
    maps_overlap: bool = False

    def add(self, task_data: TaskData, configuration: Configuration) -> None:
        """Take in a further unit of the task."""
        datatype = task_data.unit.key.datatype
        for name in automatic_names(task_data):
            settings = automatic_analysis(name, configuration, task_data)
            if name == "spectrum" or not task_data.onset_error:
                table = automatic_table(name, task_data, configuration.preprocess)
                self.analyses.setdefault(name, {})[datatype] = _Planned(table, settings)
        explain_plan(task_data, self.remarks)
        if not len(task_data.events):
            return
        self.proposal = task_data.proposal
        maps = self.analyses.get("tf", {}).get(datatype)
        if maps and isinstance(maps.settings, TimeFrequency) and not self.maps_overlap:
            events = overlap.modelled_events(task_data)
            share = overlap.overlapped_share(task_data, events, maps.settings.window)
            self.maps_overlap = share >= overlap.NOTABLE_SHARE


class TaskWriter:
    """Writes tasks in turn, and keeps their labels apart from each other's and from the configuration's."""

    def __init__(self, configuration: Configuration, datatypes: set[str], has_several_tasks: bool) -> None:
        self._datatypes, self._has_several_tasks = datatypes, has_several_tasks
        self._configured = {name.casefold() for name in configuration.analyses}
        self._labels: set[str] = set()
        self._factors = {name.casefold() for name in configuration.given.get("factor", {})}
        self._factors.update(["task", "session", "acquisition", "condition", "region"])
        self._comparisons = {name.casefold() for name in configuration.comparisons}

    def lines(self, plan: TaskPlan) -> list[str]:
        """Write a task's analyses. One that has the name of a configured one becomes a comment."""
        task, proposal = plan.task, plan.proposal
        lines = _explanation(plan)
        ending = "".join(filter(str.isalnum, task[:1].upper() + task[1:])) if self._has_several_tasks else ""
        with_conditions = []
        for name, by_datatype in plan.analyses.items():
            tables = {str(planned.table) for planned in by_datatype.values()}
            alike = by_datatype.keys() == self._datatypes and len(tables) == 1
            for datatype, planned in list(by_datatype.items())[: 1 if alike else None]:
                is_second = datatype == "ieeg" and len(by_datatype) > 1 and not alike
                label = _unused_label(f"{name}{ending}Ieeg" if is_second else name + ending, self._labels)
                scope = {"task": task} | ({} if alike else {"datatype": datatype})
                written = _analysis_lines(label, planned.table | scope, planned.settings, proposal)
                if label.casefold() in self._configured:
                    purpose = f"The configuration's own {label} is kept below. The plan would have this one:"
                    written = _commented_out([purpose, *filter(None, written)])
                elif isinstance(planned.settings, Deconvolution | TimeFrequency):
                    with_conditions.append(label)
                lines += written
        if proposal.factors and with_conditions:
            lines += self._design_lines(proposal, ending, with_conditions)
        lines += _alternative_lines(f"erp{ending}", task, proposal, "erp" in plan.analyses)
        is_averaged = any(erp.table.get("overlap") == "keep" for erp in plan.analyses.get("erp", {}).values())
        if plan.maps_overlap and not is_averaged:
            lines += _deconvolved_map_lines(_unused_label(f"induced{ending}", self._labels), task)
        return lines

    def _design_lines(self, proposal: Proposal, ending: str, analyses: list[str]) -> list[str]:
        """Offer a crossed design's factors, and the comparison that tests them."""
        lines = ["The conditions cross these factors. To test their effects in the group, add this:"]
        labels = []
        for name, levels in proposal.factors.items():
            labels.append(_unused_label(name + ending, self._factors))
            lines += [f"[factor.{toml_key(labels[-1])}]", 'of = "condition"']
            lines += [f"levels.{line}" for line in toml_lines(levels)]
        lines.append(f"[comparison.{_unused_label(f'design{ending}', self._comparisons)}]")
        return _commented_out(lines + toml_lines({"within": labels, "analysis": analyses}))


def _unused_label(label: str, taken: set[str]) -> str:
    """Return a new label, and add it to `taken`. Labels name files, so must differ in more than case."""
    candidates = (f"{label[:56]}{number if number > 1 else ''}" for number in count(1))
    label = next(candidate for candidate in candidates if candidate.casefold() not in taken)
    taken.add(label.casefold())
    return label


def _explanation(plan: TaskPlan) -> list[str]:
    """Write the plan's remarks and then its questions as comments."""
    texts, codes = [], []
    for note in plan.remarks:
        codes.append(note.code)
        if note.code.startswith("plan.") or codes.count(note.code) <= _MOST_OF_A_KIND:
            texts.append(note.text)
    texts += [f"Question: {question.text} {question.otherwise}" for question in plan.proposal.questions]
    return _comments(texts)


def _comments(texts: Iterable[str]) -> list[str]:
    paragraphs = [wrap(printable(text), 108, subsequent_indent="  ") for text in texts]
    return [f"# {line}" for line in chain.from_iterable(paragraphs)]


def _commented_out(lines: list[str]) -> list[str]:
    return [f"# {printable(line)}" for line in lines] + [""]


def _analysis_lines(label: str, table: dict[str, Any], settings: Analysis, proposal: Proposal) -> list[str]:
    lines = [f"[analysis.{label}]", *toml_lines(table)]
    lines.append("optional = true             # skip it where the data cannot support it")
    if isinstance(settings, ContrastAnalysis) and proposal.contrasts and "contrasts_last" not in table:
        lines.append("contrasts_last = true       # after the other curves and maps")
    for hint in _HINTS.get(table["method"], []):
        if hint.removeprefix("# ").partition(" ")[0] not in table:
            lines.append(hint)
    states = table.get("events", {}).get(table.get("condition"), ())
    lines += _comments(f"{state}: {proposal.names[state]}" for state in states if state in proposal.names)
    lines.append("")
    if isinstance(settings, Deconvolution):
        for name, selector in proposal.terms.items():
            lines += _term_lines(label, name, selector, proposal)
            lines += _fitting_lines(name, settings, proposal)
        if proposal.extra:
            lines += ["# Further responses, each from a second model."]
            lines += _table_lines(f"analysis.{label}.extra", proposal.extra, proposal)
    elif isinstance(settings, TimeFrequency):
        lines += _table_lines(f"analysis.{label}.conditions", proposal.conditions, proposal)
    contrasts = getattr(settings, "contrasts", {})
    if contrasts and "contrasts" not in table:
        lines += _table_lines(f"analysis.{label}.contrasts", contrasts, proposal)
    return lines


def _term_lines(label: str, term: str, selector: Selector, proposal: Proposal) -> list[str]:
    header = _with_name(f"[analysis.{label}.terms.{toml_value(term)}]", term, proposal)
    return [header, f"events = {toml_value(selector)}"]


def _fitting_lines(term: str, settings: Deconvolution, proposal: Proposal) -> list[str]:
    """Write how a term is fitted and whether it is tested."""
    lines = ['formula = "1"']
    may_last = proposal.may_last.get(term)
    if may_last and settings.plans_tails:
        about = "a slow wave after the window is fitted until then, if one shows"
        lines.append(f"may_last = {toml_value(float(may_last)):<17}# {about}")
    if term in proposal.rests:
        lines.append("nuisance = true             # it only absorbs overlap, and is never tested")
    return [*lines, ""]


def _table_lines(table: str, values: dict[str, Any], proposal: Proposal) -> list[str]:
    lines = [f"[{table}]"]
    for name, value in values.items():
        lines.append(_with_name(f"{toml_value(name)} = {toml_value(value)}", name, proposal))
    return [*lines, ""]


def _with_name(line: str, term: str, proposal: Proposal) -> str:
    """Add to a line what the dataset calls a code."""
    return f"{line}  # {printable(proposal.names[term])}" if term in proposal.names else line


def _alternative_lines(label: str, task: str, proposal: Proposal, has_erp: bool) -> list[str]:
    lines = []
    for purpose, terms in proposal.alternatives.items():
        if has_erp:
            remedy = "Remove the term that it replaces"
            remedy += ", and the contrasts that name it." if proposal.contrasts else "."
            lines.append(f"An alternative: {purpose}. {remedy}")
        else:
            lines.append(f"An alternative: {purpose}.")
            lines += [f"[analysis.{label}]", 'method = "deconvolution"', f"task = {toml_value(task)}"]
        for name, selector in terms.items():
            lines += _term_lines(label, name, selector, proposal)
    return _commented_out(lines) if lines else []


def _deconvolved_map_lines(label: str, task: str) -> list[str]:
    purpose = "These events overlap, so the maps of tf mix their responses. To separate them, add this:"
    lines = [purpose, f"[analysis.{label}]", *overlap.DECONVOLVED_MAPS, f"task = {toml_value(task)}"]
    return _commented_out(lines)
