"""Whose results a group analysis may join. Everybody else is named, with the reason."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from bids_app.dataset.index import Unit
from bids_app.dataset.selection import Selection
from bids_app.derivatives import paths, store
from bids_app.derivatives.fingerprint import differences, digest, result_parameters
from bids_app.entities import Key
from bids_app.errors import DataError, LeftOut, listing
from bids_app.group.cohort import Cohort
from bids_app.preprocess.quality import cleaning_of, pooled_steps
from bids_app.results.details import GroupDetails
from bids_app.results.notes import Notes
from bids_app.results.result import Provenance, Result

_RERUN = "Run the participant level again, with one configuration for all."


@dataclass(frozen=True)
class Candidates:
    """Who is asked for, and what the dataset holds of them now."""

    labels: list[str]
    units: dict[str, list[Unit]]
    """All units, selected or not, of each participant who is in the dataset."""
    selection: Selection
    takes: Callable[[Key], bool] | None = None
    """Which units a comparison needs, if not all."""


def select_members(
    records: list[Provenance],
    candidates: Candidates,
    root: Path,
    why_stale: Callable[[Provenance], str],
    notes: Notes,
) -> list[Provenance]:
    """The current results that have the commonest settings. root: the output folder."""
    if all(record.status == "skipped" for record in records):
        raise LeftOut(f"It was skipped for every participant. {records[0].reason}")
    if _without_recordings(records, candidates):
        pattern = f"*{records[0].key.group.stem}_desc-{records[0].name}_*"
        raise LeftOut(
            "Its recordings are no longer in the dataset.", f"To forget it, delete the files {pattern}"
        )
    reasons = {record.key: _exclusion_reason(record, root, why_stale) for record in records}
    sound = [record for record in records if not reasons[record.key]]
    newest_first = sorted(sound, key=lambda record: record.created, reverse=True)  # which breaks a tie
    digests = {record.key: digest(result_parameters(record.settings)) for record in sound}
    usual = dict(Counter(digests[record.key] for record in newest_first).most_common(1))
    members = [record for record in sound if digests[record.key] in usual]
    for record in sound:
        if digests[record.key] not in usual:
            own, theirs = result_parameters(record.settings), result_parameters(members[0].settings)
            what = differences(own, theirs) or "their order"
            reasons[record.key] = f"it was analysed with other settings than the rest ({what})"
    _note_left_out(reasons, _absent(records, candidates), notes)
    if not members:
        told = " ".join(note.text for note in notes)
        raise DataError(f"No participant has a current result. {told}", _RERUN)
    _note_other_runs(members, candidates, notes)
    _note_versions(members, notes)
    return members


def _note_versions(members: list[Provenance], notes: Notes) -> None:
    counts = Counter(member.version for member in members)
    if len(counts) > 1:
        told = listing(f"{count} by {version}" for version, count in sorted(counts.items()))
        notes.warn(
            f"The participants' results were made by several versions of unbraid ({told}), which may read "
            f"and clean differently. {_RERUN}"
        )


def _note_other_runs(members: list[Provenance], candidates: Candidates, notes: Notes) -> None:
    """A run may be new, or have been filtered out on purpose at either level, so the result still counts."""
    unused, unwanted = [], []
    for member in members:
        used = {stamp.uri.rpartition("/")[2] for stamp in member.inputs}
        own = [unit for unit in candidates.units.get(member.key.subject, ()) if unit.key == member.key]
        wanted = [run.path.name for unit in candidates.selection.narrow(own) for run in unit.runs]
        unused += [name for name in wanted if name not in used]
        excluded = used - set(wanted)
        unwanted += [run.path.name for unit in own for run in unit.runs if run.path.name in excluded]
    if unused:
        notes.warn(f"The participants' results do not include these runs: {listing(unused)}.", len(unused))
    if unwanted:
        text = f"The participants' results include runs that the filter excludes: {listing(unwanted)}."
        notes.warn(f"{text} Give the filter to the participant level too.", len(unwanted))


def _absent(records: list[Provenance], candidates: Candidates) -> list[str]:
    """The participants without any record, and the sessions without one of those who have some."""
    keys = {record.key for record in records}
    subjects = {key.subject for key in keys}
    sessions = []
    for units in candidates.units.values():
        for key in (unit.key for unit in candidates.selection.narrow(units)):
            is_needed = key.group == records[0].key.group and (not candidates.takes or candidates.takes(key))
            if is_needed and key.subject in subjects and key not in keys:
                sessions.append(Key(key.subject, key.session).stem)
    return [*(f"sub-{label}" for label in candidates.labels if label not in subjects), *sessions]


def _without_recordings(records: list[Provenance], candidates: Candidates) -> bool:
    """As after a task was renamed."""
    present = {unit.key for own in candidates.units.values() for unit in own}
    return all(r.key.task and r.key.subject in candidates.units and r.key not in present for r in records)


def _note_left_out(reasons: dict[Key, str], absent: list[str], notes: Notes) -> None:
    left_out = defaultdict(list)
    for key, reason in reasons.items():
        left_out[reason].append(replace(key, task="", acquisition="").stem)
    left_out["there is no such result for them"] = absent
    for reason, names in left_out.items():
        if reason and names:
            sentence = reason if reason.endswith((".", "?")) else f"{reason}."
            notes.warn(f"Left out {listing(names, 200)}: {sentence}", len(names))


def _exclusion_reason(record: Provenance, root: Path, why_stale: Callable[[Provenance], str]) -> str:
    if record.status != "complete":
        return f"the analysis {'failed' if record.status == 'failed' else 'was skipped'}. {record.reason}"
    if not store.is_whole(paths.record_file(root, record.key, record.name), record):
        return "some files of the result are missing or were changed"
    cause = why_stale(record)
    return cause and f"the result is stale, since {cause}"


def gather(results: Iterable[tuple[str, Result]], notes: Notes, seed: int) -> Cohort:
    """The cohort of some labelled results, without those whose signal is of another kind than most."""
    members = defaultdict(list)
    for label, result in results:
        members[label].append(result)
    cohort = Cohort(dict(members), notes, seed).majority(_signal_kind, "signal")
    _note_references(cohort)
    return cohort


def _signal_kind(result: Result) -> str | None:
    """One configuration can give different signals, where a recording lacks positions or bandwidth."""
    if (steps := cleaning_of(result)) is None:
        return None
    return "power" if steps.power else steps.unit


def _note_references(cohort: Cohort) -> None:
    """The reference "auto" depends on each recording's channels, and changes amplitudes severalfold."""
    users: dict[str, list[str]] = defaultdict(list)
    for label, result in cohort.results():
        if steps := cleaning_of(result):
            users[steps.reference].append(f"sub-{label}")
    if len(users) > 1:
        told = "; ".join(f"{name} for {listing(dict.fromkeys(labels))}" for name, labels in users.items())
        cohort.notes.warn(
            f"Signals with different references were joined: {told}. To give everybody the same one, set "
            "[preprocess] reference."
        )


def with_members(result: Result, cohort: Cohort) -> Result:
    """A group's result, saying who was in it and how their recordings were cleaned."""
    result = replace(result, details={**GroupDetails(list(cohort.members)).stored(), **result.details})
    cleanings = list(filter(None, (cleaning_of(member) for _, member in cohort.results())))
    return pooled_steps(cleanings).attach(result) if cleanings else result
