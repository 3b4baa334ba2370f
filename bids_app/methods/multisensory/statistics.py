"""The group tests: as published, with contacts as the units, and calibrated, with participants."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from bids_app.dataset.events import in_order
from bids_app.dataset.tables import MISSING
from bids_app.errors import listing
from bids_app.group.contacts import (
    conditions_anova,
    is_one_person,
    mean_test,
    noting_one_person,
    rank_correlation,
)
from bids_app.methods.multisensory.outputs import mean_responses
from bids_app.numerics.inference import classical
from bids_app.numerics.inference.classical import TestResult
from bids_app.numerics.inference.mixed import fit_mixed
from bids_app.results import CALIBRATED, PUBLISHED, Row
from bids_app.results.statistics import test_row, with_note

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
MIXED_TESTS = {name: f"{name}_position_mixed" for name in _POSITIONS}
_LEAST_PER_PERCEPT, _MOST_CONDITIONS = 3, 6
_P_RANGE = 1e-15, 1 - 1e-4  # keeps the z-score of a p finite
_ONE_PERSON = "describes one participant, whose contacts share their noise and so give no sound test"
_NOT_FITTED = "the mixed model cannot be fitted"
_ON_THE_INTERACTION = ("interaction", "model_comparison", "error", "latency")
"""A test or a column rests on the interaction if its name holds one of these words."""


def group_tests(contacts: pd.DataFrame, cells: pd.DataFrame, variant: str) -> list[Row]:
    """Test the selected rows of the summaries, with positions, and the cells of `_responses.tsv`."""
    contacts = contacts[contacts["variant"] == variant]
    cells = cells[cells["variant"] == variant]
    contacts, left_out = _without_untestable_interactions(contacts)
    keys = ["participant", "channel", "hemisphere"]
    contacts = contacts.assign(evidence=-special.ndtri(contacts["interaction_p"].clip(*_P_RANGE)))
    contacts = contacts.groupby(keys, as_index=False).mean(numeric_only=True)  # sessions count once
    contacts = contacts.assign(gain=contacts["error_additive"] - contacts["error_interaction"])
    tests = {
        "model_comparison": _model_comparison(contacts, variant),
        "interaction_sign": mean_test(contacts, "interaction", classical.signed_rank, variant == PUBLISHED),
    }
    if variant == CALIBRATED:
        tests["interaction_evidence"] = _interaction_evidence(contacts)
    for name, (kernel, control) in _CORRELATIONS.items():
        tests[name] = _correlation(contacts, kernel, control, variant)
    rows = [
        *(test_row(name, test, variant) for name, test in tests.items()),
        *_positions(contacts, variant),
        test_row("asynchrony", _asynchrony(cells, variant), variant),
        *_percepts(cells, variant),
        *_validation(contacts, variant),
    ]
    if variant == CALIBRATED and is_one_person(contacts):
        for row in rows:
            if row["test"] != "interaction_evidence" and np.isfinite(row["p"]):
                row |= {"p": np.nan, "note": _ONE_PERSON}
    for row in rows:
        if left_out and _rests_on_interaction(row["test"]):
            has_own_note = row["n"] and row["note"]
            row["note"] = f"{row['note']}; {left_out}" if has_own_note else left_out
    return rows


def _rests_on_interaction(name: str) -> bool:
    return any(word in name for word in _ON_THE_INTERACTION)


def _without_untestable_interactions(contacts: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Blank the interaction of the contacts whose `note` gives a reason, and say whose they are."""
    reasons = contacts.reindex(columns=["note"])["note"]
    untestable = reasons.notna() & ~reasons.isin(["", MISSING])
    if not untestable.any():
        return contacts, ""
    blanked, note = contacts.copy(), reasons[untestable].iloc[0]
    blanked.loc[untestable, list(filter(_rests_on_interaction, contacts.columns))] = np.nan
    if not untestable.all():
        note = f"without {listing(contacts['participant'][untestable].unique())}, where {note}"
    return blanked, note


