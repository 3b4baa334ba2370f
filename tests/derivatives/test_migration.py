"""Results of format 1, which stored only names, get the labels that they would have today."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bids_app.derivatives import store
from bids_app.derivatives.migration import from_format_1
from bids_app.results import clusters
from bids_app.results.labelled import CURVE, MAP, SPECTRUM
from bids_app.results.labels import Effect, Label, Quantity
from bids_app.results.result import Result, Table, Unread
from tests.group.cohorts import TIMES
from tests.group.designs import FREQUENCIES, MEASURE, comparison_of, measure_of

FORMAT_1 = Path(__file__).with_name("format1") / "sub-01" / "eeg"


def migrated(names, dims=CURVE, tables=None, **details):
    """A result of format 1 whose arrays read as their own names."""
    arrays = {name: Unread(dims, lambda name=name: name) for name in names}
    tables = {suffix: Table(pd.DataFrame(rows), "", {}) for suffix, rows in (tables or {}).items()}
    return from_format_1(Result(tables, details=details), arrays)


def as_format_1(result):
    """A comparison as format 1 stored it: without labels, and with its spectra only in their table."""
    details = {key: value for key, value in result.details.items() if key != "labels"}
    arrays = {name: unread for name, unread in result.by_name().entries.items() if unread.dims != SPECTRUM}
    return from_format_1(Result(result.tables, details=details), arrays)


@pytest.mark.parametrize(
    "label",
    [
        Label("face"),
        Label("face").error,
        Label("face", Quantity.PLAIN_AVERAGE).error,
        Label("face (upright)"),
        Label("face@home"),
        *(Label("face", quantity) for quantity in Quantity if quantity),
    ],
    ids=str,
)
def test_a_name_gets_its_label_back(label):
    result = migrated([str(label)])
    assert dict(result.labelled) == {label: str(label)} and list(result.curves) == [str(label)]


@pytest.mark.parametrize(
    "known",
    [
        {"responses": ["face (average)"]},
        {"conditions": ["face (average)"]},
        {"tables": {"contrasts": {"contrast": ["face (average)"]}}},
    ],
)
def test_a_term_that_reads_like_a_quantity_stays_a_term(known):
    result = migrated(["face (average)", "face (average) (se)", "face (average) (average)"], **known)
    term = Label("face (average)")
    assert list(result.labelled) == [term, term.error, Label(term.term, Quantity.PLAIN_AVERAGE)]


def test_a_test_gets_its_measure_and_the_array_that_it_is_about():
    rows = {"measure": ["a", "a@alpha"], "sign": [1, -1], "p": [0.01, 0.3]}
    names = ["a", "a (own baseline)", "a (ppc)", "b@home"]
    tested = ["a", "a (ppc)", "a@alpha", "b@home"]
    result = migrated(names, MAP, {"clusters": rows}, tested=tested, untestable={"c": "too few"})
    measures = [Label("a"), Label("a", Quantity.PPC), Label("a", part="alpha"), Label("b@home")]
    assert clusters.tested_measures(result) == measures
    described = [clusters.described_by(result, measure) for measure in measures]
    assert described == [Label("a", Quantity.OWN_BASELINE), *measures[1:]]
    assert [clusters.cluster_rows(result, measure)["p"].tolist() for measure in measures] == [
        [0.01],
        [],
        [0.3],
        [],
    ]
    assert clusters.significant_clusters(result, Label("a")) == []


@pytest.mark.parametrize(
    "between", [["F"] * 6 + ["M"] * 6, ["t", "slope", "a [b]"] * 4, list(range(12))], ids=["t", "F", "slope"]
)
@pytest.mark.parametrize(
    "axes", [{"frequencies": FREQUENCIES}, {"times": TIMES[:5]}], ids=["spectra", "curves"]
)
def test_a_comparison_gets_the_labels_and_the_values_that_it_would_have_today(rng, between, axes):
    today = comparison_of(rng.normal(size=(12, 4, 5)), measure_of(**axes), between)
    found = as_format_1(today)
    assert found.names == today.names
    for label, array in today.labelled.items():
        theirs = found.labelled[label]
        assert (theirs.dims, theirs.unit, theirs.n) == (array.dims, array.unit, array.n)
        assert_allclose(theirs.data, array.data)
        assert_allclose(theirs.axes[1].points, array.axes[1].points)
    assert clusters.described_by(found, MEASURE) == clusters.described_by(today, MEASURE)
    assert clusters.described_by(found, MEASURE).effect in list(Effect)


@pytest.mark.parametrize(("name", "ending"), [("erp", "ave"), ("tf", "tfr")])
def test_the_stored_results_of_format_1_keep_every_name(name, ending):
    sidecar = FORMAT_1 / f"sub-01_task-t_desc-{name}_{ending}.json"
    result = store.load(sidecar)
    assert list(result.by_name()) == [entry["Name"] for entry in json.loads(sidecar.read_text())["Contents"]]
    assert result.terms() and not any("(" in label.term for label in result.labelled)
    assert all(np.isfinite(result.labelled[Label(term)].data).any() for term in result.terms())
