"""Writes the configuration that is in force as TOML, so that --write-config loses none of it."""

from collections.abc import Sequence
from typing import Any

from bids_app.errors import printable
from bids_app.settings import toml_key, toml_lines, toml_value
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


def shared_lines(configuration: Configuration, joins: Sequence[dict[str, Any]] = ()) -> list[str]:
    """Write the seed and the tables that apply to every analysis, and offer these joins as a comment."""
    lines = [f"seed = {configuration.seed}", ""]
    for name, shown in _OFTEN_CHANGED.items():
        defaults = {key: default for key, (default, _) in shown.items()}
        table = defaults | configuration.given.get(name, {})
        offer = _join_lines(joins) if name == "events" and "join" not in table else []
        if not table and not offer:
            continue
        columns = table.pop("columns") if name == "events" and table.get("columns") else {}
        lines.append(f"[{name}]")
        for key, value in table.items():
            _, comment = shown.get(key, (None, ""))
            lines += [f"{line:<27} # {comment}" if comment else line for line in toml_lines({key: value})]
        lines += [*offer, ""]
        if columns:
            lines += ["[events.columns]", *toml_lines(columns), ""]
    return lines


def _join_lines(joins: Sequence[dict[str, Any]]) -> list[str]:
    if not joins:
        return []
    value = toml_value(joins[0] if len(joins) == 1 else list(joins))
    purpose = "# Another table fits the events. To use its columns, remove the # of the next line."
    return [purpose, printable(f"# join = {value}")]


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
