"""Offers the maps and curves to planned measures, without a null: only shuffles of the outcomes give that."""

from collections.abc import Iterator

from bids_app.methods.phase_opposition.maps import TAILS, OppositionDetails, of_outcome
from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.planned.estimates import Condition, Estimate
from bids_app.results import Label, Quantity, Result

_NO_NULL = "this method is tested only against shuffles of the outcomes, in `_summary.tsv` and `_tests.tsv`"
_OF_OUTCOMES = ("power", "broadband", "trace")


def conditions(result: Result, settings: PhaseOpposition, quantity: str | None) -> Iterator[Condition]:
    """Yield the opposition sum, a z such as `phase_z`, or each outcome's `power`, `broadband` or `trace`."""
    labels = {}
    if quantity in (None, Quantity.OPPOSITION_SUM):
        labels["phase"] = Label("phase", Quantity.OPPOSITION_SUM)
    elif quantity in _OF_OUTCOMES:
        labels = {name: of_outcome(quantity, name) for name in OppositionDetails.of(result).outcomes}
    else:
        labels = {name: Label(name) for name in TAILS if quantity == f"{name}_z"}
    for name, label in labels.items():
        if label in result.labelled:
            yield Condition(name, [Estimate(result.labelled[label])], null=None, why_no_test=_NO_NULL)
