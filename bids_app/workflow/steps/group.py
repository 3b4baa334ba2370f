"""The work of joining the participants' results of one analysis."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bids_app.analyses.cohort import Cohort
from bids_app.analyses.registry import method_named
from bids_app.anatomy.coverage import pool_contacts
from bids_app.derivatives import paths, store
from bids_app.derivatives.fingerprint import digest
from bids_app.derivatives.result import Provenance, Result, Stamp
from bids_app.entities import Key
from bids_app.errors import LeftOut, listing
from bids_app.notes import Notes
from bids_app.preprocess.quality import pooled_steps
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.membership import Roster, admit
from bids_app.workflow.options import Options
from bids_app.workflow.resuming.earlier_results import is_up_to_date, record_unfinished
from bids_app.workflow.running.outcome import Outcome, failure


@dataclass(frozen=True)
class GroupAnalysis:
    key: Key
    name: str
    records: list[Provenance]
    roster: Roster
    options: Options
    configuration: Configuration

    def __call__(self) -> list[Outcome]:
        root, notes = self.options.output_dir, Notes()
        provenance = Provenance(self.key, self.name, self.records[0].method, {})
        try:
            members = admit(self.records, self.roster, self.options, self.configuration, notes)
            provenance = self._provenance(members, notes)
            earlier = store.previous(root, self.key, self.name)
            if is_up_to_date(earlier, provenance, self.options):
                return [Outcome(self.key, self.name, "current", notes=earlier.notes if earlier else ())]
            result = self._join(members, provenance, notes)
            store.save(root, result, replace(provenance, notes=tuple(notes)))
        except Exception as error:
            skipped = Outcome(self.key, self.name, "skipped", str(error))
            outcome = skipped if isinstance(error, LeftOut) else failure(self.key, self.name, error)
            return [record_unfinished(root, replace(provenance, notes=tuple(notes)), outcome)]
        return [Outcome(self.key, self.name, "complete", notes=tuple(notes))]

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
        rng = np.random.default_rng(self.configuration.stream(self.key, self.name))
        cohort = Cohort(results, notes, rng).agreeing(_signal, "signal")
        _note_references(cohort)
        if self.name == paths.ANATOMY:
            result = pool_contacts(cohort.pooled("contacts"), [result for _, result in cohort.results()])
        else:
            method = method_named(provenance.method)
            result = method.group(cohort, method.settings.model_validate(provenance.settings["analysis"]))
        cleaning = pooled_steps(
            [r.details["cleaning"] for _, r in cohort.results() if "cleaning" in r.details]
        )
        return replace(
            result, details={"participants": list(cohort.members), "cleaning": cleaning, **result.details}
        )

    def _file(self, record: Provenance) -> Path:
        return paths.record_file(self.options.output_dir, record.key, record.name)


def _signal(result: Result) -> str | None:
    """One configuration can give different signals, where a recording lacks positions or bandwidth."""
    steps = result.details.get("cleaning", {})
    return "power" if "power" in steps else steps.get("unit")


def _note_references(cohort: Cohort) -> None:
    """The reference "auto" depends on each recording's channels, and changes amplitudes severalfold."""
    users: dict[str, list[str]] = defaultdict(list)
    for label, result in cohort.results():
        if reference := result.details.get("cleaning", {}).get("reference"):
            users[reference].append(f"sub-{label}")
    if len(users) > 1:
        told = "; ".join(f"{name} for {listing(dict.fromkeys(labels))}" for name, labels in users.items())
        cohort.notes.warn(
            f"Signals with different references were joined: {told}. Set [preprocess] reference to give all "
            "one."
        )
