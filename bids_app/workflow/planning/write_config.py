"""--write-config: writes the automatic plan as a configuration file to edit."""

import json
import tomllib
from collections import Counter, defaultdict
from collections.abc import Iterable

from bids_app.dataset.events import MOST_KINDS
from bids_app.dataset.task_data import TaskData
from bids_app.errors import CannotCreate, printable
from bids_app.group.offers import Offer, offered_comparisons
from bids_app.group.question import Study
from bids_app.notes import Notes
from bids_app.settings import Selector, toml_value
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.options import Options
from bids_app.workflow.planning.automatic import TABLES, automatic_names
from bids_app.workflow.planning.participant_level import Plan, open_units
from bids_app.workflow.running.outcome import Outcome

_PREAMBLE = """\
# The automatic plan, to edit and pass to --config-file. Times are in seconds, frequencies in Hz.
seed = 0

[preprocess]
reference = "auto"          # "average", "bipolar", "laplacian", "none", or a list of channels
line_noise = "auto"         # a frequency, or false; likewise the next three
highpass = "auto"
lowpass = "auto"
resample = "auto"
detect_bad_channels = true
ica = "auto"                # scalp EEG only
reject = true               # stretches of gross amplitude

[localize]
brain_shift = "springs"     # "nearest", "none"
"""
_HINTS = {
    "deconvolution": [
        "window = [-0.2, 1.0]",
        'inseparable = "adjust"      # or "error", for terms at a fixed lag',
    ],
    "timefrequency": ["window = [-0.5, 1.0]", "baseline = [-0.5, -0.2]", '# condition = "trial_type"'],
    "tracking": ['# features = ["envelope", "onsets"]', '# condition = "trial_type"'],
}


def write_plan(plan: Plan, options: Options, configuration: Configuration) -> list[Outcome]:
    """Write the file, and return the failures of the units that could not be opened."""
    assert options.write_config is not None
    outcomes: list[Outcome] = []
    text = as_toml(task_data for task_data, _ in open_units(plan, configuration, outcomes))
    keys = [unit.key for unit in plan.units]
    text += _comparison_lines(offered_comparisons(Study(options.bids_dir, plan.participants, keys, Notes())))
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


def as_toml(units: Iterable[TaskData]) -> str:
    """The plan for these units, with the terms that the most of them have spelled out."""
    planned: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    selectors: dict[tuple[str, str], Selector] = {}
    datatypes = set()
    for task_data in units:
        key = task_data.unit.key
        datatypes.add(key.datatype)
        for name in automatic_names(task_data):
            planned[key.task][name].add(key.datatype)
        kinds = task_data.events.frequent_kinds()
        counts[key.task].update(kinds.keys())
        selectors |= {(key.task, term): selector for term, selector in kinds.items()}
    lines = [_PREAMBLE]
    for task, analyses in planned.items():
        ending = "".join(filter(str.isalnum, task[:1].upper() + task[1:])) if len(planned) > 1 else ""
        for name, analysis_datatypes in analyses.items():
            label = name + ending
            table = TABLES[name] | {"task": task}
            if analysis_datatypes != datatypes:
                table["datatype"] = min(analysis_datatypes)
            lines += _analysis_lines(label, table)
            if table["method"] == "deconvolution":
                for term, _ in counts[task].most_common(MOST_KINDS):
                    lines += _term_lines(label, term, selectors[task, term])
    return "\n".join(lines)


def _comparison_lines(offers: list[Offer]) -> str:
    lines = (
        ["", "# The comparisons that this dataset allows. To run one, remove its # marks."] if offers else []
    )
    for offer in offers:
        lines += ["", f"# [comparison.{offer.name}]  # {offer.about}", f"# {offer.setting}"]
        if offer.name == "task":
            lines += [
                "# [analysis.spectrum]  # tasks are compared by an analysis that they share",
                '# method = "spectrum"',
            ]
    return "".join(f"{printable(line)}\n" for line in lines)


def _analysis_lines(label: str, table: dict[str, str]) -> list[str]:
    return [
        f"[analysis.{label}]",
        *(f"{key} = {toml_value(value)}" for key, value in table.items()),
        "optional = true             # skip it where the data cannot support it",
        *_HINTS.get(table["method"], []),
        "",
    ]


def _term_lines(label: str, term: str, selector: Selector) -> list[str]:
    pairs = [f"{column} = {toml_value(values[0])}" for column, values in selector.items()]
    return [
        f"[analysis.{label}.terms.{toml_value(term)}]",
        f"events = {{ {', '.join(pairs)} }}",
        'formula = "1"',
        "",
    ]
