"""Offers each site's mean response to planned measures."""

from collections.abc import Iterator
from dataclasses import replace

from bids_app.methods.stimulation.settings import Stimulation
from bids_app.planned.estimates import Condition, stored_estimates
from bids_app.results import Result

_ONLY_MEANS = "stimulation keeps only each site's mean, and its tests of single contacts are in _summary.tsv"


def conditions(result: Result, settings: Stimulation, quantity: str | None) -> Iterator[Condition]:
    """Offer each site as a condition, which has no error and so cannot choose contacts."""
    for condition in stored_estimates(result, settings, quantity):
        yield replace(condition, why_no_test=_ONLY_MEANS)
