"""Says where a participant's sessions were averaged, since one may be the drug and another its placebo."""

from collections.abc import Iterable

from bids_app.dataset.events import in_order
from bids_app.errors import listing
from bids_app.group.settings import factor_setting
from bids_app.results.notes import Notes
from bids_app.results.result import Result


def note_averaged_sessions(rows: Iterable[list[Result]], notes: Notes) -> None:
    """rows: the results that count as one."""
    averaged = []
    for results in filter(lambda results: len(results) > 1, rows):
        averaged += [result.provenance.key.session for result in results if result.provenance]
    if sessions := in_order(averaged):
        setting = factor_setting("within", "session", sessions)
        notes.warn(
            f"Each participant's sessions ({listing(sessions)}) were averaged. If they differ by design, "
            f"compare them: give --compare session, or write [comparison.session] with {setting}."
        )
