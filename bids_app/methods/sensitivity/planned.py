"""Offers the correlations to planned measures."""

from collections.abc import Iterator

from bids_app.methods.sensitivity.outputs import ADJUSTED, FREQUENCY, POWER
from bids_app.methods.sensitivity.settings import Sensitivity
from bids_app.planned.estimates import Condition, Estimate
from bids_app.results import Result, axes

_ONLY_IN_GROUPS = "these correlations are tested only across participants"
_NOT_ADJUSTED = "an earlier unbraid did not free the correlations of slow changes"


def conditions(result: Result, settings: Sensitivity, quantity: str | None) -> Iterator[Condition]:
    """Yield the rho of power, or of `frequency`. As in the whole-head test, the adjusted rho must agree."""
    label = {None: POWER, POWER.term: POWER, FREQUENCY.term: FREQUENCY}.get(quantity)
    if label is None or label not in result.labelled:
        return
    adjusted = result.labelled.get(ADJUSTED[label])
    yield Condition(
        label.term,
        [Estimate(result.labelled[label])],
        why_no_test=_ONLY_IN_GROUPS,
        why_no_group_test=_NOT_ADJUSTED if adjusted is None else "",
        control=() if adjusted is None else [Estimate(adjusted)],
        controls_differences=adjusted is not None,
        axis_keys={axes.FREQUENCY: "frequencies"},
    )
