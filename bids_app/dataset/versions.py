"""Chooses one version of each run, where a dataset holds it at several stages of processing."""

from collections import defaultdict
from dataclasses import replace

from bids_app.dataset.index import Run, Unit, name_entities
from bids_app.errors import UsageError, listing

_STAGES = ("rec", "proc", "desc")


def with_one_version(unit: Unit, wanted: str | None) -> Unit:
    """Keep the wanted version of each run, or else the one without a label, or else the first."""
    by_run = defaultdict(list)
    for run in unit.runs:
        entities = name_entities(run.path.name)
        by_run[frozenset(item for item in entities.items() if item[0] not in _STAGES)].append(run)
    runs = []
    for versions in by_run.values():
        versions.sort(key=_version)
        fitting = [run for run in versions if wanted is None or _is_called(run, wanted)]
        if not fitting and len(versions) > 1:
            raise UsageError(
                f"recording.version: there is no version '{wanted}' of this run.",
                f"The choices are {listing(repr(_version(run)) for run in versions)}.",
                versions[0].path,
            )
        chosen = (fitting or versions)[0]
        others = tuple(run.path for run in versions if run is not chosen and wanted is None)
        runs.append(replace(chosen, other_versions=others))
    return replace(unit, runs=tuple(runs))


def _version(run: Run) -> str:
    """Return a run's version, such as `desc-cleaned`, or "" if its name has no such label."""
    entities = name_entities(run.path.name)
    return "_".join(f"{key}-{entities[key]}" for key in _STAGES if key in entities)


def _is_called(run: Run, wanted: str) -> bool:
    return wanted in (_version(run), _version(run).partition("-")[2])
