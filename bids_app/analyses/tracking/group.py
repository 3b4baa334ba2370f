"""The group step of `tracking`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.clusters import ClusterTable
from bids_app.analyses.cohort import Cohort, Stack, mean_and_error
from bids_app.analyses.contrasts import usable_contrasts
from bids_app.analyses.inference import CALIBRATED, PUBLISHED, bonferroni, test_row, tests_table
from bids_app.analyses.tracking.coherence import COHERENCE_BAND, MEASURES, across_participants, coherence_rows
from bids_app.analyses.tracking.penalty import at_shared_penalty
from bids_app.analyses.tracking.settings import Tracking
from bids_app.analyses.tracking.tables import kernel_name, root_mean_square, tables_of
from bids_app.dataset.events import in_order
from bids_app.derivatives.result import Curve, Result
from bids_app.numerics.arrays import Float, all_if_none, within
from bids_app.numerics.inference.classical import one_sample, repeated_anova
from bids_app.settings import Contrasts

_NOWHERE = np.array([np.nan])
_MOST_PAIRED = 6


def run(cohort: Cohort, settings: Tracking) -> Result:
    group = _Group(cohort, settings)
    summary = [rows for variant in (CALIBRATED, PUBLISHED) for rows in group.variant(variant)]
    curve = (
        cohort.pooled("lambda")
        .groupby(["condition", "variant", "lambda"], as_index=False, sort=False)["r"]
        .mean()
    )
    rows = {"summary": pd.concat(summary), "lambda": curve, "coherence": group.coherence()}
    rows |= {suffix: cohort.pooled(suffix) for suffix in ("backward", "decoding")}
    if "accuracy" in rows["decoding"]:
        for (condition, window), own in rows["decoding"].groupby(["condition", "window"]):
            verdict = one_sample(own.groupby("participant")["accuracy"].mean().to_numpy() - 0.5, tail=1)
            group.tests.append(
                test_row(
                    "decoding",
                    replace(verdict, estimate=verdict.estimate + 0.5),
                    condition=condition,
                    time=window,
                )
            )
    for name in cohort.names(
        lambda result: [own for own in result.curves if own.endswith("(forward transform)")]
    ):
        group.curves |= cohort.stack(name).curves(name)
    tables = cohort.tables | tables_of(rows) | {"tests": tests_table(group.tests)}
    details = {"features": group.features, "conditions": group.conditions, **group.details}
    return group.clusters.attach(Result(tables, group.curves, arrays=group.arrays, details=details))


def _accuracy(variant: str, condition: str, result: Result) -> Float | None:
    own = result.table("summary").query("condition == @condition and variant == @variant")["r"]
    return own.to_numpy() if len(own) else None


class _Group:
    def __init__(self, cohort: Cohort, settings: Tracking) -> None:
        self.cohort, self.settings = cohort, settings
        self.channels = cohort.sensors["channel"].tolist()
        self.features = cohort.names(lambda result: result.details["features"])
        self.conditions = in_order(cohort.names(lambda result: result.details["conditions"]))
        self.contrasts = self._contrasts()
        self.clusters = ClusterTable(self.channels)
        self.curves: dict[str, Curve] = {}
        self.arrays: dict[str, Any] = {}
        self.details: dict[str, Any] = {}
        self.tests: list[dict[str, Any]] = []

    def variant(self, variant: str) -> Iterator[pd.DataFrame]:
        """Kernels and their tests. Yields the summary's rows."""
        cohort, self.details[f"{variant}_lambda"] = at_shared_penalty(self.cohort, variant, self.settings)
        known = cohort.names(lambda result: list(result.curves))
        for feature in self.features:
            names = {condition: self._name(feature, condition) for condition in self.conditions}
            stacks = {condition: cohort.stack(name) for condition, name in names.items() if name in known}
            for label, stack in (stacks | self._combined(stacks)).items():
                name = self._name(feature, label)
                if variant == PUBLISHED:
                    self.curves[f"{name} ({PUBLISHED})"] = stack.curves(name)[name]
                else:
                    self.curves |= stack.curves(name)
                    self.clusters.test(cohort, name, stack, self.settings.clusters)
            if feature == self.features[0]:
                yield from self._accuracy(cohort, variant, stacks)

    def _accuracy(self, cohort: Cohort, variant: str, kernels: dict[str, Stack]) -> Iterator[pd.DataFrame]:
        scores = {c: cohort.align(partial(_accuracy, variant, c)) for c in kernels}
        sizes = {
            c: root_mean_square(own.data[:, :, 0], own.times, self.settings.rms_window)
            for c, own in kernels.items()
        }
        for condition, own in scores.items():
            tests = [one_sample(column, tail=1) for column in own.T]
            columns = {"r": [t.estimate for t in tests], "p": [t.p for t in tests], "n": [t.n for t in tests]}
            where = {"channel": self.channels, "condition": condition, "variant": variant}
            yield pd.DataFrame(where | columns | {"rms": mean_and_error(sizes[condition])[0]})
        self._test("accuracy", {c: mean_and_error(own.T)[0] for c, own in scores.items()}, variant)
        if variant == PUBLISHED:
            # A kernel's size includes its noise, so less data would pass for more response.
            self._test(
                "rms", {c: mean_and_error(own.T)[0] for c, own in sizes.items()}, variant, against_zero=False
            )
        else:
            self.arrays["accuracy"] = np.array([mean_and_error(own.T)[0] for own in scores.values()])
            self._cluster(
                "accuracy",
                {c: Stack(own[:, :, None, None], _NOWHERE, _NOWHERE, "1") for c, own in scores.items()},
            )

    def coherence(self) -> pd.DataFrame:
        phased = [result for _, result in self.cohort.results() if "phases/bytes" in result.arrays]
        if not phased:
            return pd.DataFrame()
        frequencies = min((np.asarray(result.arrays["phases/frequencies"]) for result in phased), key=len)
        repeated = [
            any("coherence" in result.tables for result in own) for own in self.cohort.members.values()
        ]
        inside = {"within": True, "across": False, "auto": all(repeated) or not self.cohort.scalp}[
            self.settings.repeats
        ]
        if inside:
            found = self._within(len(frequencies))
        else:
            found = (
                across_participants(self.cohort, self.conditions, phased[0].details["rate"])
                if self.cohort.scalp
                else {}
            )
        if not found:
            self.cohort.notes.info(
                f"No phase coherence: no stimulus is repeated {'within' if inside else 'across'} "
                "participants."
            )
            return pd.DataFrame()
        self.details["repeats"] = "within" if inside else "across"
        self._cluster(
            "coherence",
            {c: Stack(own[..., None], frequencies, _NOWHERE, "1") for c, (_, own) in found.items()},
        )
        low = all_if_none(within(frequencies, COHERENCE_BAND))
        self._test(
            "coherence",
            {c: mean_and_error(own[..., low].mean(axis=2).T)[0] for c, (_, own) in found.items()},
            CALIBRATED,
        )
        return coherence_rows(
            {condition: measures for condition, (measures, _) in found.items()}, self.channels, frequencies
        )

    def _within(self, n_frequencies: int) -> dict[str, tuple[Float, Float]]:
        def measures(condition: str, result: Result) -> Float | None:
            rows = result.table("coherence")
            if rows.empty or not (own := rows["condition"] == condition).any():
                return None
            return (
                rows[own][list(MEASURES)]
                .to_numpy()
                .reshape(len(result.channels), -1, 3)
                .swapaxes(1, 2)[..., :n_frequencies]
            )

        held = [
            c
            for c in self.conditions
            if any(measures(c, result) is not None for _, result in self.cohort.results())
        ]
        stacks = {c: self.cohort.align(partial(measures, c)) for c in held}
        return {c: (mean_and_error(own)[0], own[:, :, 2]) for c, own in stacks.items()}

    def _test(self, name: str, values: dict[str, Float], variant: str, against_zero: bool = True) -> None:
        """values: for each condition, one for each participant."""
        if against_zero:
            self.tests += [
                test_row(name, one_sample(own, tail=1), variant, condition=c) for c, own in values.items()
            ]
        if len(values) > 2:
            cells = np.column_stack(list(values.values()))
            self.tests.append(
                test_row(f"{name}_anova", repeated_anova(cells[np.isfinite(cells).all(axis=1)])[0,], variant)
            )
        usable = {
            label: weights for label, weights in self.contrasts.items() if weights.keys() <= values.keys()
        }
        for label, weights in usable.items():
            verdict = one_sample(np.sum([weight * values[c] for c, weight in weights.items()], axis=0))
            self.tests.append(
                test_row(f"{name}_contrast", bonferroni(verdict, len(usable)), variant, condition=label)
            )

    def _cluster(self, name: str, stacks: dict[str, Stack]) -> None:
        for label, stack in (stacks | self._combined(stacks)).items():
            self.clusters.test(
                self.cohort, self._name(name, label), stack, self.settings.clusters, tail=int(label in stacks)
            )

    def _combined(self, stacks: dict[str, Stack]) -> dict[str, Stack]:
        return {
            label: replace(
                stacks[next(iter(weights))],
                data=np.sum([w * stacks[c].data for c, w in weights.items()], axis=0),
            )
            for label, weights in self.contrasts.items()
            if weights.keys() <= stacks.keys() and len({stacks[c].data.shape for c in weights}) == 1
        }

    def _contrasts(self) -> Contrasts:
        if self.settings.contrasts:
            return usable_contrasts(self.settings.contrasts, self.conditions, "condition", self.cohort.notes)
        pairs = combinations(self.conditions, 2) if len(self.conditions) <= _MOST_PAIRED else ()
        return {f"{second} - {first}": {second: 1.0, first: -1.0} for first, second in pairs}

    def _name(self, feature: str, condition: str) -> str:
        return kernel_name(feature, condition, bool(self.settings.condition))
