"""Decides whether a saved result still holds, and removes it once the data no longer support it."""

import os
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import chain
from pathlib import Path

from bids_app.dataset.index import Unit
from bids_app.dataset.joined_tables import joined_files
from bids_app.dataset.variable_settings import Join
from bids_app.derivatives import paths, store
from bids_app.derivatives.fingerprint import (
    OVERRIDES,
    InputStamper,
    differences,
    member_digest,
    result_parameters,
)
from bids_app.derivatives.record import read_provenance, read_record
from bids_app.errors import DataError, UnbraidError
from bids_app.methods.contrasts import ContrastDetails
from bids_app.methods.registry import method_named
from bids_app.methods.settings import Analysis
from bids_app.results import Provenance
from bids_app.version import REVISION
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.options import Options
from bids_app.workflow.planning.automatic import is_automatic, preprocess_for
from bids_app.workflow.planning.requirements import applies_to
from bids_app.workflow.running.outcome import Outcome

_STAMPS_EVENTS_SIDECARS = 3
"""Results of an earlier revision do not list `events.json` among their inputs, even where there was one."""


def is_up_to_date(earlier: Provenance | None, wanted: Provenance, options: Options) -> bool:
    if earlier is None or options.overwrite:
        return False
    if earlier.fingerprint != wanted.fingerprint or earlier.revision < wanted.revision:
        return False
    is_stamped_alike = (earlier.inputs, earlier.configuration) == (wanted.inputs, wanted.configuration)
    if not is_stamped_alike or earlier.names != wanted.names:
        store.restamp(options.output_dir, wanted)
    return True


def record_unfinished(root: Path, provenance: Provenance, outcome: Outcome) -> Outcome:
    """Record why an analysis ended. Only the data withdraw an earlier result, never a typo or a full disk."""
    unsupported = outcome.status == "skipped" or outcome.exit_code == DataError.exit_code
    with suppress(UnbraidError, OSError):  # on a full disk, the first error is the one to report
        if unsupported or store.previous(root, provenance.key, provenance.name) is None:
            store.save_unfinished(root, replace(provenance, status=outcome.status, reason=outcome.reason))
    return replace(outcome, notes=provenance.notes)


def why_stale(
    record: Provenance, units: Sequence[Unit], options: Options, configuration: Configuration
) -> str:
    """Say why a result is out of date, or return "". `units` are all that its participant has now."""
    if is_dropped(record, configuration):
        return "the configuration no longer asks for it"
    return (
        _why_inputs_differ(record, units, options)
        or _why_settings_differ(record, configuration)
        or _why_contrasts_differ(record, configuration, options.output_dir)
        or _why_positions_differ(record, units, options.output_dir)
    )


def is_dropped(record: Provenance, configuration: Configuration) -> bool:
    """Return whether the file that asked for a result is in force again, and no longer asks for it.

    Several files may share an output folder, so one says nothing about another's analyses.
    """
    is_same_file = (
        bool(configuration.source and configuration.uri) and record.configuration == configuration.uri
    )
    if not is_same_file or record.name == paths.ANATOMY:
        return False
    if not configuration.analyses:
        return not is_automatic(record)
    analysis = configuration.analyses.get(record.name)
    return analysis is None or not applies_to(analysis, record.key)


def outdated_group_results(root: Path, labels: Collection[str]) -> list[str]:
    """Name the group's results that joined a result of these participants that has since changed."""

    @cache
    def present_digest(path: str) -> str:
        with suppress(UnbraidError, OSError):
            return member_digest(read_provenance(root / path))
        return ""

    outdated, owners = [], {f"sub-{label}" for label in labels}
    for file in paths.records(root, ""):
        with suppress(UnbraidError, OSError):
            record = read_provenance(file)
            joined = {stamp.uri.removeprefix("bids::"): stamp.digest for stamp in record.inputs}
            checked = [path for path in joined if path.partition("/")[0] in owners]
            is_checkable = record.status == "complete" and record.revision == REVISION
            if is_checkable and any(present_digest(path) != joined[path] for path in checked):
                outdated.append(f"{record.name} of {record.key}")
    return outdated


