"""The group step of `tracking`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.cohort import Cohort, Stack, mean_and_error
from bids_app.analyses.inference import CALIBRATED, PUBLISHED, ClusterTable, bonferroni, test_row, tests_table
from bids_app.analyses.tracking.coherence import MEASURES, across_participants, coherence_rows
from bids_app.analyses.tracking.settings import Tracking
from bids_app.analyses.tracking.tables import kernel_name, root_mean_square, tables_of
from bids_app.dataset.events import in_order
from bids_app.derivatives.result import Curve, Result
from bids_app.errors import suggest
from bids_app.numerics.arrays import Float, within
from bids_app.numerics.classical import one_sample, repeated_anova
from bids_app.numerics.ridge import Grid
from bids_app.settings import Contrasts

COHERENCE_BAND = (1.0, 8.0)
_NOWHERE = np.array([np.nan])
_MOST_PAIRED = 6


def run(cohort: Cohort, settings: Tracking) -> Result:
    group = _Group(cohort, settings)
    summary = [*group.accuracy(CALIBRATED, group.kernels(), _own_accuracy), *group.published()]
    curve = (
        cohort.pooled("lambda")
        .groupby(["condition", "variant", "lambda"], as_index=False, sort=False)["r"]
        .mean()
    )
    rows = {"summary": pd.concat(summary), "lambda": curve, "coherence": group.coherence()}
    rows |= {suffix: cohort.pooled(suffix) for suffix in ("backward", "decoding")}
    if "accuracy" in rows["decoding"]:
        for (condition, window), own in rows["decoding"].groupby(["condition", "window"]):
            outcome = one_sample(own.groupby("participant")["accuracy"].mean().to_numpy() - 0.5, tail=1)
            group.tests.append(
                test_row(
                    "decoding",
                    replace(outcome, estimate=outcome.estimate + 0.5),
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


def _own_accuracy(condition: str, result: Result) -> Float | None:
    rows = result.table("summary")
    own = rows["r"][(rows["condition"] == condition) & (rows["variant"] == CALIBRATED)]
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

    def kernels(self) -> dict[str, Stack]:
        """Returns those of the first feature, by condition."""
        known = self.cohort.names(lambda result: list(result.curves))
        first: dict[str, Stack] = {}
        for feature in self.features:
            stacks = {
                c: self.cohort.stack(self._name(feature, c))
                for c in self.conditions
                if self._name(feature, c) in known
            }
            for label, stack in (stacks | self._combined(stacks)).items():
                self.curves |= stack.curves(self._name(feature, label))
                self.clusters.test(self.cohort, self._name(feature, label), stack, self.settings.clusters)
            first = first or stacks
        return first

    def published(self) -> Iterator[pd.DataFrame]:
        """With the one penalty that is best for the group."""
        rows, grid = (
            self.cohort.pooled("lambda").query("variant == @PUBLISHED"),
            Grid(np.array(self.settings.lambdas)),
        )
        if rows.empty:
            return
        best = grid.best(
            rows.groupby(["lambda", "participant"])["r"].mean().groupby("lambda").mean().to_numpy()
        )
        self.details["lambda"] = grid.values[best]
        if not grid.is_inside(grid.values[best]):
            self.cohort.notes.warn(
                "The group's best λ lies at an end of 'lambdas', so the range was extended."
            )

        def stored(result: Result, condition: str, part: str) -> Any:
            own = result.details["conditions"]
            return result.arrays.get(f"published/{own.index(condition)}/{part}") if condition in own else None

        def at_best(result: Result) -> Result:
            curves = {
                self._name(feature, c): replace(
                    result.curves[self._name(feature, c)], data=kernels[index, best]
                )
                for c in self.conditions
                if (kernels := stored(result, c, "kernels")) is not None
                for index, feature in enumerate(result.details["features"])
            }
            return replace(result, curves=curves)

        chosen = replace(
            self.cohort, members={p: [at_best(r) for r in own] for p, own in self.cohort.members.items()}
        )
        stacks = {name: chosen.stack(name) for name in chosen.names(lambda result: list(result.curves))}
        for name, stack in stacks.items():
            self.curves[f"{name} ({PUBLISHED})"] = stack.curves(name)[name]
        first = {
            c: stacks[name] for c in self.conditions if (name := self._name(self.features[0], c)) in stacks
        }
        yield from self.accuracy(
            PUBLISHED, first, lambda c, r: None if (own := stored(r, c, "r")) is None else own[best]
        )

    def accuracy(
        self, variant: str, kernels: dict[str, Stack], r_of: Callable[[str, Result], Float | None]
    ) -> Iterator[pd.DataFrame]:
        scores = {c: self.cohort.align(partial(r_of, c)) for c in kernels}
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
        self._test(
            "rms", {c: mean_and_error(own.T)[0] for c, own in sizes.items()}, variant, against_zero=False
        )
        if variant == CALIBRATED:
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
                "No phase coherence: no stimulus is repeated "
                f"{'within' if inside else 'across'} participants."
            )
            return pd.DataFrame()
        self.details["repeats"] = "within" if inside else "across"
        self._cluster(
            "coherence",
            {c: Stack(own[..., None], frequencies, _NOWHERE, "1") for c, (_, own) in found.items()},
        )
        low = within(frequencies, COHERENCE_BAND) | ~within(frequencies, COHERENCE_BAND).any()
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
            outcome = one_sample(np.sum([weight * values[c] for c, weight in weights.items()], axis=0))
            self.tests.append(
                test_row(f"{name}_contrast", bonferroni(outcome, len(usable)), variant, condition=label)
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
        for name, weights in self.settings.contrasts.items():
            for condition in weights.keys() - set(self.conditions):
                self.cohort.notes.warn(
                    f"The contrast '{name}' was left out: there is no '{condition}'. "
                    f"{suggest(condition, self.conditions)}"
                )
        pairs = combinations(self.conditions, 2) if len(self.conditions) <= _MOST_PAIRED else ()
        return self.settings.contrasts or {
            f"{second} - {first}": {second: 1.0, first: -1.0} for first, second in pairs
        }

    def _name(self, feature: str, condition: str) -> str:
        return kernel_name(feature, condition, bool(self.settings.condition))
