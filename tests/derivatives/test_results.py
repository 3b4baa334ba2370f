"""Results in memory: their peaks, masks, names, details and rows of tests."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from bids_app.numerics.inference import classical
from bids_app.numerics.inference.clusters import Clusters
from bids_app.results import clusters, statistics
from bids_app.results.axes import Axis
from bids_app.results.cluster_table import ClusterTable, ClusterTest
from bids_app.results.comparisons import ComparisonDetails, design_table, level_name
from bids_app.results.details import Details, is_group
from bids_app.results.labelled import at_channels
from bids_app.results.labels import Effect, Label, Quantity
from bids_app.results.result import Result, Table


def test_a_maps_peak_is_its_largest_magnitude_or_if_signed_its_largest_value():
    data = np.array([[[1, 0, 3], [-5, np.nan, 0]], [[0, 0, 0], [0, 2, -1]]])
    item = at_channels(data, pd.DataFrame({"channel": list("ab")}), "%", frequencies=[0, 1], times=[0, 1, 2])
    assert np.transpose(item.peaks()).tolist() == [[0, 1, 0], [1, 1, 1]]
    assert np.transpose(item.peaks(signed=True)).tolist() == [[0, 0, 2], [1, 1, 1]]


def test_chosen_channels_keep_their_own_curves_and_maps():
    data, axis = np.arange(3.0)[:, None], np.zeros(1)
    tables = {"sensors": Table(pd.DataFrame({"channel": list("abc")}), "", {})}
    curve = at_channels(data, tables["sensors"].rows, "V", times=axis)
    power = at_channels(data[:, None], tables["sensors"].rows, "V", frequencies=axis, times=axis)
    result = Result(tables, {Label("c"): curve, Label("m"): power})
    chosen = result.at_channels(np.array([True, False, True]))
    assert chosen.channels == ["a", "c"]
    assert chosen.curves["c"].data.ravel().tolist() == chosen.maps["m"].data.ravel().tolist() == [0, 2]


@pytest.mark.parametrize(
    ("p", "n", "corrected", "note"),
    [
        (0.01, 1, 0.01, "own"),
        (0.01, 2, 0.02, "own; Bonferroni-corrected for 2 tests"),
        (0.4, 3, 1, "own; Bonferroni-corrected for 3 tests"),
        (np.nan, 3, np.nan, "own"),
    ],
)
def test_bonferroni_stops_at_one_and_says_so_only_where_it_applies(p, n, corrected, note):
    test = statistics.bonferroni(classical.TestResult(p=p, note="own"), n)
    assert (test.p, test.note) == (pytest.approx(corrected, nan_ok=True), note)


def test_a_table_of_tests_ends_with_the_note_and_has_its_columns_when_empty():
    shared = ["test", "variant", "estimate", "statistic", "df", "p", "n"]
    row = statistics.test_row("a", classical.TestResult(), time=0.1)
    assert list(statistics.tests_table([row]).rows) == [*shared, "time", "note"]
    empty = statistics.tests_table([]).rows
    assert empty.empty and list(empty) == [*shared, "note"]


def test_a_cluster_table_keeps_each_measures_own_mask_and_p():
    axes, labels = [Axis("channel", list("xy"))], np.array([0, -1]).reshape(2, 1, 1)
    mass, p, table = np.ones(1), np.array([0.01]), ClusterTable()
    table.add(Label("a"), ClusterTest(axes, 9, Clusters(labels, mass, p)))
    assert not clusters.used_tfce(table.attach(Result()))
    table.add(Label("b"), ClusterTest(axes, 9, Clusters(labels[::-1], mass, p, np.full((2, 1, 1), 0.5))))
    result = table.attach(Result())
    assert result.table("clusters")["measure"].tolist() == ["a", "b"]
    assert list(result.arrays) == ["significant/0", "clusters/0", "significant/1", "clusters/1", "p/1"]
    assert [clusters.significant(result, Label(name), 1).item() for name in "ab"] == [False, True]
    assert clusters.used_tfce(result)


@pytest.mark.parametrize(
    ("groups", "repeats", "is_slope", "names"),
    [
        ("ab", "xy", False, ("t", "difference")),
        ("ab", "x", True, ("t", "slope")),
        ("abc", "x", False, ("F", "F")),
        ("ab", "xyz", True, ("F", "F")),
    ],
)
def test_three_levels_of_either_factor_are_shown_as_f(groups, repeats, is_slope, names):
    details = ComparisonDetails(
        "g", list(groups), is_slope, "r", list(repeats), [], {}, {"m": (0.1, 2.0)}, []
    )
    assert (details.statistic.value, details.effect.value) == names
    assert str(Label("m", level=str(details.cells[0]))) == "m [a, x]"
    assert (details.window_of("m"), details.window_of("other")) == ("0.1 to 2 s", "")


def test_the_datasets_names_never_collide_with_ours():
    labels = Label("m", level="F"), Label("m", level="M"), Label("m", effect=Effect.F)
    assert list(map(level_name, labels)) == ["[F]", "M", "F"]
    rows = design_table(["1", "2"], pd.DataFrame({"reason": ["x", "y"]}), {"2": "why"}).rows
    assert rows.iloc[1].to_dict() == {
        "participant": "sub-2",
        "reason_": "y",
        "included": False,
        "reason": "why",
    }


def test_a_quantity_is_found_by_its_label_and_never_by_its_name():
    p = Label("a", Quantity.CORRECTED_P)
    result = Result(
        labelled=dict.fromkeys([Label("a"), p, Label("b", Quantity.PUBLISHED_P), p.error, Label("c (p)")])
    )
    assert result.terms(Quantity.CORRECTED_P) == ["a"] and result.terms() == ["a", "c (p)"]


def test_details_drop_an_absent_value_and_a_trailing_underscore():
    @dataclass(frozen=True)
    class Fit(Details):
        lambda_: float | None
        folds: int | None = None

    assert Fit(None).stored() == {"lambda": None} and Fit(2, 0).stored() == {"lambda": 2, "folds": 0}
    assert Fit.of(Result(details={"lambda": 2, "other": 1})) == Fit(2)
    assert is_group(Result(details={"participants": []})) and not is_group(Result())
