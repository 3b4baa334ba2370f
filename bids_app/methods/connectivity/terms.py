"""Tests one participant's conditions and contrasts, correcting by the maximum over pairs and bands."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bids_app.methods.connectivity.links import (
    UNBIASED,
    USUAL,
    Links,
    contrast_parts,
    link_scores,
)
from bids_app.methods.connectivity.outputs import pair_rows, unbiased
from bids_app.methods.connectivity.settings import Connectivity
from bids_app.methods.states import CONFOUNDED
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.inference.block_flips import LEAST_BLOCKS
from bids_app.numerics.inference.clusters import Clusters
from bids_app.numerics.inference.resultants import maximum_test, sum_scores
from bids_app.numerics.inference.sign_flips import sign_flips
from bids_app.results import ALPHA, Axis, Label, LabelledArray
from bids_app.results.axes import lattice_of
from bids_app.results.cluster_table import ClusterTable, ClusterTest

_TOO_FEW = f"its segments lie in too few blocks of time for a link to reach p = {ALPHA}"
_SHARED_CONTACT = "the two channels share a contact"


def _effective_blocks(counts: Float) -> Float:
    """Return how many equal blocks (pairs,) would weigh as do these counts of segments, (blocks, pairs)."""
    return counts.sum(axis=0) ** 2 / np.maximum(np.sum(counts**2, axis=0), 1)


@dataclass
class Terms:
    """Tests one condition or contrast after another, and gathers their arrays, rows and clusters."""

    axes: tuple[Axis, Axis]
    shares_contact: Bool
    settings: Connectivity
    labelled: dict[Label, LabelledArray] = field(default_factory=dict)
    rows: list[pd.DataFrame] = field(default_factory=list)
    clusters: ClusterTable = field(default_factory=ClusterTable)
    too_short: list[str] = field(default_factory=list)
    """Names the conditions that have too little data for any test."""

    def add_condition(self, name: str, links: Links, evidence: Float, remarks: np.ndarray) -> None:
        """Add a condition's links. Only a positive correlation of envelopes counts as one."""
        reasons = self._reasons(links.values, _effective_blocks(links.counts), _TOO_FEW)
        test = None
        if not all(reasons.ravel()):
            evidence[reasons != ""] = 0
            signs = self._signs(len(links.counts), tail=int(self.settings.metric == "envelope"))
            test = maximum_test(link_scores(evidence, self.settings.metric), signs, 1, lattice_of(self.axes))
        elif (reasons == _TOO_FEW).any():
            self.too_short.append(name)
        self._store(name, links.values, links.counts.sum(axis=0), test, reasons, remarks, links.phase)

    def add_contrast(
        self,
        name: str,
        weights: dict[str, float],
        links: dict[str, Links],
        is_confounded: bool,
        remarks: np.ndarray,
    ) -> None:
        """Add a contrast, which is tested on the unbiased values by flipping the signs of its turns."""
        conditions = [links[part] for part in weights]
        values = np.tensordot(list(weights.values()), [part.values for part in conditions], 1)
        turns = np.min([_effective_blocks(part.group_counts) for part in conditions], axis=0)
        reasons = self._reasons(values, turns * (not is_confounded), CONFOUNDED)
        test = None
        if not all(reasons.ravel()):
            parts = contrast_parts(list(weights.values()), conditions)
            parts[:, reasons != ""] = 0
            scores = sum_scores(parts.reshape(len(parts), -1))
            test = maximum_test(scores, self._signs(len(parts), tail=0), 0, lattice_of(self.axes))
        n = np.min([part.counts.sum(axis=0) for part in conditions], axis=0)
        self._store(name, values, n, test, reasons, remarks, np.array(np.nan))

    def _signs(self, n_blocks: int, tail: int) -> Float:
        """Draw the flips, always alike, so that a result depends on neither the seed nor the order."""
        return sign_flips(n_blocks, self.settings.flips, tail, np.random.default_rng(0))

    def _reasons(self, values: Float, blocks: Float, too_few: str) -> np.ndarray:
        """Say for each of the (pairs, bands) why it has no test, or nothing if it has one."""
        reasons = np.full(values.shape[1:], "", object)
        reasons[np.isnan(values[UNBIASED])] = "a channel is flat or masked, or the two are copies"
        reasons[blocks < LEAST_BLOCKS] = too_few
        reasons[self.shares_contact] = _SHARED_CONTACT
        if not self.settings.flips:
            reasons[:] = "flips is 0"
        return reasons

    def _store(
        self,
        name: str,
        values: Float,
        n: Float,
        test: tuple[Clusters, Float] | None,
        reasons: np.ndarray,
        remarks: np.ndarray,
        phase: Float,
    ) -> None:
        """Store a condition or a contrast. Pairs that share a contact have values in the table alone."""
        offered = np.where(self.shares_contact[:, None], np.nan, values)
        links = LabelledArray(offered[USUAL], self.axes, "1", int(n.max()))
        self.labelled |= {Label(name): links, unbiased(name): replace(links, data=offered[UNBIASED])}
        p = corrected = np.full(reasons.shape, np.nan)
        if test is None:
            others = reasons[reasons != _SHARED_CONTACT]
            reason = others[0] if len(others) else _SHARED_CONTACT
            self.clusters.add(Label(name), ClusterTest.not_run(self.axes, links.n, reason))
        else:
            self.clusters.add(Label(name), ClusterTest(self.axes, links.n, test[0]))
            p = np.where(reasons == "", test[1].reshape(reasons.shape), np.nan)
            corrected = np.where(reasons == "", test[0].p_at_points().reshape(reasons.shape), np.nan)
        columns = {"value": values[USUAL], "unbiased": values[UNBIASED], "phase": phase, "p": p}
        note = np.where(reasons == "", remarks, reasons)
        self.rows.append(
            pair_rows(name, links, **columns, p_corrected=corrected, n=n.astype(int)[:, None], note=note)
        )