def _also_detrended(test_of: Callable[[pd.DataFrame], TestResult], cells: pd.DataFrame) -> TestResult:
    """Let a test of the cells' responses count only as far as it holds without their slow change too."""
    test = test_of(cells)
    if "response_detrended" not in cells or np.isnan(test.p):
        return test
    detrended = test_of(cells.assign(response=cells["response_detrended"].fillna(cells["response"])))
    is_reversed = detrended.estimate * test.estimate < 0
    return replace(test, p=1.0 if is_reversed else max(test.p, detrended.p))


def _model_comparison(contacts: pd.DataFrame, variant: str) -> TestResult:
    rows = contacts.assign(difference=-contacts["gain"]).dropna(subset="difference")
    if rows.empty:
        also = ", and the key 'natural'" if variant == PUBLISHED else ""
        return TestResult(note=f"needs selected contacts, an interaction{also}")
    if variant == CALIBRATED:
        return mean_test(rows, "difference", partial(classical.one_sample, tail=-1))
    if is_one_person(rows):
        return mean_test(rows, "difference", classical.one_sample)
    scale = rows["error_additive"].mean()
    additive = rows.assign(model=0.0, error=rows["error_additive"] / scale)
    interaction = rows.assign(model=1.0, error=rows["error_interaction"] / scale)
    long = _with_electrode(pd.concat([additive, interaction]), ["model", "error"])
    fit = fit_mixed(f"error ~ model + {_NESTED}", long) if len(rows) > 2 else None
    test = fit.slope(len(rows)) if fit else TestResult(n=len(rows), note=_NOT_FITTED)
    return replace(test, estimate=rows["difference"].mean())


def _interaction_evidence(contacts: pd.DataFrame) -> TestResult:
    """Test whether the contacts' separate tests find more interaction, of either sign, than chance would."""
    if contacts["evidence"].isna().all():
        return TestResult(note="needs selected contacts, and an interaction")
    if is_one_person(contacts):
        # However much their noise is shared, a mean of z-scores varies no more than one.
        z, n = contacts["evidence"].mean(), int(contacts["evidence"].count())
        return TestResult(z, z, p=special.ndtr(-z), n=n, note="describes one participant's average contact")
    return mean_test(contacts, "evidence", partial(classical.one_sample, tail=1))


def _correlation(contacts: pd.DataFrame, kernel: str, control: str | None, variant: str) -> TestResult:
    """Correlate a kernel with the interaction. One fit's amplitudes share their error, and halves do not."""
    if variant == PUBLISHED:
        return rank_correlation(contacts, [(kernel, "interaction", control)], count_contacts=True)
    halves = [("_half1", "_half2"), ("_half2", "_half1")]
    columns = [(kernel + half, f"interaction{other}", control and control + half) for half, other in halves]
    return rank_correlation(contacts, columns)


def _positions(contacts: pd.DataFrame, variant: str) -> Iterator[Row]:
    placed = contacts[contacts["y"].notna() & (contacts["hemisphere"] != MISSING)]
    for side in sorted(set(placed["hemisphere"])) or [MISSING]:
        rows = placed[placed["hemisphere"] == side]
        for name, column in _POSITIONS.items():
            rho = rank_correlation(rows, [("y", column, None)], variant == PUBLISHED)
            mixed = _random_slopes(rows.dropna(subset=column), column, variant)
            if rows.empty:
                rho = mixed = TestResult(note="no selected contact has a template position")
            yield test_row(f"{name}_position", rho, variant, hemisphere=side)
            yield test_row(MIXED_TESTS[name], mixed, variant, hemisphere=side)


def _random_slopes(contacts: pd.DataFrame, column: str, variant: str) -> TestResult:
    people, n = contacts["participant"].nunique(), len(contacts)
    if people < 3 or n <= 2 * people:
        note = "random slopes need three participants, with over two contacts each on average"
        return TestResult(n=people, note=note)
    ranks = contacts[[column, "y"]].rank().set_axis(["value", "position"], axis=1)
    # Centring and scaling both ranks alike changes neither the slope nor its test, but speeds up the fit.
    scaled = ((ranks - (n + 1) / 2) / (n / 12**0.5)).assign(participant=contacts["participant"])
    fit = fit_mixed("value ~ position + (position | participant)", scaled)
    if fit is None:
        return TestResult(n=n, note=_NOT_FITTED)
    if variant == PUBLISHED:
        return fit.wald(n)
    # A singular fit drops the slopes' variance, and Satterthwaite's df would then count contacts again.
    return fit.slope(people, max_df=people - 1)


