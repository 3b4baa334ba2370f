"""Prints progress bars, messages and the closing summary, all on standard error."""

import logging
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from bids_app.errors import listing, printable
from bids_app.results import counted
from bids_app.workflow.running.log import LOG, RunLog
from bids_app.workflow.running.outcome import Outcome

_MOST_WARNINGS = 8


class Display(RunLog):
    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress

    def begin(self, stage: str, total: int) -> None:
        super().begin(stage, total)
        self._progress.add_task(stage, total=total)

    def finished(self, outcomes: list[Outcome]) -> None:
        super().finished(outcomes)
        if self._progress.tasks and not self._progress.tasks[-1].finished:
            self._progress.advance(self._progress.task_ids[-1])


@contextmanager
def display(verbosity: int) -> Iterator[Display]:
    console = Console(stderr=True)
    columns = TextColumn("{task.description:<10}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    handler = _Printer(max(logging.WARNING - 10 * verbosity, logging.DEBUG))
    LOG.addHandler(handler)
    try:
        with Progress(*columns, console=console, redirect_stdout=False, refresh_per_second=4) as progress:
            yield Display(progress)
    finally:
        LOG.removeHandler(handler)


def say(text: str) -> None:
    print(*map(printable, text.split("\n")), sep="\n", file=sys.stderr)


def summarise(outcomes: list[Outcome], warnings: bool = True, brief: bool = False) -> int:
    """Say how the run ended, each cause once, and return the exit code.

    brief: of the failures that share a remedy, give only the first one's reason.
    """
    _say_warnings(outcomes, _MOST_WARNINGS if warnings else 0)
    causes: dict[tuple[str, str], list[Outcome]] = defaultdict(list)
    for outcome in sorted(outcomes, key=lambda o: (o.status == "failed", not o.key.datatype, o.key)):
        if outcome.status in ("skipped", "failed"):
            kind = (outcome.remedy or outcome.cause) if brief else ""
            causes[outcome.status, kind or outcome.reason].append(outcome)
    for (status, _), affected in causes.items():
        reason = affected[0].reason
        if any(outcome.reason != reason for outcome in affected):
            reason = f"The first: {reason}"
        names = listing(dict.fromkeys(outcome.name for outcome in affected))
        keys = dict.fromkeys(str(outcome.key) for outcome in affected)
        owners = listing(filter(None, keys), 3)
        if owners:
            names += f" of {owners}"
        say(f"{status.capitalize()}: {names}. {reason}")
    counts = Counter(o.status for o in outcomes if o.name != "report" or o.status == "failed")
    if counts:
        say(f"Results: {', '.join(f'{n} {status}' for status, n in sorted(counts.items()))}.")
    reports = sorted(o.reason for o in outcomes if o.name == "report" and o.status != "failed")
    if reports:
        say(f"Reports: {listing(reports, 2)}")
    for (status, _), affected in causes.items():
        if status == "failed":
            return affected[0].exit_code
    return 0


def _say_warnings(outcomes: list[Outcome], most: int) -> None:
    owners_by_text: dict[str, list[str]] = defaultdict(list)
    for outcome in outcomes:
        owner = f"sub-{outcome.key.subject}" if outcome.key.subject else f"group {outcome.name}"
        for note in outcome.notes:
            if note.level == "warning":
                owners_by_text[note.text].append(owner)
    for text, owners in list(owners_by_text.items())[:most]:
        say(f"Warning ({listing(dict.fromkeys(owners), 3)}): {text}")
    if len(owners_by_text) > most:
        say(f"The reports and the log hold {counted(len(owners_by_text), 'warning')} in all.")


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        say(f"Warning: {text}" if record.levelno >= logging.WARNING else text)
