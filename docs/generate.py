"""Writes the two reference pages from the argument parser and the settings classes: `make docs`."""

import json
from pathlib import Path
from typing import Any

from bids_app.anatomy.settings import Localize
from bids_app.cli import demo, parser
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.errors import UnbraidError
from bids_app.group.settings import Comparison
from bids_app.inference.settings import ClusterSettings
from bids_app.methods.deconvolution.settings import TermSettings
from bids_app.methods.registry import NAMES, method_named
from bids_app.methods.settings import Analysis
from bids_app.preprocess.overrides import BadSpan, Overrides
from bids_app.preprocess.settings import Preprocess
from bids_app.settings import Settings
from bids_app.workflow.configuration import Document


def options_page() -> str:
    command = parser.build_parser()
    lines = [
        "# Options",
        "",
        f"    {command.format_usage().removeprefix('usage: ').strip()}",
        "",
        command.epilog or "",
    ]
    groups = {
        (g.title or "").replace("positional arguments", "arguments"): g._group_actions
        for g in command._action_groups
    }
    for title, actions in (groups | {"`unbraid-demo`": demo.build_parser()._actions}).items():
        rows = [f"| {_usage(action)} | {action.help} |" for action in actions if action.dest != "help"]
        lines += (
            ["", f"## {title[0].upper()}{title[1:]}", "", "| Argument | Meaning |", "|---|---|", *rows]
            if rows
            else []
        )
    codes = {0: "Success.", 1: "An internal error; the log has its traceback.", 130: "Interrupted."}
    codes[141] = "The reader of standard output closed it."
    codes |= {error.exit_code: error.__doc__ or "" for error in UnbraidError.__subclasses__()}
    lines += [
        "",
        "## Exit codes",
        "",
        "A failure stops only its own analysis. The run ends with the first failure's code.",
    ]
    return "\n".join(
        [*lines, "", "| Code | Meaning |", "|---|---|", *(f"| {c} | {codes[c]} |" for c in sorted(codes)), ""]
    )


def keys_page() -> str:
    tables: dict[str, type[Settings]] = {
        "Top level": Document,
        "`[events]`": EventSettings,
        "`[recording]`": RecordingSettings,
        "`[preprocess]`": Preprocess,
        '`[participant."LABEL"]`': Overrides,
        "Each of `bad_spans`": BadSpan,
    }
    tables |= {
        "`[localize]`": Localize,
        "`[analysis.NAME]`": Analysis,
        "`[analysis.NAME.clusters]`": ClusterSettings,
        "`[comparison.NAME]`": Comparison,
    }
    for name in NAMES:
        tables[f'`method = "{name}"`'] = method_named(name).settings
        tables |= {"`[analysis.NAME.terms.TERM]`": TermSettings} if name == "deconvolution" else {}
    lines = [
        "# Configuration keys",
        "",
        "Times are in seconds, frequencies in Hz and lengths in mm.",
    ]
    for title, model in tables.items():
        inherited = Analysis.model_fields if title.startswith("`method") else {}
        fields = {key: field for key, field in model.model_fields.items() if key not in inherited}
        rows = [
            f"| `{key}` | {_default(field)} | {field.description.strip()} |" for key, field in fields.items()
        ]
        lines += ["", f"## {title}", "", "| Key | Default | Meaning |", "|---|---|---|", *rows]
    return "\n".join([*lines, ""])


PAGES = {"options.md": options_page, "keys.md": keys_page}


def _usage(action: Any) -> str:
    value = (
        f"{action.metavar or '{' + ','.join(action.choices) + '}'}{' ...' * (action.nargs == '+')}"
        if action.nargs != 0
        else ""
    )
    return ", ".join(f"`{f'{flag} {value}'.strip()}`" for flag in action.option_strings or [""])


def _default(field: Any) -> str:
    if field.is_required():
        return "required"
    value = field.default
    hidden = (
        value is None
        or value == {}
        or isinstance(value, Settings)
        or (isinstance(value, tuple) and len(value) > 8)
    )
    return "" if hidden else f"`{json.dumps(value)}`"


if __name__ == "__main__":
    for file, page in PAGES.items():
        Path(__file__).with_name(file).write_text(page(), encoding="utf-8")
