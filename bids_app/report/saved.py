"""Reads everything that is saved about one participant, or about the group."""

from dataclasses import dataclass
from pathlib import Path

from bids_app.derivatives import paths, store
from bids_app.derivatives.fingerprint import digest
from bids_app.derivatives.logs import load_comparisons, load_validator_issues, load_warnings
from bids_app.derivatives.record import read_provenance
from bids_app.errors import UnbraidError
from bids_app.group.offers import Offer
from bids_app.methods.registry import method_named
from bids_app.methods.settings import Analysis
from bids_app.results.result import Provenance, Result
from bids_app.version import REVISION, VERSION


@dataclass(frozen=True)
class SavedResult:
    result: Result
    provenance: Provenance

    @property
    def is_outdated(self) -> bool:
        """Whether tests have been corrected since it was written."""
        return self.provenance.revision < REVISION and self.provenance.name != paths.ANATOMY

    @property
    def settings(self) -> Analysis:
        return method_named(self.provenance.method).settings.model_validate(
            self.provenance.settings["analysis"]
        )


@dataclass(frozen=True)
class SavedResults:
    root: Path
    owner: str
    """A participant's label; empty for the group."""
    anatomy: list[SavedResult]
    analyses: list[SavedResult]
    unfinished: list[Provenance]
    damaged: list[str]
    validator_issues: list[dict[str, str]] | None
    """What the BIDS validator reported; None if it has not run."""
    warnings: list[str]
    """The warnings of the latest run that belong to no single result."""
    comparisons: list[SavedResult]
    earlier_comparisons: list[SavedResult]
    """Those that the latest group level was not asked for, or could not run, and that may no longer hold."""
    offers: list[Offer]
    """The comparisons that the dataset allows."""

    @property
    def digest(self) -> str:
        """Changes whenever the report would, so that a current report is not written again."""
        records = [saved.provenance for saved in (*self.anatomy, *self.analyses, *self.comparisons)]
        finished = [(record.fingerprint, record.created) for record in records]
        unfinished = [(str(record.key), record.name, record.reason) for record in self.unfinished]
        earlier = [saved.provenance.fingerprint for saved in self.earlier_comparisons]
        return digest(
            VERSION,
            REVISION,
            finished,
            earlier,
            unfinished,
            self.damaged,
            self.validator_issues,
            self.warnings,
            self.offers,
        )


def read_saved_results(root: Path, owner: str) -> SavedResults:
    finished, unfinished, damaged = [], [], []
    for record in paths.records(root, owner):
        try:
            provenance = read_provenance(record)
            if provenance.status == "complete":
                finished.append(SavedResult(store.load(record), provenance))
            else:
                unfinished.append(provenance)
        except (UnbraidError, OSError) as error:
            damaged.append(str(error))
    finished.sort(
        key=lambda saved: (saved.provenance.key, saved.provenance.method == "spectrum", saved.provenance.name)
    )
    comparisons = [saved for saved in finished if saved.provenance.key.comparison]
    comparisons.sort(key=lambda saved: saved.provenance.key.comparison)
    finished = [saved for saved in finished if not saved.provenance.key.comparison]
    listed, checked = ([], set()) if owner else load_comparisons(root)
    offers = [Offer(**offer) for offer in listed]
    current, earlier = list[SavedResult](), list[SavedResult]()
    for saved in comparisons:
        is_checked = paths.record_file(root, saved.provenance.key, saved.provenance.name) in checked
        (current if is_checked else earlier).append(saved)
    anatomy = [saved for saved in finished if saved.provenance.name == paths.ANATOMY]
    analyses = [saved for saved in finished if saved.provenance.name != paths.ANATOMY]
    validator_issues = load_validator_issues(root, owner) if owner else None
    return SavedResults(
        root,
        owner,
        anatomy,
        analyses,
        unfinished,
        damaged,
        validator_issues,
        load_warnings(root, owner),
        current,
        earlier,
        offers,
    )
