"""The work of the group level. It reads the outputs, and the dataset only to see what has changed."""

import os
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.analyses.cohort import Cohort
from bids_app.analyses.registry import method_named
from bids_app.anatomy.coverage import pool_contacts
from bids_app.dataset.index import Dataset
from bids_app.dataset.selection import Selection
from bids_app.derivatives import paths, store
from bids_app.derivatives.fingerprint import Stamper, digest
from bids_app.derivatives.result import Provenance, Result, Stamp
from bids_app.entities import Key
from bids_app.errors import DataError, InputMissing, LeftOut, NothingSelected, UsageError, listing, suggest
from bids_app.notes import Notes
from bids_app.workflow.configuration import Configuration, effective
from bids_app.workflow.options import Options
from bids_app.workflow.outcome import Outcome, failure
from bids_app.workflow.participant import record_unfinished, stream

_RERUN = "Run the participant level again, with one configuration for all."


@dataclass(frozen=True)
class GroupAnalysis:
    key: Key
    name: str
    records: list[Provenance]
    absent: list[str]
    """The participants without any record of this analysis."""
    runs: dict[Key, list[str]]
    """The recordings that each unit has in the dataset now."""
    options: Options
    configuration: Configuration

    def __call__(self) -> list[Outcome]:
        root, notes = self.options.output_dir, Notes()
        provenance = Provenance(self.key, self.name, self.records[0].method, {})
        try:
            members = self._members(notes)
            provenance = self._provenance(members, notes)
            earlier = store.previous(root, self.key, self.name)
            if earlier and earlier.fingerprint == provenance.fingerprint and not self.options.overwrite:
                return [Outcome(self.key, self.name, "current", notes=tuple(notes))]
            result = self._join(members, provenance, notes)
            store.save(root, result, replace(provenance, notes=tuple(notes)))
        except Exception as error:
            skipped = Outcome(self.key, self.name, "skipped", str(error))
            outcome = skipped if isinstance(error, LeftOut) else failure(self.key, self.name, error)
            return [record_unfinished(root, replace(provenance, notes=tuple(notes)), outcome)]
        return [Outcome(self.key, self.name, "complete", notes=tuple(notes))]

    def _members(self, notes: Notes) -> list[Provenance]:
        reasons = {record.key: self._objection(record) for record in self.records}
        sound = [record for record in self.records if not reasons[record.key]]
        votes = Counter(
            record.recipe for record in sorted(sound, key=lambda record: record.created, reverse=True)
        )
        members = [record for record in sound if record.recipe == votes.most_common(1)[0][0]]
        for record in sound:
            if record.recipe != members[0].recipe:
                what = _differences(record.settings, members[0].settings) or f"unbraid {record.version}"
                reasons[record.key] = f"it was analysed with other settings than the rest ({what})"
        if all(record.status == "skipped" for record in self.records):
            raise LeftOut(f"It was skipped for every participant. {self.records[0].reason}")
        left_out = defaultdict(list)
        for key, reason in reasons.items():
            left_out[reason].append(replace(key, task="", acquisition="").stem)
        left_out["there is no such result for them"] = [f"sub-{label}" for label in self.absent]
        for reason, names in left_out.items():
            if reason and names:
                notes.warn(
                    f"Left out {listing(names, 200)}: {reason}{'.' * (reason[-1] not in '.?')}", len(names)
                )
        if not members:
            told = " ".join(note.text for note in notes)
            raise DataError(f"No participant has a current result. {told}", _RERUN)
        self._note_unused_runs(members, notes)
        return members

    def _note_unused_runs(self, members: list[Provenance], notes: Notes) -> None:
        """They may be new, or have been filtered out on purpose, so the result still counts."""
        unused = []
        for member in members:
            used = {stamp.uri.rpartition("/")[2] for stamp in member.inputs}
            unused += [name for name in self.runs.get(member.key, ()) if name not in used]
        if unused:
            notes.warn(
                f"The participants' results do not include these runs: {listing(unused)}.", len(unused)
            )

    def _objection(self, record: Provenance) -> str:
        if record.status != "complete":
            return f"the analysis {'failed' if record.status == 'failed' else 'was skipped'}. {record.reason}"
        if not store.is_whole(self._file(record), record):
            return "some files of the result are missing or were changed"
        if gone := _removed_inputs(record, self.options.bids_dir):
            return f"the result is stale, since {gone[0]} is gone"
        if changed := Stamper(self.options.bids_dir).changed(record.inputs):
            return f"the result is stale, since {changed[0].name} has changed"
        if analysis := self.configuration.analyses.get(self.name):
            wanted = effective(self.configuration.parameters(analysis, self.key.datatype))
            if what := _differences(effective(record.settings) | {"seed": 0}, wanted | {"seed": 0}):
                return f"the result is stale, since its settings differ from the configuration's ({what})"
        return ""

    def _provenance(self, members: list[Provenance], notes: Notes) -> Provenance:
        parameters = members[0].settings | {"group_seed": self.configuration.seed}
        if analysis := self.configuration.analyses.get(self.name):
            parameters["analysis"] = analysis.model_dump(mode="json")
        root = self.options.output_dir
        inputs = tuple(
            Stamp(f"bids::{self._file(m).relative_to(root).as_posix()}", 0, 0, m.fingerprint) for m in members
        )
        fingerprint = digest(members[0].recipe, parameters, inputs, [note.text for note in notes])
        return Provenance(
            self.key, self.name, members[0].method, parameters, members[0].recipe, fingerprint, inputs
        )

    def _join(self, members: list[Provenance], provenance: Provenance, notes: Notes) -> Result:
        results = defaultdict(list)
        for member in members:
            results[member.key.subject].append(store.load(self._file(member)))
        rng = np.random.default_rng(stream(self.configuration.seed, self.key, self.name))
        cohort = Cohort(results, notes, rng).agreeing(_signal, "signal")
        if self.name == paths.ANATOMY:
            result = pool_contacts(cohort.pooled("contacts"), [result for _, result in cohort.results()])
        else:
            method = method_named(provenance.method)
            result = method.group(cohort, method.settings.model_validate(provenance.settings["analysis"]))
        cleaning = next((r.details["cleaning"] for _, r in cohort.results() if "cleaning" in r.details), None)
        return replace(
            result, details={"participants": list(cohort.members), "cleaning": cleaning, **result.details}
        )

    def _file(self, record: Provenance) -> Path:
        return paths.result_file(self.options.output_dir, record.key, record.name, paths.RECORD)