def _asynchrony(cells: pd.DataFrame, variant: str) -> TestResult:
    cells = cells[cells["condition"] != MISSING]
    if cells["condition"].nunique() < 2:
        return TestResult(note="needs selected contacts, and the key 'condition' with two values or more")
    if variant == CALIBRATED:
        return _also_detrended(_conditions_test, cells)
    rows = mean_responses(cells, ["condition", "exemplar"])
    if rows["condition"].nunique() > _MOST_CONDITIONS:
        return TestResult(note=f"random slopes are not fitted for over {_MOST_CONDITIONS} conditions")
    formula = "response ~ condition"
    if rows["exemplar"].nunique() > 1:
        formula += " + (condition | exemplar)"
    formula += " + (1 | electrode)" if is_one_person(rows) else f" + {_NESTED}"
    scale = rows["response"].std() or 1.0
    scaled = rows.assign(response=rows["response"] / scale)
    coded = _with_electrode(scaled, ["response", "condition", "exemplar"])
    n = coded["electrode"].nunique()
    fit = fit_mixed(formula, coded) if n > 1 else None
    test = fit.wald(n) if fit else TestResult(n=n, note=_NOT_FITTED)
    return noting_one_person(replace(test, estimate=test.estimate * scale), rows)


def _conditions_test(cells: pd.DataFrame) -> TestResult:
    return conditions_anova(mean_responses(cells, ["condition", "exemplar"]), "response")


def _percepts(cells: pd.DataFrame, variant: str) -> Iterator[Row]:
    counts = cells[cells["outcome"] != MISSING].groupby("outcome")["n"].sum().sort_values(ascending=False)
    percepts = in_order(counts.index[:2])
    if len(percepts) != 2:
        note = "needs selected contacts, and the key 'outcome' with two values"
        yield test_row("percept", TestResult(note=note), variant)
        return
    compared = " minus ".join(percepts)
    if len(counts) > 2:
        compared += f", without {listing(counts.index[2:])}"
    test_of = partial(_percept_test, percepts, variant)
    for condition in in_order(cells["condition"]):
        members = cells[cells["condition"] == condition]
        test = _also_detrended(test_of, members) if variant == CALIBRATED else test_of(members)
        yield test_row("percept", with_note(test, compared), variant, condition=condition)


def _percept_test(percepts: list[str], variant: str, cells: pd.DataFrame) -> TestResult:
    """Test the first report against the second, in the cells of one condition."""
    rows = mean_responses(cells, ["outcome"])
    enough = rows[rows["n"] >= _LEAST_PER_PERCEPT]
    wide = enough.pivot(index=["participant", "channel"], columns="outcome", values="response")
    wide = wide.reindex(columns=percepts).dropna()
    first, second = wide.to_numpy(float).T
    if variant == PUBLISHED:
        return classical.two_sample(first, second)
    differences = wide.index.to_frame(index=False).assign(difference=first - second)
    return mean_test(differences, "difference", classical.one_sample)


def _validation(contacts: pd.DataFrame, variant: str) -> Iterator[Row]:
    pairs = {kernel: [kernel, f"{kernel}_alone"] for kernel in ("auditory", "visual")}
    pairs["audiovisual"] = ["audiovisual_predicted", "audiovisual_measured"]
    for kernel, columns in pairs.items():
        rows = contacts.reindex(columns=columns).dropna()
        if len(rows) > 2:
            r_squared = rows.corr().iloc[0, 1] ** 2
            test = TestResult(r_squared, n=len(rows), note="r² across contacts; descriptive")
            yield test_row(f"{kernel}_validation", test, variant)


def _with_electrode(rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    electrode = rows.groupby(["participant", "channel"]).ngroup().astype(str)
    return rows[["participant", *columns]].assign(electrode=electrode).reset_index(drop=True)