def _why_inputs_differ(record: Provenance, units: Sequence[Unit], options: Options) -> str:
    stamper = InputStamper(options.bids_dir)
    gone = _removed_inputs(record, options.bids_dir)
    if gone:
        return f"{gone[0]} is gone"
    changed = stamper.changed(record.inputs)
    if changed:
        return f"{changed[0].name} has changed"
    runs = chain.from_iterable(unit.runs for unit in units if unit.key == record.key)
    used = [run for run in runs if not stamper.unseen([run.path], record.inputs)]
    files = [*chain.from_iterable(run.files for run in used), *_electrode_files(record, units, options)]
    with suppress(UnbraidError, ValueError):  # the participant level says what is wrong with the join
        files += joined_files(
            used, map(Join.model_validate, record.settings.get("events", {}).get("join", ()))
        )
    if record.revision < _STAMPS_EVENTS_SIDECARS:
        files = [file for file in files if not file.name.endswith("events.json")]
    added = stamper.unseen(files, record.inputs)
    if added:
        return f"{added[0].name} is new"
    return ""


def _why_positions_differ(record: Provenance, units: Sequence[Unit], root: Path) -> str:
    is_of_task = record.name == paths.ANATOMY and record.key.task
    if is_of_task and units and all(unit.implant != record.key for unit in units):
        return "its task no longer has an electrodes table that differs"
    for unit in units:
        has_positions = unit.key == record.key and record.positions
        if has_positions and record.positions != store.positions_digest(root, unit.implant):
            return "the electrodes have been localized anew"
    return ""


def _why_settings_differ(record: Provenance, configuration: Configuration) -> str:
    if record.name == paths.ANATOMY:
        is_stated = bool(configuration.analyses) or "localize" in configuration.given
        wanted = {"localize": configuration.localize_parameters(record.key.datatype)}
        changed_keys = differences(record.settings, wanted) if is_stated else ""
        return changed_keys and f"its settings differ from the configuration's ({changed_keys})"
    analysis = _configured_analysis(record, configuration)
    if analysis:
        saved = result_parameters(record.settings)
        wanted = result_parameters(configuration.parameters(analysis, record.key.datatype))
        changed_keys = differences(saved | {"seed": 0}, wanted | {"seed": 0})
        if changed_keys:
            return f"its settings differ from the configuration's ({changed_keys})"
    if configuration.source:
        wanted = configuration.override_parameters(record.key).get(OVERRIDES, {})
        changed_keys = differences(record.settings.get(OVERRIDES, {}), wanted)
        if changed_keys:
            return f"the configuration now overrules its cleaning otherwise ({changed_keys})"
    return ""


def _why_contrasts_differ(record: Provenance, configuration: Configuration, root: Path) -> str:
    """Say if a result holds the automatic plan's contrasts, which no configured analysis gets."""
    if record.name not in configuration.analyses or not is_automatic(record):
        return ""
    with suppress(UnbraidError, OSError):
        details = read_record(paths.record_file(root, record.key, record.name)).get("Details", {})
        if ContrastDetails.from_stored(details).implied_contrasts:
            return "it holds the automatic plan's contrasts, which the configuration lacks"
    return ""


def _configured_analysis(record: Provenance, configuration: Configuration) -> Analysis | None:
    """Return what would be run now, if known. A configuration without analyses means the automatic plan."""
    if configuration.source and not configuration.analyses and is_automatic(record):
        analysis = method_named(record.method).settings.model_validate(record.settings["analysis"])
        preprocess = preprocess_for(record.name, analysis, configuration.preprocess)
        return analysis.model_copy(update={"preprocess": preprocess})
    return configuration.analyses.get(record.name)


def _electrode_files(record: Provenance, units: Sequence[Unit], options: Options) -> list[Path]:
    """Return the electrode files that a result would read now, or none if its localization has failed."""
    implant = next((unit.implant for unit in units if unit.key == record.key), record.key)
    unit = {unit.implant: unit for unit in units}.get(implant)
    if unit is None or paths.unfinished_file(options.output_dir, implant, paths.ANATOMY).exists():
        return []
    return list(chain.from_iterable((table.path, *table.sidecars) for table in unit.electrodes))


def _removed_inputs(record: Provenance, dataset: Path) -> list[str]:
    """Name the participant's files and the inherited ones that are gone.

    A participant who is wholly absent may have been analysed elsewhere, where the stimuli may also have been.
    """
    if not (dataset / f"sub-{record.key.subject}").is_dir():
        return []
    removed = []
    for stamp in record.inputs:
        name = stamp.uri.removeprefix("bids:raw:")
        is_inherited = "/" not in name
        if (is_inherited or name.startswith("sub-")) and not os.path.lexists(dataset / name):
            removed.append(Path(name).name)
    return removed