def plan_groups(
    options: Options, configuration: Configuration, selection: Selection, notes: Notes
) -> list[GroupAnalysis]:
    root = options.output_dir
    if not (analysed := paths.participants(root)):
        raise InputMissing("there are no participant results here.", "Run the participant level first.", root)
    dataset = Dataset(options.bids_dir) if options.bids_dir.is_dir() else None
    present = set(dataset.participants if dataset else ())
    labels = selection.among(sorted({*analysed, *present}), root)
    if unchecked := [f"sub-{label}" for label in labels if label not in present]:
        notes.warn(f"Not in {options.bids_dir}, so taken as current without a check: {listing(unchecked)}.")
    units = [
        unit
        for label in labels
        if dataset and label in present
        for unit in selection.narrow(dataset.units(label))
    ]
    runs = {unit.key: [run.path.name for run in unit.runs] for unit in units}
    groups: dict[tuple[Key, str], list[Provenance]] = defaultdict(list)
    for file in (file for label in labels for file in paths.records(root, label)):
        try:
            record = store.read_provenance(file)
        except DataError as error:
            notes.warn(str(error))
            continue
        if selection.holds(record.key):
            key = Key(datatype=record.key.datatype) if record.name == paths.ANATOMY else record.key.group
            groups[key, record.name].append(record)
    names = {name for _, name in groups}
    for name in sorted(set(options.analysis) - names):
        raise UsageError(f"there are no results of the analysis '{name}'.", suggest(name, names), root)
    if not names - {paths.ANATOMY}:
        raise NothingSelected("the selection matches no result.", "Check the labels.", root)
    for name in sorted(configuration.analyses.keys() - names):
        notes.warn(f"No participant has results of the analysis '{name}'; run the participant level for it.")
    return [
        GroupAnalysis(
            key,
            name,
            records,
            sorted(set(labels) - {r.key.subject for r in records}),
            runs,
            options,
            configuration,
        )
        for (key, name), records in sorted(groups.items())
        if not options.analysis or name in (*options.analysis, paths.ANATOMY)
    ]


def _removed_inputs(record: Provenance, dataset: Path) -> list[str]:
    """A participant who is absent as a whole may have been analysed elsewhere, and cannot be judged."""
    own = [
        stamp.uri.removeprefix("bids:raw:")
        for stamp in record.inputs
        if stamp.uri.startswith("bids:raw:sub-")
    ]
    here = (dataset / f"sub-{record.key.subject}").is_dir()
    return [Path(name).name for name in own if here and not os.path.lexists(dataset / name)]


def _signal(result: Result) -> str | None:
    """One configuration can give different signals, where a recording lacks positions or bandwidth."""
    steps = result.details.get("cleaning", {})
    return "power" if "power" in steps else steps.get("unit")


def _differences(first: Any, second: Any, prefix: str = "") -> str:
    """The keys at which two tables of parameters differ."""
    if not (isinstance(first, dict) and isinstance(second, dict)):
        return prefix.strip(".").removeprefix("analysis.") if first != second else ""
    keys = (_differences(first.get(key), second.get(key), f"{prefix}.{key}") for key in first | second)
    return listing(filter(None, keys), 4)
