"""Generates the Boutiques descriptor from the argument parser, so that the two cannot disagree."""

import argparse
from pathlib import Path
from typing import Any

from bids_app.cli.parser import DESCRIPTION, build_parser
from bids_app.errors import UnbraidError
from bids_app.version import VERSION
from bids_app.workflow.options import LEVELS

_IDS = {
    "input_dataset": ["InputDataset"],
    "output_location": ["OutputLocation"],
    "analysis_level": ["AnalysisLevel"],
    "participant_label": ["SubjectLabel", "participant_label"],
    "session_label": ["SessionLabel", "session_label"],
    "task_label": ["TaskLabel", "task_label"],
    "help": ["Help"],
    "version": ["ToolVersion"],
    "level": ["analysis_level"],
    "bids_exec_spec": [],
}
"""These arguments have other ids than their names. The capitalised ones are the BIDS specification's."""
_EARLIER = {
    "InputDataset": "bids_dir",
    "OutputLocation": "output_dir",
    "AnalysisLevel": "analysis_level",
    "SubjectLabel": "participant_label",
    "SessionLabel": "session_label",
    "TaskLabel": "task_label",
}
"""Invocations that were written for 0.1.0 have these ids in their place."""
_NEED_NOT_EXIST = ("output_dir", "work_dir", "write_config")  # Boutiques mounts a File, which must exist
_KINDS: dict[Any, str] = {Path: "File", int: "Number"}
_FURTHER: dict[str, dict[str, Any]] = {
    "InputDataset": {
        "description": "the dataset, which is never written to",
        "list": True,
        "max-list-entries": 1,
    },
    "OutputLocation": {"description": "where derivatives and reports go; the folder must exist"},
    "AnalysisLevel": {"description": "run subject first, then dataset", "value-choices": list(LEVELS)},
    "SubjectLabel": {"command-line-flag": "--subject-label"},
    "output_dir": {
        "description": "as OutputLocation, but a container sees it only within the working folder"
    },
    "analysis_level": {"value-choices": list(LEVELS)},
}


def descriptor() -> dict[str, Any]:
    actions = sorted(build_parser()._actions, key=lambda action: bool(action.option_strings))
    inputs = []
    for action in actions:
        inputs += [_input(action, name) for name in _IDS.get(action.dest, [action.dest])]
    errors = sorted(UnbraidError.__subclasses__(), key=lambda error: error.exit_code)
    return {
        "name": "unbraid",
        "description": DESCRIPTION,
        "author": "The unbraid developers",
        "tool-version": VERSION,
        "schema-version": "0.5",
        "command-line": " ".join(["unbraid", *(entry["value-key"] for entry in inputs)]),
        "container-image": {"type": "docker", "image": f"unbraid:{VERSION}", "entrypoint": True},
        "inputs": inputs,
        "groups": [_either(name, earlier) for name, earlier in _EARLIER.items()],
        "output-files": [
            {"id": name, "name": "Derivatives and reports", "path-template": key, "optional": True}
            for name, key in (("Derivatives", "[OutputLocation]"), ("derivatives", "[OUTPUT_DIR]"))
        ],
        "error-codes": [{"code": error.exit_code, "description": error.__doc__} for error in errors],
        "tags": {"domain": ["neuroinformatics", "eeg", "ieeg"], "application-type": "bids"},
        "custom": {"BIDSApplicationVersion": "0.0.1"},
    }


def _input(action: argparse.Action, name: str) -> dict[str, Any]:
    kind = "String" if name in _NEED_NOT_EXIST else _KINDS.get(action.type, "String")
    entry: dict[str, Any] = {
        "id": name,
        "name": name.replace("_", " "),
        "description": action.help,
        "type": "Flag" if action.nargs == 0 else kind,
        "value-key": f"[{name.upper() if name.islower() else name}]",
        "optional": True,
    }
    if action.option_strings:
        entry["command-line-flag"] = next(flag for flag in action.option_strings if flag.startswith("--"))
    extras = {"list": action.nargs == "+", "integer": action.type is int}
    return entry | {key: value for key, value in extras.items() if value} | _FURTHER.get(name, {})


def _either(name: str, earlier: str) -> dict[str, Any]:
    group = {"id": f"{name}_group", "name": name, "members": [name, earlier], "mutually-exclusive": True}
    return group if name.endswith("Label") else group | {"one-is-required": True}
