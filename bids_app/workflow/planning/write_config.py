"""The automatic plan as a configuration file to edit."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable

from bids_app.dataset.events import MOST_KINDS
from bids_app.dataset.task_data import TaskData
from bids_app.settings import Selector
from bids_app.workflow.planning.automatic import TABLES, automatic_names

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
        for name, own in analyses.items():
            label = name + ending
            table = TABLES[name] | {"task": task} | ({"datatype": min(own)} if own != datatypes else {})
            lines += [f"[analysis.{label}]", *(f"{key} = {_quoted(value)}" for key, value in table.items())]
            lines += [
                "optional = true             # skip it where the data cannot support it",
                *_HINTS.get(table["method"], []),
                "",
            ]
            for term, _ in counts[task].most_common(MOST_KINDS) if table["method"] == "deconvolution" else ():
                pairs = (
                    f"{column} = {_quoted(values[0])}" for column, values in selectors[task, term].items()
                )
                lines += [
                    f"[analysis.{label}.terms.{_quoted(term)}]",
                    f"events = {{ {', '.join(pairs)} }}",
                    'formula = "1"',
                    "",
                ]
    return "\n".join(lines)


def _quoted(value: str) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
