"""Chooses a region's contacts by their response in one half of a recording, and measures them in the other.

Contacts that are measured on the trials that chose them seem to respond even in noise. So each half chooses
for the other, and the two values are averaged. A half that chooses no contact gives no value.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bids_app.errors import suggest
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.planned.estimates import Blocks, Condition, Estimate
from bids_app.planned.halves import half_df, has_same_blocks, interleaved_half, why_indivisible
from bids_app.planned.regions import Site
from bids_app.planned.settings import PlannedMeasure, Region
from bids_app.planned.values import Values, measure_channels, measure_site, unit_of, why_unmeasurable
from bids_app.results import ALPHA

_MARGIN = 2.0
"""Contacts are ranked by their response less so many standard errors, so that a noisy one does not win."""
_SURE = 0.01
"""A response below this corrected p in the whole recording is taken as real, for the halves' correlation."""
_DRAWS = 500


class CannotChoose(Exception):
    """Says why a region's contacts cannot be chosen in one result."""

    def __init__(self, reason: str, hint: str = "") -> None:
        super().__init__(reason)
        self.hint = hint


@dataclass(frozen=True)
class _Rule:
    """Says which responses are chosen."""

    sign: int
    """Is 1 for a rise, -1 for a fall, and 0 for either."""
    best: int | None
    df: Float
    """Gives the degrees of freedom of the whole recording's errors, (contacts,)."""

    def critical_t(self, alpha: float, df: Float) -> Float:
        """Return the t that each of the (contacts,) must pass, with Bonferroni's correction for them all."""
        return -special.stdtrit(df, alpha / len(df) / (1 if self.sign else 2))

    def weights(self, responses: Float, errors: Float, controls: Float | None = None) -> Float:
        """Return each contact's signed weight in the region's mean, (..., contacts), which is 0 if left out.

        responses: (..., contacts) in one half. errors: (contacts,). controls: (contacts,), the t of each
        response on its control, which must pass the threshold too.
        """
        signs = np.full(responses.shape, self.sign) if self.sign else np.where(responses < 0, -1, 1)
        if self.best:
            order = np.argsort(_MARGIN * errors - signs * responses, axis=-1, kind="stable")
            is_chosen = np.argsort(order, axis=-1) < self.best
        else:
            t = signs * responses / errors
            if controls is not None:
                t = np.minimum(t, signs * controls)
            is_chosen = t >= self.critical_t(ALPHA, half_df(self.df))
        weights = is_chosen * (1 if self.sign else signs)
        return weights / np.maximum(is_chosen.sum(axis=-1, keepdims=True), 1)


