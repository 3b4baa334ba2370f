"""Knows which of the release's p-values come from permutations, and from how many.

A participant's shuffles, rotations, block flips and bootstrap samples are the same in every version. So what
rests on them, such as a z against shuffles or a bootstrap interval, is an estimate like any other. The
group's sign flips, its shared rotations and its pairings of participants may be drawn anew.
"""

import re
from typing import Any

from tests.compatibility.tolerances import Draws

Record = dict[str, Any]
"""The content of a `_provenance.json`."""

_DEFAULT_FLIPS = 1000
"""A record leaves out `flips` where it has this default."""
_MOST_ROTATED_KERNELS = 200
"""Tracking keeps the kernels of only so many of the group's rotations."""
_PAIRINGS = 9999
"""How often sensitivity pairs each participant's half of the trials with somebody else's."""
_MOST_PEOPLE_FOR_ALL_PAIRINGS = 8


def is_group(record: Record) -> bool:
    """Say whether a result is the group's."""
    return bool(record) and not record["Entities"]["subject"]


def uses_tfce(record: Record) -> bool:
    """Say whether a group result's sign-flip tests use threshold-free cluster enhancement."""
    return is_group(record) and _settings(record).get("clusters", {}).get("method") == "tfce"


def own_draws(record: Record) -> Draws | None:
    """Return the draws of a participant's own tests, which phase opposition also pools for the group."""
    settings = _settings(record)
    if record.get("Method") in ("deconvolution", "timefrequency", "spectrum"):
        settings = {"flips": _DEFAULT_FLIPS} | settings
    for key in ("shuffles", "rotations", "flips"):
        if settings.get(key):
            return Draws(settings[key], are_redrawn=False)
    return None


def group_flips(record: Record) -> Draws:
    """Return the group's sign flips. With few participants all are listed, and none is drawn."""
    permutations = _settings(record)["clusters"]["permutations"]
    return Draws(permutations, are_redrawn=2 ** _count_participants(record) > permutations + 1)


def cluster_draws(record: Record, measure: str) -> Draws | None:
    """Return the draws behind the p-values of one measure's clusters."""
    if not is_group(record):
        return own_draws(record)
    flips = group_flips(record)
    if record["Entities"].get("comparison"):
        return flips
    if record["Method"] == "phase-opposition" and measure != "phase_population":
        return own_draws(record)
    if record["Method"] == "tracking":
        # A cluster takes the larger p of two tests, so the one with fewer draws sets the error.
        return Draws(min(flips.count, _shared_rotations(record), _MOST_ROTATED_KERNELS), are_redrawn=True)
    return flips


def column_draws(record: Record, suffix: str, column: str, row: dict[str, Any]) -> Draws | None:
    """Return the draws behind a column of p-values, for the rows of one test. None means it has none."""
    method = record.get("Method")
    if record.get("Entities", {}).get("comparison"):
        return group_flips(record) if column == "p_corrected" else None
    if method == "tracking" and not is_group(record):
        return own_draws(record)
    if row.get("variant") == "published":
        return None
    if method == "phase-opposition":
        is_shuffled = suffix == "summary" or str(row.get("test")).endswith("_region")
        return own_draws(record) if is_shuffled else None
    if column == "p_corrected":  # the group's table of contacts repeats the participants' values
        return own_draws(record)
    if not is_group(record):
        return None
    if method == "tracking" and (suffix == "summary" or str(row.get("test")).startswith("accuracy")):
        corrected = re.search(r"Bonferroni-corrected for (\d+)", str(row.get("note")))
        factor = int(corrected[1]) if corrected else 1
        return Draws(_shared_rotations(record), are_redrawn=True, bonferroni=factor)
    if method == "sensitivity" and row.get("test") in ("power_frequency", "asymmetry_frequency"):
        return Draws(_PAIRINGS, are_redrawn=row["n"] > _MOST_PEOPLE_FOR_ALL_PAIRINGS)
    return None


def _settings(record: Record) -> dict[str, Any]:
    return record.get("Parameters", {}).get("analysis", {})


def _shared_rotations(record: Record) -> int:
    return max(_settings(record)["rotations"], 1)


def _count_participants(record: Record) -> int:
    return len(set(re.findall(r"sub-[A-Za-z0-9]+", " ".join(record["Sources"]))))
