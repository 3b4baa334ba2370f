"""`unbraid-brainlife`: runs both levels on what `config.json` names, and writes `product.json`."""

import base64
import json
from pathlib import Path
from typing import Any

from bids_app.cli.console import display, summarise
from bids_app.cli.main import guarded
from bids_app.cli.staging import staged_inputs
from bids_app.dataset.documents import read_document
from bids_app.errors import UnbraidError
from bids_app.report.headlines import headlines
from bids_app.report.saved import read_saved_results
from bids_app.workflow.levels import run_level
from bids_app.workflow.options import make_options
from bids_app.workflow.running.limits import number_in
from bids_app.workflow.running.outcome import Outcome

_MOST_MESSAGES = 10


def main() -> int:
    return guarded(_main)


def _main() -> int:
    output = Path("output").absolute()
    try:
        inputs = staged_inputs(read_document(Path("config.json")), Path.cwd())
        inputs |= {"nprocs": number_in("UNBRAID_NPROCS"), "mem_mb": number_in("UNBRAID_MEM_MB")}
        with display(0) as run_log:
            for level in ("participant", "group"):
                run_level(make_options(output_dir=output, level=level, **inputs), run_log)
    except UnbraidError as error:
        _write_product([{"type": "error", "msg": str(error)}])
        raise
    findings, picture = headlines(read_saved_results(output, "").with_installed_methods())
    entries = _messages(run_log.outcomes)
    entries += [{"type": "info", "msg": text} for text in findings[:_MOST_MESSAGES]]
    if picture:
        caption, png = picture
        entries.append({"type": "image/png", "name": caption, "base64": base64.b64encode(png).decode()})
    _write_product(entries)
    return summarise(run_log.outcomes)


def _messages(outcomes: list[Outcome]) -> list[dict[str, str]]:
    errors, warnings = [], []
    for outcome in outcomes:
        if outcome.status == "failed":
            errors.append(outcome.reason)
        warnings += [note.text for note in outcome.notes if note.level == "warning"]
    messages = []
    for kind, texts in (("error", errors), ("warning", warnings)):
        distinct = list(dict.fromkeys(texts))
        messages += [{"type": kind, "msg": text} for text in distinct[:_MOST_MESSAGES]]
    if not errors:
        messages.append({"type": "success", "msg": "The reports are in output/."})
    return messages


def _write_product(entries: list[dict[str, Any]]) -> None:
    Path("product.json").write_text(json.dumps({"brainlife": entries}), encoding="utf-8")
