"""Brings the participants' warnings of what else could be decoded to the group and its comparisons."""

from scipy import special

from bids_app.group.cohort import Cohort
from bids_app.results import ALPHA
from bids_app.results.confounds import CAUSES

_EYES = CAUSES["decoded.eyes-decode"]


def warn_of_other_causes(cohort: Cohort) -> None:
    """Repeat each cause with those who have it. The eyes count if they pass more often than by chance."""
    people: dict[str, list[str]] = {}
    n_results = 0
    for label, result in cohort.results():
        n_results += 1
        for note in result.provenance.notes if result.provenance else ():
            if note.code in CAUSES and note.code.startswith("decoded."):
                people.setdefault(CAUSES[note.code], []).append(f"sub-{label}")
    for cause, names in people.items():
        if cause != _EYES or special.bdtrc(len(names) - 1, n_results, ALPHA) <= ALPHA + 1e-12:
            cohort.notes.add("decoding.other-cause-in-group", cause=cause, people=list(dict.fromkeys(names)))
