"""Decides whose results a group analysis may join. Everybody else is named, with the reason."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

from bids_app.dataset.index import Unit
from bids_app.dataset.selection import Selection
from bids_app.derivatives import paths, store
from bids_app.derivatives.fingerprint import differences, digest, result_parameters
from bids_app.entities import Key
from bids_app.errors import DataError, LeftOut
from bids_app.group.cohort import Cohort
from bids_app.group.copies import Copies, note_copies
from bids_app.group.heads import with_heads
from bids_app.group.plans import planned_otherwise
from bids_app.group.setups import note_setups
from bids_app.preprocess.quality import cleaning_of, pooled_steps
from bids_app.results import Notes, Provenance, Result
from bids_app.results.details import GroupDetails
from bids_app.results.scalp import holds_sources
from bids_app.version import REVISION


@dataclass(frozen=True)
class Candidates:
    """Who is asked for, and what the dataset holds of them now."""

    labels: list[str]
    units: dict[str, list[Unit]]
    """Holds all units, selected or not, of each participant who is in the dataset."""
    selection: Selection
    takes: Callable[[Key], bool] | None = None
    """Says which units a comparison needs, if not all."""
    copies: Copies = field(default_factory=list)


def select_members(
    records: list[Provenance],
    candidates: Candidates,
    root: Path,
    why_stale: Callable[[Provenance], str],
    notes: Notes,
) -> list[Provenance]:
    """Return the current results in the output folder `root` that have the commonest settings."""
    if all(record.status == "skipped" for record in records):
        raise LeftOut(f"It was skipped for every participant. {records[0].reason}")
    if all(_is_without_recordings(record.key, candidates) for record in records):
        pattern = f"*{records[0].key.group.stem}_desc-{records[0].name}_*"
        remedy = f"To forget it, delete the files {pattern}"
        raise LeftOut("Its recordings are no longer in the dataset.", remedy)
    reasons = {record.key: _exclusion_reason(record, root, why_stale) for record in records}
    sound = [record for record in records if not reasons[record.key]]
    by_settings = defaultdict(list)
    for record in sorted(sound, key=lambda record: record.created, reverse=True):  # the newest breaks a tie
        by_settings[digest(result_parameters(record.settings))].append(record.key)
    commonest = max(by_settings.values(), key=len, default=[])
    usual = set(commonest)
    members = [record for record in sound if record.key in usual]
    for record in sound:
        if record.key not in usual:
            keys = differences(result_parameters(record.settings), result_parameters(members[0].settings))
            reasons[record.key] = (
                f"it was analysed with other settings than the rest ({keys or 'their order'})"
            )
    reasons |= planned_otherwise(members, notes)
    members = [record for record in members if not reasons[record.key]]
    _note_left_out(reasons, _absent(records, candidates), notes)
    if not members:
        told = " ".join(note.text for note in notes)
        remedy = "Run the participant level again, with one configuration for all."
        raise DataError(f"No participant has a current result. {told}", remedy)
    if members[0].name != paths.ANATOMY:  # a localization may have a task's key, but reads no run
        _note_other_runs(members, candidates, notes)
        note_copies(candidates.copies, members, why_stale, notes)
    counts = Counter(member.version for member in members)
    if len(counts) > 1:
        versions = [f"{counts[version]} by {version}" for version in sorted(counts)]
        notes.add("group.several-versions", versions=versions)
    earlier = {f"sub-{member.key.subject}" for member in members if member.revision < REVISION}
    if earlier:
        notes.add("group.earlier-tests", participants=sorted(earlier))
    return members


def _note_other_runs(members: list[Provenance], candidates: Candidates, notes: Notes) -> None:
    """Warn of runs that are new or were filtered out at only one level. The result still counts."""
    unused, unwanted = [], []
    for member in members:
        used = {stamp.uri.rpartition("/")[2] for stamp in member.inputs}
        units = [unit for unit in candidates.units.get(member.key.subject, ()) if unit.key == member.key]
        wanted = _run_names(candidates.selection.narrow(units))
        unused += [name for name in wanted if name not in used]
        unwanted += [name for name in _run_names(units) if name in used and name not in wanted]
    if unused:
        notes.add("group.runs-not-included", len(unused), runs=unused)
    if unwanted:
        notes.add("group.runs-not-filtered", len(unwanted), runs=unwanted)


def _run_names(units: Iterable[Unit]) -> list[str]:
    return [run.path.name for run in chain.from_iterable(unit.runs for unit in units)]


def _absent(records: list[Provenance], candidates: Candidates) -> list[str]:
    """Name the participants without any record, and the sessions without one of those who have some."""
    keys = {record.key for record in records}
    subjects = {key.subject for key in keys}
    names = [f"sub-{label}" for label in candidates.labels if label not in subjects]
    for units in candidates.units.values():
        for unit in candidates.selection.narrow(units):
            key = unit.key
            is_needed = key.group == records[0].key.group and (not candidates.takes or candidates.takes(key))
            if is_needed and key.subject in subjects and key not in keys:
                names.append(Key(key.subject, key.session).stem)
    return names


def _is_without_recordings(key: Key, candidates: Candidates) -> bool:
    """Return whether a participant who is still in the dataset lacks a unit, as after a task was renamed."""
    units = candidates.units.get(key.subject)
    return bool(key.task) and units is not None and all(unit.key != key for unit in units)


def _note_left_out(reasons: dict[Key, str], absent: list[str], notes: Notes) -> None:
    left_out = defaultdict(list)
    for key, reason in reasons.items():
        left_out[reason].append(replace(key, task="", acquisition="").stem)
    left_out["there is no such result for them"] = absent
    for reason, names in left_out.items():
        if reason and names:
            sentence = reason if reason.endswith((".", "?")) else f"{reason}."
            notes.add("group.not-joined", len(names), names=names, reason=sentence)


def _exclusion_reason(record: Provenance, root: Path, why_stale: Callable[[Provenance], str]) -> str:
    if record.status != "complete":
        return f"the analysis {'failed' if record.status == 'failed' else 'was skipped'}. {record.reason}"
    if not store.is_whole(paths.record_file(root, record.key, record.name), record):
        return "some files of the result are missing or were changed"
    cause = why_stale(record)
    return cause and f"the result is stale, since {cause}"


def gather(results: Iterable[tuple[str, Result]], notes: Notes, seed: int) -> Cohort:
    """Return the cohort of some labelled results, without those whose signal is of another kind than most."""
    members = defaultdict(list)
    for label, result in results:
        members[label].append(result)
    cohort = Cohort(dict(members), notes, seed).majority(_signal_kind, "signal")
    note_setups(cohort)
    return cohort


def _signal_kind(result: Result) -> str | None:
    """Name the kind of signal, which one configuration may vary where positions or bandwidth are lacking."""
    if "sensors" in result.tables and holds_sources(result.sensors):
        return "sources"
    steps = cleaning_of(result)
    if steps is None:
        return None
    return "power" if steps.power else steps.unit


def with_members(result: Result, cohort: Cohort) -> Result:
    """Add to a group's result who was in it, and how their recordings were cleaned."""
    result = replace(result, details={**GroupDetails(list(cohort.members)).stored(), **result.details})
    result = with_heads(result, cohort)
    cleanings = list(filter(None, (cleaning_of(member) for _, member in cohort.results())))
    return pooled_steps(cleanings).attach(result) if cleanings else result
