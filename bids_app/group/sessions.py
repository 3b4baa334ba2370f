"""Says where a participant's sessions were averaged, since one may be the drug and another its placebo."""

from collections.abc import Iterable

from bids_app.dataset.events import in_order
from bids_app.group.settings import factor_setting
from bids_app.results.notes import Notes
from bids_app.results.result import Result


def note_averaged_sessions(rows: Iterable[list[Result]], notes: Notes) -> None:
    """Warn of the sessions that share a row, which holds the results that count as one."""
    averaged = []
    for results in rows:
        if len(results) > 1:
            averaged += [result.provenance.key.session for result in results if result.provenance]
    sessions = in_order(averaged)
    if sessions:
        setting = factor_setting("within", "session", sessions)
        notes.add("group.sessions-averaged", sessions=sessions, setting=setting)
