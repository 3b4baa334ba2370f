"""Offers the comodulograms to planned measures."""

from collections.abc import Iterator
from dataclasses import replace

from bids_app.methods.coupling.outputs import CouplingDetails
from bids_app.methods.coupling.settings import Coupling
from bids_app.methods.states import CONFOUNDED
from bids_app.planned.estimates import Condition, Estimate, stored_estimate
from bids_app.results import Label, Quantity, Result
from bids_app.results.axes import AMPLITUDE_FREQUENCY, PHASE_FREQUENCY

QUANTITIES = (Quantity.ESTIMATE, Quantity.UNBIASED)
_AXIS_KEYS = {PHASE_FREQUENCY: "phase", AMPLITUDE_FREQUENCY: "amplitude"}


def stored_name(conditions: list[str], condition: str, quantity: str) -> str:
    """Name the replicates of one quantity of a condition."""
    return f"{quantity or 'index'}/{conditions.index(condition)}"


def conditions(result: Result, settings: Coupling, quantity: str | None) -> Iterator[Condition]:
    """Yield the index of each condition and contrast. An effect must hold in the unbiased square too."""
    if quantity is not None:
        return
    details = CouplingDetails.of(result)
    for name in details.conditions:
        yield _condition(result, details, name, {name: 1.0})
    for name, weights in details.contrasts.items():
        reason = CONFOUNDED if weights.keys() & set(details.confounded or []) else ""
        yield replace(_condition(result, details, name, weights), is_contrast=True, why_no_test=reason)


def _condition(result: Result, details: CouplingDetails, name: str, weights: dict[str, float]) -> Condition:
    """Return a weighted sum of conditions, with the unbiased square as its control."""
    index: list[Estimate] = []
    unbiased: list[Estimate] = []
    for part, weight in weights.items():
        for quantity, estimates in zip(QUANTITIES, (index, unbiased), strict=True):
            stored = stored_name(details.conditions, part, quantity)
            estimates.append(
                stored_estimate(result, stored, result.labelled[Label(part, quantity)], weight=weight)
            )
    return Condition(name, index, control=unbiased, controls_differences=True, axis_keys=_AXIS_KEYS)
