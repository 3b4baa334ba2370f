"""The automatic plan: what to run when the configuration names no analysis."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

from bids_app.analyses.registry import method_named
from bids_app.analyses.settings import Analysis
from bids_app.dataset.contents import Contents
from bids_app.dataset.events import MOST_KINDS
from bids_app.dataset.stimuli import has_sound
from bids_app.preprocess.power import BROADBAND_RATE
from bids_app.settings import Selector
from bids_app.workflow.configuration import Configuration

TABLES: dict[str, dict[str, Any]] = {
    "spectrum": {"method": "spectrum"},
    "erp": {"method": "deconvolution"},
    "tf": {"method": "timefrequency"},
    "broadband": {"method": "deconvolution", "signal": "broadband"},
    "tracking": {"method": "tracking"},
}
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


def automatic_analysis(name: str, configuration: Configuration) -> Analysis:
    table = TABLES[name] | {"optional": True, "preprocess": configuration.preprocess}
    return method_named(TABLES[name]["method"]).settings.model_validate(table)


def automatic_names(contents: Contents) -> list[str]:
    events = len(contents.events) > 0
    wanted = {
        "spectrum": True,
        "erp": events,
        "tf": events,
        "broadband": events and contents.intracranial and contents.rate >= BROADBAND_RATE,
        "tracking": any(run.stims for run in contents.unit.runs) or bool(has_sound(contents.events).any()),
    }
    return [name for name in TABLES if wanted[name]]


def as_toml(units: Iterable[Contents]) -> str:
    """The plan for these units, with the terms that the most of them have spelled out."""
    planned: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    selectors: dict[tuple[str, str], Selector] = {}
    datatypes = set()
    for contents in units:
        key = contents.unit.key
        datatypes.add(key.datatype)
        for name in automatic_names(contents):
            planned[key.task][name].add(key.datatype)
        kinds = contents.events.frequent_kinds()
        counts[key.task].update(kinds.keys())
        selectors |= {(key.task, term): selector for term, selector in kinds.items()}
    lines = [_PREAMBLE]
    for task, analyses in planned.items():
        for name, own in analyses.items():
            label = name + "".join(filter(str.isalnum, task[:1].upper() + task[1:])) * (len(planned) > 1)
            table = TABLES[name] | {"task": task} | ({"datatype": min(own)} if own != datatypes else {})
            lines += [f"[analysis.{label}]", *(f"{key} = {_text(value)}" for key, value in table.items())]
            lines += [
                "optional = true             # skip it where the data cannot support it",
                *_HINTS.get(table["method"], []),
                "",
            ]
            for term, _ in counts[task].most_common(MOST_KINDS) if table["method"] == "deconvolution" else ():
                pairs = (f"{column} = {_text(values[0])}" for column, values in selectors[task, term].items())
                lines += [
                    f"[analysis.{label}.terms.{_text(term)}]",
                    f"events = {{ {', '.join(pairs)} }}",
                    'formula = "1"',
                    "",
                ]
    return "\n".join(lines)


def _text(value: str) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