@dataclass(frozen=True)
class Choice:
    """The contacts that each half of a recording chose."""

    candidates: Int
    """Holds the rows of the channels that could be chosen."""
    blocks: Blocks
    halves: Bool
    """Marks the blocks of each half, (2, blocks)."""
    weights: Float
    """Holds the weights (2, candidates) that each half chose, which apply to the other half."""
    sensitivities: tuple[Float, Float]
    """Holds for each half how its noise in each block moves those weights, (candidates, its blocks)."""

    @property
    def shares(self) -> Float:
        """Return the share of the two halves that chose each of the (candidates,)."""
        return np.mean(self.weights != 0, axis=0)

    @property
    def rows(self) -> Int:
        """Return the rows of the contacts that either half chose."""
        return self.candidates[self.shares > 0]

    @property
    def remark(self) -> str:
        """Say what a reader of the measure must know of the choice."""
        remarks = []
        if not self.weights.any(axis=1).all():
            remarks.append("only one half of the recording chose contacts, so this is of the other half")
        if (self.weights < 0).any():
            remarks.append("contacts with a negative response were inverted")
        return "; ".join(remarks)

    def without(self, rows: Int) -> "Choice":
        """Return the choice in which the other chosen contacts take over the weight of some."""
        weights = np.where(np.isin(self.candidates, rows), 0, self.weights)
        totals = np.abs(weights).sum(axis=1, keepdims=True)
        return replace(self, weights=weights / np.where(totals > 0, totals, 1))

    def why_unmeasurable(self, condition: Condition) -> str:
        """Say why a condition cannot be measured apart from the choice, or return ""."""
        problem = why_indivisible([*condition.estimates, *condition.control], self.blocks, self.halves[0])
        return problem and f"it cannot be measured apart from the choice of contacts: {problem}"

    def measure(self, measure: PlannedMeasure, estimates: Sequence[Estimate]) -> Values:
        """Return the mean of each half's values at the contacts that the other half chose."""
        by_half = []
        for weights, half in zip(self.weights, self.halves[::-1], strict=True):
            if weights.any():
                by_half.append(measure_site(measure, estimates, self._site(weights), half))
        if len(by_half) == 1:
            return by_half[0]
        inflation = np.sqrt(1 + self._correlation(measure, estimates))
        return replace(
            by_half[0],
            mean=_averaged([values.mean for values in by_half], inflation),
            course=_averaged([values.course for values in by_half], inflation),
            df=sum(values.df for values in by_half),
        )

    def held_out(self, measure: PlannedMeasure, estimates: Sequence[Estimate]) -> Iterator[tuple[Int, Float]]:
        """Yield the rows that each half chose, and their values in the other half, with any inversion."""
        for weights, half in zip(self.weights, self.halves[::-1], strict=True):
            rows, signs = self.candidates[weights != 0], np.sign(weights[weights != 0])
            yield rows, signs * measure_channels(measure, estimates, rows, half)[0]

    def _site(self, weights: Float) -> Site:
        sides = [side for side in (weights > 0, weights < 0) if side.any()]
        return Site([weights[side].sum() for side in sides], [self.candidates[side] for side in sides], [])

    def _correlation(self, measure: PlannedMeasure, estimates: Sequence[Estimate]) -> float:
        """Return the correlation of the two halves' values.

        Each is unbiased, but they are not independent: a contact that is high by chance in both halves is
        chosen by both, and raises both. By Stein's identity their covariance is the product of how each
        half's choice follows that half's noise in the measure. It vanishes where the choice is clear.
        """
        couplings, variance = [], 0.0
        for half, sensitivity, weights in zip(
            self.halves, self.sensitivities, self.weights[::-1], strict=True
        ):
            parts = np.nan_to_num(_parts(measure_channels(measure, estimates, self.candidates, half)))
            couplings.append(sensitivity @ parts)
            variance += np.sum((parts @ weights) ** 2) / 2
        covariance = np.sum(couplings[0] * couplings[1].T)
        return float(np.clip(covariance / variance, 0, 1)) if variance > 0 else 0.0


def choose_contacts(region: Region, candidates: Int, conditions: Sequence[Condition]) -> Choice:
    """Return the contacts that each half chooses among some rows, or raise `CannotChoose`.

    conditions: all of the result's main estimate. The halves are balanced for each of them.
    """
    measure = PlannedMeasure(regions=("",), window=region.window, band=region.band)
    choosers = _choosers(region, measure, conditions)
    blocks, halves = _halves(choosers, conditions)

    def responses(half: Bool, of_control: bool = False) -> Float:
        by_condition = []
        for condition in choosers:
            estimates = condition.control if of_control and condition.control else condition.estimates
            by_condition.append(measure_channels(measure, estimates, candidates, half))
        return np.mean(by_condition, axis=0)

    by_half = [responses(half) for half in halves]
    df = np.min([estimate.df_at(candidates) for one in choosers for estimate in one.estimates], axis=0)
    is_known = np.all([_error(values) > 0 for values in by_half], axis=0) & (half_df(df) >= 1)
    if not is_known.any():
        raise CannotChoose("the response of none of its contacts is known in both halves of the recording")
    candidates, by_half = candidates[is_known], [values[:, is_known] for values in by_half]

    rule = _Rule(_sign(region, choosers[0]), region.best, df[is_known])
    weights = []
    for half, values in zip(halves, by_half, strict=True):
        controls = None
        if not region.best and any(condition.control for condition in choosers):
            on_control = responses(half, of_control=True)
            controls = on_control[0] / np.where(_error(on_control) > 0, _error(on_control), np.nan)
        weights.append(rule.weights(values[0], _error(values), controls))
    return Choice(candidates, blocks, halves, np.array(weights), _sensitivities(rule, by_half))


