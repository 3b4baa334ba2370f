"""Writes the configuration that is in force as TOML, so that --write-config loses none of it."""

from typing import Any

from bids_app.settings import toml_key, toml_lines
from bids_app.workflow.configuration import Configuration

_OFTEN_CHANGED: dict[str, dict[str, tuple[Any, str]]] = {
    "preprocess": {
        "reference": ("auto", '"average", "bipolar", "quiet", "none" and others, or a list of channels'),
        "line_noise": ("auto", "a frequency, or false; likewise the next three"),
        "highpass": ("auto", ""),
        "lowpass": ("auto", ""),
        "resample": ("auto", ""),
        "detect_bad_channels": (True, ""),
        "ica": ("auto", "scalp EEG only"),
        "reject": (True, "stretches of gross amplitude"),
    },
    "localize": {"brain_shift": ("springs", '"nearest", "none"')},
    "events": {},
    "recording": {},
    "contacts": {},
    "regions": {},
}
"""These keys of each shared table are always written, with their defaults and a comment."""


def shared_lines(configuration: Configuration) -> list[str]:
    """Write the seed, and the tables that apply to every analysis."""
    lines = [f"seed = {configuration.seed}", ""]
    for name, shown in _OFTEN_CHANGED.items():
        defaults = {key: default for key, (default, _) in shown.items()}
        table = defaults | configuration.given.get(name, {})
        if not table:
            continue
        lines.append(f"[{name}]")
        for key, value in table.items():
            _, comment = shown.get(key, (None, ""))
            lines += [f"{line:<27} # {comment}" if comment else line for line in toml_lines({key: value})]
        lines.append("")
    return lines


def named_lines(configuration: Configuration) -> list[str]:
    """Write the analyses, factors and comparisons, those of --compare too, and the participants' tables."""
    comparisons = {}
    for name, comparison in configuration.comparisons.items():
        comparisons[name] = comparison.model_dump(mode="json", exclude_unset=True)
    kinds = {
        "analysis": configuration.given.get("analysis", {}),
        "factor": configuration.given.get("factor", {}),
        "comparison": comparisons | configuration.given.get("comparison", {}),
        "participant": configuration.given.get("participant", {}),
    }
    lines = []
    for kind, tables in kinds.items():
        for name, table in tables.items():
            lines += [f"[{kind}.{toml_key(name)}]", *toml_lines(table), ""]
    return lines
