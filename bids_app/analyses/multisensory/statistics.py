"""The group tests: as published, with contacts as the units, and calibrated, with participants."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from bids_app.analyses.multisensory.outputs import mean_responses
from bids_app.dataset.events import in_order
from bids_app.dataset.tables import MISSING
from bids_app.derivatives.columns import CALIBRATED, PUBLISHED
from bids_app.derivatives.statistics import Row, test_row, with_note
from bids_app.errors import listing
from bids_app.group.contacts import (
    conditions_anova,
    is_one_person,
    mean_test,
    noting_one_person,
    rank_correlation,
)
from bids_app.numerics.inference import classical
from bids_app.numerics.inference.classical import TestResult
from bids_app.numerics.inference.mixed import fit_mixed

_NESTED = "(1 | participant / electrode)"
_CORRELATIONS = {
    "visual_interaction": ("visual", None),
    "visual_interaction_partial": ("visual", "auditory"),
    "auditory_interaction_partial": ("auditory", "visual"),
}
_POSITIONS = {
    "visual": "visual",
    "interaction": "interaction",
    "error": "gain",
    "latency": "interaction_peak_time",
}
_LEAST_PER_PERCEPT, _MOST_CONDITIONS = 3, 6


def group_tests(contacts: pd.DataFrame, cells: pd.DataFrame, variant: str) -> list[Row]:
    """contacts: the selected rows of the summaries, with positions. cells: the rows of `_responses.tsv`."""
    contacts = contacts[contacts["variant"] == variant]
    cells = cells[cells["variant"] == variant]
    by_contact = contacts.groupby(
        ["participant", "channel", "hemisphere"], as_index=False
    )  # sessions count once
    own = by_contact.mean(numeric_only=True).assign(
        gain=lambda c: c["error_additive"] - c["error_interaction"]
    )
    sign = mean_test(own, "interaction", classical.signed_rank, variant == PUBLISHED)
    return [
        test_row("model_comparison", _model_comparison(own, variant), variant),
        test_row("interaction_sign", sign, variant),
        *(
            test_row(name, _correlation(own, x, z, variant), variant)
            for name, (x, z) in _CORRELATIONS.items()
        ),
        *_positions(own, variant),
        test_row("asynchrony", _asynchrony(cells, variant), variant),
        *_percepts(cells, variant),
        *_validation(own, variant),
    ]


def _model_comparison(contacts: pd.DataFrame, variant: str) -> TestResult:
    rows = contacts.assign(difference=-contacts["gain"]).dropna(subset="difference")
    if rows.empty:
        return TestResult(
            note="needs selected contacts, an interaction"
            + (", and the key 'natural'" if variant == PUBLISHED else "")
        )
    if variant == CALIBRATED or is_one_person(rows):
        return mean_test(
            rows,
            "difference",
            lambda values: classical.one_sample(values, -(variant == CALIBRATED)),
            variant == PUBLISHED,
        )
    scale = rows["error_additive"].mean()
    long = pd.concat(
        [
            rows.assign(model=float(i), error=rows[f"error_{m}"] / scale)
            for i, m in enumerate(("additive", "interaction"))
        ]
    )
    fit = fit_mixed(f"error ~ model + {_NESTED}", _coded(long, ["model", "error"])) if len(rows) > 2 else None
    verdict = (
        fit.slope(len(rows)) if fit else TestResult(n=len(rows), note="the mixed model cannot be fitted")
    )
    return replace(verdict, estimate=rows["difference"].mean())


def _correlation(contacts: pd.DataFrame, x: str, control: str | None, variant: str) -> TestResult:
    """Amplitudes from one fit share their error, so the calibrated variant takes them from two halves."""
    halves = [("", "")] if variant == PUBLISHED else [("_half1", "_half2"), ("_half2", "_half1")]
    columns = [(x + own, f"interaction{other}", control and control + own) for own, other in halves]
    return rank_correlation(contacts, columns, variant == PUBLISHED)


def _positions(contacts: pd.DataFrame, variant: str) -> Iterator[Row]:
    placed = contacts[contacts["y"].notna() & (contacts["hemisphere"] != MISSING)]
    for side in sorted(set(placed["hemisphere"])) or [MISSING]:
        rows = placed[placed["hemisphere"] == side]
        for name, column in _POSITIONS.items():
            verdicts = (
                rank_correlation(rows, [("y", column, None)], variant == PUBLISHED),
                _random_slopes(rows.dropna(subset=column), column, variant),
            )
            for ending, verdict in zip(("", "_mixed"), verdicts, strict=True):
                verdict = (
                    verdict if len(rows) else TestResult(note="no selected contact has a template position")
                )
                yield test_row(f"{name}_position{ending}", verdict, variant, hemisphere=side)


def _random_slopes(contacts: pd.DataFrame, column: str, variant: str) -> TestResult:
    people, n = contacts["participant"].nunique(), len(contacts)
    if people < 3 or n <= 2 * people:
        return TestResult(
            n=people, note="random slopes need three participants, with over two contacts each on average"
        )
    # Centring and scaling both ranks alike changes neither the slope nor its test, but speeds up the fit.
    ranks = (contacts[[column, "y"]].rank().set_axis(["value", "position"], axis=1) - (n + 1) / 2) / (
        n / 12**0.5
    )
    fit = fit_mixed(
        "value ~ position + (position | participant)", ranks.assign(participant=contacts["participant"])
    )
    if fit is None:
        return TestResult(n=n, note="the mixed model cannot be fitted")
    # A singular fit drops the slopes' variance, and Satterthwaite's df would then count contacts again.
    return fit.wald(n) if variant == PUBLISHED else fit.slope(people, max_df=people - 1)


def _asynchrony(cells: pd.DataFrame, variant: str) -> TestResult:
    cells = cells[cells["condition"] != MISSING]
    if cells["condition"].nunique() < 2:
        return TestResult(note="needs selected contacts, and the key 'condition' with two values or more")
    rows = mean_responses(cells, ["condition", "exemplar"])
    if variant == CALIBRATED:
        return conditions_anova(rows, "response")
    if rows["condition"].nunique() > _MOST_CONDITIONS:
        return TestResult(note=f"random slopes are not fitted for over {_MOST_CONDITIONS} conditions")
    exemplars = " + (condition | exemplar)" if rows["exemplar"].nunique() > 1 else ""
    formula = f"response ~ condition{exemplars} + {'(1 | electrode)' if is_one_person(rows) else _NESTED}"
    scale = rows["response"].std() or 1.0
    coded = _coded(rows.assign(response=rows["response"] / scale), ["response", "condition", "exemplar"])
    n = coded["electrode"].nunique()
    fit = fit_mixed(formula, coded) if n > 1 else None
    verdict = fit.wald(n) if fit else TestResult(n=n, note="the mixed model cannot be fitted")
    return noting_one_person(replace(verdict, estimate=verdict.estimate * scale), rows)


def _percepts(cells: pd.DataFrame, variant: str) -> Iterator[Row]:
    counts = cells[cells["outcome"] != MISSING].groupby("outcome")["n"].sum().sort_values(ascending=False)
    percepts = in_order(counts.index[:2])
    compared = " minus ".join(percepts) + (
        f", without {listing(counts.index[2:])}" if len(counts) > 2 else ""
    )
    if len(percepts) != 2:
        yield test_row(
            "percept",
            TestResult(note="needs selected contacts, and the key 'outcome' with two values"),
            variant,
        )
        return
    rows = mean_responses(cells, ["condition", "outcome"])
    for condition in in_order(rows["condition"]):
        own = rows[(rows["condition"] == condition) & (rows["n"] >= _LEAST_PER_PERCEPT)]
        wide = (
            own.pivot(index=["participant", "channel"], columns="outcome", values="response")
            .reindex(columns=percepts)
            .dropna()
        )
        first, second = wide.to_numpy(float).T
        if variant == PUBLISHED:
            verdict = classical.two_sample(first, second)
        else:
            differences = wide.index.to_frame(index=False).assign(difference=first - second)
            verdict = mean_test(differences, "difference", classical.one_sample, variant == PUBLISHED)
        yield test_row("percept", with_note(verdict, compared), variant, condition=condition)


def _validation(contacts: pd.DataFrame, variant: str) -> Iterator[Row]:
    for kernel in ("auditory", "visual"):
        if f"{kernel}_alone" in contacts and len(rows := contacts[[kernel, f"{kernel}_alone"]].dropna()) > 2:
            verdict = TestResult(
                rows.corr().iloc[0, 1] ** 2, n=len(rows), note="r² across contacts; descriptive"
            )
            yield test_row(f"{kernel}_validation", verdict, variant)


def _coded(rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    electrode = rows.groupby(["participant", "channel"]).ngroup().astype(str)
    return rows[["participant", *columns]].assign(electrode=electrode).reset_index(drop=True)
