"""Defines the arguments of `unbraid`."""

import argparse
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NoReturn

from bids_app.errors import UsageError, suggest
from bids_app.version import VERSION

DESCRIPTION = (
    "A BIDS App for EEG and intracranial EEG: electrode localization, deconvolution and oscillations."
)
POSITIONALS = {"bids_dir": "input_dataset", "output_dir": "output_location", "level": "analysis_level"}
"""Each positional argument has an option of the BIDS execution specification that can stand for it."""


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message[0].upper()}{message[1:]}.", f"See {self.prog} --help.")

    def parse(self, arguments: Sequence[str]) -> dict[str, Any]:
        """Return the value of each argument. Long options may be spelled with underscores."""
        known, unknown = self.parse_known_intermixed_args([_with_hyphens(text) for text in arguments])
        if unknown:
            argument = unknown[0]
            flags = list(chain.from_iterable(action.option_strings for action in self._actions))
            remedy = suggest(argument, flags) if argument.startswith("-") else f"See {self.prog} --help."
            raise UsageError(f"The argument '{argument}' is not understood.", remedy)
        return vars(known)


def _with_hyphens(argument: str) -> str:
    """Turn --task_label=a_b into --task-label=a_b."""
    if not argument.startswith("--"):
        return argument
    flag, equals, value = argument.partition("=")
    return flag.replace("_", "-") + equals + value


def build_parser() -> Parser:
    parser = Parser(
        "unbraid",
        "%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        DESCRIPTION,
        "Every long option may also be spelled with underscores, as in --participant_label.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "bids_dir", nargs="?", type=Path, metavar="BIDS_DIR", help="the dataset, which is never written to"
    )
    parser.add_argument(
        "output_dir", nargs="?", type=Path, metavar="OUTPUT_DIR", help="where derivatives and reports go"
    )
    parser.add_argument(
        "level", nargs="?", metavar="{participant,group}", help="run participant first, then group"
    )
    labels: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "LABEL"}

    add = parser.add_argument_group("what to analyse").add_argument
    add(
        "--participant-label",
        "--subject-label",
        **labels,
        help="these participants, with or without sub-, or a file with one on each line",
    )
    add("--session-label", **labels, help="these sessions, likewise")
    add("--task-label", **labels, help="these tasks, likewise")
    add(
        "--bids-filter-file",
        type=Path,
        metavar="FILE",
        help="JSON filters in fMRIPrep's form, under eeg and ieeg",
    )
    add(
        "--config-file",
        type=Path,
        metavar="FILE",
        help="TOML or JSON; by default BIDS_DIR/code/unbraid.toml, else the automatic plan",
    )
    add("--analysis", nargs="+", action="extend", metavar="NAME", help="only these analyses")
    add(
        "--compare",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="at the group level, compare by session, task, acquisition, or a column of participants.tsv",
    )
    add(
        "--fs-subjects-dir",
        type=Path,
        metavar="DIR",
        help="FreeSurfer's output; by default sought under derivatives and sourcedata",
    )
    add(
        "--template",
        type=Path,
        metavar="DIR",
        help="a FreeSurfer subject to map contacts to, besides the bundled fsaverage5",
    )
    add("--random-seed", type=int, metavar="N", help="overrides the configuration's seed")

    add = parser.add_argument_group("what to do").add_argument
    add(
        "--dry-run",
        action="store_true",
        help="print the plan, event counts and design diagnostics; write nothing",
    )
    add(
        "--write-config",
        type=Path,
        metavar="FILE",
        help="write the automatic plan to edit, as TOML or a .json file, and stop",
    )
    add(
        "--save",
        nargs="+",
        action="extend",
        metavar="WHAT",
        help="cleaned, trials or both: also write the recordings or single trials of every analysis",
    )
    add("--overwrite", action="store_true", help="redo results that are current")
    add("--reports-only", action="store_true", help="only write the reports again")
    add("--no-reports", action="store_true", help="write no reports")
    add("--stop-on-first-crash", action="store_true", help="stop at the first failure")
    add(
        "--skip-bids-validation",
        "--skip-bids-validator",
        action="store_true",
        help="do not run the BIDS validator",
    )
    add("--strict-bids", action="store_true", help="stop if the validator finds an error")
    add("-v", "--verbose", action="count", default=0, help="print every note; twice, tracebacks too")

    add = parser.add_argument_group("resources").add_argument
    add(
        "--nprocs",
        "--n-cpus",
        type=int,
        metavar="N",
        help="cores to use; by default all that the job may use",
    )
    add(
        "--mem-mb",
        type=int,
        metavar="MB",
        help="run only as many units at once as fit in this much memory; by default the job's limit",
    )
    add(
        "--work-dir",
        type=Path,
        metavar="DIR",
        help="where long signals spill; by default the temporary folder",
    )
    add("--dask-scheduler", metavar="ADDRESS", help="run on this Dask cluster")

    add = parser.add_argument_group("BIDS execution specification").add_argument
    add("--input-dataset", type=Path, metavar="DIR", help="stands for BIDS_DIR")
    add("--output-location", type=Path, metavar="DIR", help="stands for OUTPUT_DIR")
    add(
        "--analysis-level", metavar="LEVEL", help="stands for the level; subject and dataset are accepted too"
    )
    add("--bids-exec-spec", action="store_true", help="print the Boutiques descriptor, and stop")
    add("--version", action="version", version=f"unbraid {VERSION}")
    return parser


def settle_positionals(values: dict[str, Any]) -> None:
    """Fold in the specification's options. The positional arguments fill what those leave, in order."""
    by_position = [values[name] for name in POSITIONALS if values[name] is not None]
    by_option = {name: values.pop(alias) for name, alias in POSITIONALS.items()}
    left = [name for name, given in by_option.items() if given is None]
    if len(by_position) > len(left):
        alias = next(alias for name, alias in POSITIONALS.items() if name not in left)
        remedy = "Give the dataset, the output folder and the level either by position or by option."
        raise UsageError(f"--{alias.replace('_', '-')} repeats a positional argument.", remedy)
    if len(by_position) < len(left):
        cause = "BIDS_DIR, OUTPUT_DIR and the level (participant or group) are needed."
        raise UsageError(cause, "See unbraid --help.")
    values |= by_option | dict(zip(left, map(str, by_position), strict=True))
