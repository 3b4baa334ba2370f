"""The stored rates of calibration, the page that is made of them, and the machinery that measures them."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import METHODS, SECTIONS, guard, measuring, page, storage, tables_of
from benchmarks.calibration.designs import Design, disturbed, schedule
from benchmarks.calibration.noise import Simulated
from bids_app.methods.registry import method_names
from bids_app.numerics.inference.sequence import stretch_numbers


@pytest.fixture(scope="module")
def cells():
    return page.null_cells({section: storage.load(section) for section in SECTIONS})


def test_the_page_is_made_of_the_stored_rates():
    assert page.PAGE.read_text(encoding="utf-8") == page.calibration_page(), "Run: make docs"


@pytest.mark.parametrize("section", SECTIONS)
def test_every_column_is_measured_and_holds_its_rate(section):
    assert set(METHODS) == set(method_names())
    stored = storage.load(section)
    for title, table in tables_of(section).items():
        assert list(stored[title]) == list(table.columns)
        for name, case in table.columns.items():
            if case.is_null:
                assert stored[title][name].studies >= measuring.LEAST_NULLS
                too_high = {(row, name) for row in measuring.too_high(stored[title][name].counts)}
                assert too_high <= set(table.limits), title


def kind_of_test(section, row):
    """The real spectra meet the same four tests as the simulated designs, whose rows also name a design."""
    return section, row.rpartition(": ")[2] if section == "comparisons" else row


def test_every_test_has_power(cells):
    powerful = set()
    for section in SECTIONS:
        for title, columns in storage.load(section).items():
            for name, measured in columns.items():
                if not tables_of(section)[title].columns[name].is_null:
                    rates = measuring.rates(measured.counts)
                    powerful |= {kind_of_test(section, row) for row in rates.index[rates > 0.05]}
    tested = cells[(cells["tested"] > 0) & (cells["table"] != "Whole recordings")]
    tested = tested[
        ~tested["row"].str.contains("interval.*misses")
    ]  # a coverage is no test, and has no power
    mirrored = {("comparisons", '`tail = "negative"`')}  # the planted effect is positive
    assert set(map(kind_of_test, tested["section"], tested["row"])) - powerful == mirrored


def test_the_guard_would_catch_any_test_that_rejects_in_a_quarter_of_nulls(cells):
    assert guard.most_rejections(100) == 14 and guard.chance_of_failing(100, 0.25) > 0.99
    is_guarded = pd.MultiIndex.from_frame(cells[["section", "table", "column"]]).isin(guard.guarded_columns())
    in_a_batch = (100 * cells["tested"] // cells["studies"]).where(is_guarded, 0)
    most = in_a_batch.groupby([cells["section"], cells["row"]]).max()
    has_p = cells.groupby(["section", "row"])["tested"].max() > 0
    unguarded = most.index[has_p & (guard.chance_of_failing(most, 0.25) < 0.95)]
    # Only groups that share nobody count for this sentence, which corrects the contacts' guarded p-values.
    assert list(unguarded) == [("multisensory", "Group: “N of M contacts interact”")]


def test_a_study_counts_once_and_a_declined_test_not_at_all():
    studies = [{"row": [*"aab"], "rejected": [1, 0, np.nan]}, {"row": [*"ab"], "rejected": [1, np.nan]}]
    counts = measuring.count(map(pd.DataFrame, studies))
    assert counts.to_dict("list") == {"rejected": [1.5, 0], "tested": [2, 0]}
    assert measuring.too_high(counts) == ["a"] and guard.failures(counts) == []


def test_stored_counts_come_back(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "FOLDER", tmp_path)
    counts = pd.DataFrame({"rejected": [1.5], "tested": [9]}, pd.Index(["Group: “a” `b`"], name="row"))
    storage.save("one", {"Title": {"6": storage.Measured(counts, 10, 3, "abc", "def")}})
    loaded = storage.load("one")["Title"]["6"]
    pd.testing.assert_frame_equal(loaded.counts, counts)
    assert (loaded.studies, loaded.commit) == (10, "abc")


@pytest.mark.parametrize(("design", "stretches"), [(Design.HALVES, 2), (Design.BLOCKS, 4)])
def test_blocked_designs_have_their_stretches(rng, design, stretches):
    _, conditions = schedule(design, Simulated(20, 120)(rng, 1, 1)[0], (20, 40), 1.0, rng)
    assert stretch_numbers(conditions)[-1] + 1 == stretches and np.bincount(conditions).tolist() == [20, 40]


@pytest.mark.parametrize("design", [Design.FAST, Design.BRISK, Design.SLOW])
def test_fixed_designs_have_one_interval(rng, design):
    (signal,) = Simulated(20, 120)(rng, 1, 1)
    onsets, conditions = schedule(design, signal, (20, 40), 1.0, rng)
    assert np.ptp(np.diff(onsets)) < 1e-9 and len(onsets) == len(conditions) and onsets[-1] < 118
    assert disturbed(design, signal, rng) is signal
