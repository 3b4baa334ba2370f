"""Offers the usual metric to planned measures. An effect must hold in its unbiased form too."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bids_app.methods.connectivity.links import UNBIASED, USUAL, Links
from bids_app.methods.connectivity.outputs import ConnectivityDetails, unbiased
from bids_app.methods.connectivity.settings import Connectivity
from bids_app.methods.states import CONFOUNDED
from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.inference.block_flips import effective_blocks
from bids_app.planned.estimates import Condition, Estimate, packed_estimate, stored_estimate
from bids_app.results import Label, LabelledArray, Result


def packed_links(index: int, links: Links) -> dict[str, np.ndarray]:
    """Return the arrays that hold the replicates of the condition with this number."""
    df = effective_blocks(links.group_counts.max(axis=1).astype(int)) - 1
    arrays: dict[str, np.ndarray] = {}
    for kind in (USUAL, UNBIASED):
        arrays |= packed_estimate(f"links/{index}/{kind}", links.values[kind], links.replicates[kind], df)
    return arrays


def conditions(result: Result, settings: Connectivity, quantity: str | None) -> Iterator[Condition]:
    """Yield each condition's links, and then each contrast."""
    if quantity not in (None, settings.metric):
        return
    details = ConnectivityDetails.of(result)
    usual: dict[str, Estimate] = {}
    controls: dict[str, Estimate] = {}
    for index, name in enumerate(details.conditions):
        for kind, label, estimates in [(USUAL, Label(name), usual), (UNBIASED, unbiased(name), controls)]:
            estimate = stored_estimate(result, f"links/{index}/{kind}", result.labelled[label])
            estimates[name] = replace(estimate, bands=details.bands)
        yield Condition(name, [usual[name]], control=[controls[name]], controls_differences=True)
    for name, weights in details.contrasts.items():
        is_confounded = any(part in weights for part in details.confounded or ())
        yield Condition(
            name,
            [_contrast(result.labelled[Label(name)], weights, usual, is_confounded)],
            is_contrast=True,
            why_no_test=CONFOUNDED if is_confounded else "",
            control=[_contrast(result.labelled[unbiased(name)], weights, controls, is_confounded)],
            controls_differences=True,
        )


def _contrast(
    values: LabelledArray, weights: dict[str, float], estimates: dict[str, Estimate], is_confounded: bool
) -> Estimate:
    """Return a contrast that is replicated without each turn of each of its conditions."""
    parts = [replace(estimates[name], weight=weight) for name, weight in weights.items()]
    if is_confounded or not all(part.replicates for part in parts):
        return Estimate(values, bands=parts[0].bands)

    def replicates(rows: Int) -> Float:
        changes = []
        for part in parts:
            assert part.replicates is not None
            without = part.replicates(rows)
            changes.append(part.weight * (without - without.mean(axis=0)))
        return values.data[rows] + np.concatenate(changes)

    variances = np.array([part.weight**2 / part.values.n for part in parts])
    df = variances.sum() ** 2 / np.sum(variances**2 / [part.df for part in parts])
    return Estimate(values, replicates, float(df), bands=parts[0].bands)