def _choosers(region: Region, measure: PlannedMeasure, conditions: Sequence[Condition]) -> list[Condition]:
    """Return the conditions that `responds_to` names."""
    by_name = {condition.name: condition for condition in conditions}
    choosers = []
    for name in region.responds_to or ():
        if name not in by_name:
            hint = suggest(name, filter(None, by_name))
            raise CannotChoose(f"the result has no '{name}', which responds_to names", hint)
        condition = by_name[name]
        estimates = [*condition.estimates, *condition.control]
        problem = why_unmeasurable(measure, estimates, condition.axis_keys)
        problem = problem or condition.why_no_test or why_indivisible(estimates, estimates[0].blocks)
        if problem:
            raise CannotChoose(f"'{name}' cannot choose contacts: {problem}")
        choosers.append(condition)
    return choosers


def _halves(choosers: Sequence[Condition], conditions: Sequence[Condition]) -> tuple[Blocks, Bool]:
    """Return the blocks that choose, and their halves (2, blocks)."""
    blocks = choosers[0].estimates[0].blocks
    assert blocks is not None
    shares = []
    for condition in [*choosers, *(one for one in conditions if not one.only_if_named)]:
        for estimate in condition.estimates:
            if estimate.blocks and has_same_blocks(estimate, blocks):
                shares.append(estimate.blocks.shares)
    distinct = np.unique(shares, axis=0)
    # A condition that lies in one or two blocks cannot be split anyway, and must not unbalance the others.
    half = interleaved_half(distinct[distinct.max(axis=1) < 0.45])
    for condition in choosers:
        problem = why_indivisible([*condition.estimates, *condition.control], blocks, half)
        if problem:
            raise CannotChoose(f"'{condition.name}' cannot choose contacts: {problem}")
    return blocks, np.array([half, ~half])


def _sign(region: Region, condition: Condition) -> int:
    """Return the sign of the response to seek. That of a voltage depends on the contact and its reference."""
    if region.polarity:
        return 1 if region.polarity == "positive" else -1
    return 0 if unit_of(condition.estimates) in ("V", "A·m") else 1


def _sensitivities(rule: _Rule, by_half: Sequence[Float]) -> tuple[Float, Float]:
    """Return for each half the covariance (contacts, its blocks) of its weights with each block's noise.

    The choice is made again with random multiples of the blocks' noise. A response that may be chance is
    drawn around zero, since a test needs the variance under its null. The draws are always the same.
    """
    responses = np.mean([values[0] for values in by_half], axis=0)
    errors = np.hypot(*map(_error, by_half)) / 2
    is_real = np.abs(responses) >= rule.critical_t(_SURE, rule.df) * errors
    rng, sensitivities = np.random.default_rng(0), []
    for values in by_half:
        parts = _parts(values)
        multiples = rng.normal(size=(_DRAWS, len(parts)))
        weights = rule.weights(is_real * responses + multiples @ parts, _error(values))
        sensitivities.append((weights - weights.mean(axis=0)).T @ multiples / _DRAWS)
    return sensitivities[0], sensitivities[1]


def _parts(values: Float) -> Float:
    """Return each block's noise (blocks, ...) in values (1 + blocks, ...). Its squares sum to a variance."""
    replicates = values[1:]
    return (replicates.mean(axis=0) - replicates) * np.sqrt(1 - 1 / len(replicates))


def _error(values: Float) -> Float:
    """Return the standard error (...) of values (1 + blocks, ...)."""
    return np.sqrt(np.sum(_parts(values) ** 2, axis=0))


def _averaged(by_half: Sequence[Float], inflation: float) -> Float:
    """Return the mean of two halves' values (1 + their blocks, ...), with replicates that give its error."""
    mean = (by_half[0][0] + by_half[1][0]) / 2
    parts = np.concatenate(list(map(_parts, by_half))) * inflation / 2
    return np.concatenate([mean[None], mean - parts / np.sqrt(1 - 1 / len(parts))])
