"""Terms whose rows coincide, are shifted by milliseconds, or leave a cell of their formula empty."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from bids_app.simulate.signals import add_responses, bump
from tests.datasets import ERP, UNTOUCHED, analyse, notes, result, write_run

ONSETS = np.round(1 + np.cumsum(np.random.default_rng(0).uniform(0.7, 1.2, 48)), 2)
TERM = UNTOUCHED + ERP + "flips = 0\nwindow = [0, 0.5]\n[analysis.erp.terms.tone]\nevents = {}\n"
CROSSED = TERM + 'formula = "1 + C(a) * C(b)"\n'
SIZES = {"a1": 0, "a2": 2, "b1": 0, "b2": 4, "b3": 6}


def write(root, events, sizes=10, onsets=ONSETS, subject="01", kind="EEG"):
    volts = 1e-8 * np.random.default_rng(int(subject)).standard_normal((3, 5200))
    for onset, size in zip(onsets, np.broadcast_to(sizes, len(onsets)), strict=True):
        add_responses(volts, 100, np.array([onset]), size * 1e-6 * bump(np.arange(50) / 100, 0.3, 0.04))
    volts += 1e-6 * np.random.default_rng(9).standard_normal(5200) * [[0], [3], [3]]
    write_run(root, volts, 100, events=events, stem=f"sub-{subject}_task-t", kind=kind)


def peaks(found, names):
    return [1e6 * float(found.curves[name].data[0, 30]) for name in names]


def write_cells(root, n_levels, empty, **options):
    """Plant 10 µV, more for each later level, and 5 µV more in the cell (a2, b2)."""
    cells = [cell for cell in product(["a1", "a2"], ["b1", "b2", "b3"][:n_levels]) if cell != empty]
    rows = [cells[index % len(cells)] for index in np.random.default_rng(1).permutation(len(ONSETS))]
    sizes = [10 + SIZES[a] + SIZES[b] + 5 * ((a, b) == ("a2", "b2")) for a, b in rows]
    write(root, pd.DataFrame(rows, columns=["a", "b"]).assign(onset=ONSETS), sizes, **options)


@pytest.mark.parametrize("kind", ["EEG", "SEEG"])
def test_rows_that_a_term_selects_twice_count_once(tmp_path, kind):
    write(tmp_path, {"onset": np.repeat(ONSETS, 2), "value": ["sound", "trigger"] * 48}, kind=kind)
    analyse(tmp_path, TERM)
    assert peaks(result(tmp_path), ["tone"]) == pytest.approx([10], abs=0.1)
    assert "drops 48 rows" in notes(result(tmp_path))


def test_a_shift_is_in_the_unit_that_the_sidecar_states(tmp_path):
    lags = np.random.default_rng(2).integers(20, 60, 48) * 10
    write(tmp_path, {"onset": ONSETS - lags / 1000, "response_time": lags})
    (failure,) = [o for o in analyse(tmp_path, TERM + 'shift = "response_time"', failing=True) if o.reason]
    assert "looks like milliseconds" in failure.reason
    (tmp_path / "task-t_events.json").write_text('{"response_time": {"Units": "msec"}}')
    analyse(tmp_path)
    assert peaks(result(tmp_path), ["tone"]) == pytest.approx([10], abs=0.1)


@pytest.mark.parametrize(
    ("n_levels", "empty", "expected"),
    [
        (2, ("a2", "b2"), {"": 10, ":C(a)[T.a2]": 2, ":C(b)[T.b2]": 4}),
        (2, ("a1", "b2"), {"": 10, ":C(a)[T.a2]": 2, ":C(b)[T.b2] (without a1 & b2)": 9}),
        (3, ("a2", "b3"), {"": 10, ":C(b)[T.b3]": 6, ":C(a)[T.a2]:C(b)[T.b2]": 5}),
        (2, ("a1", "b1"), {":Intercept (without a1 & b1)": 5, ":C(a)[T.a2] (without a1 & b1)": 7}),
    ],
)
def test_the_rest_of_a_formula_with_an_empty_cell_is_estimated(tmp_path, n_levels, empty, expected):
    write_cells(tmp_path, n_levels, empty)
    analyse(tmp_path, CROSSED + "[analysis.erp.contrasts]\ntwice = { tone = 2 }", no_reports=n_levels == 3)
    found = result(tmp_path)
    assert peaks(found, [f"tone{name}" for name in expected]) == pytest.approx([*expected.values()], abs=0.1)
    assert f"no event with a = {empty[0]} with b = {empty[1]}" in notes(found)
    assert ("twice" in found.curves) == ("" in expected)


def test_the_group_averages_only_coefficients_that_mean_the_same(tmp_path):
    for subject, empty in {"01": None, "02": None, "03": None, "04": ("a1", "b2")}.items():
        write_cells(tmp_path, 2, empty, subject=subject)
    analyse(tmp_path, CROSSED)
    analyse(tmp_path, level="group")
    assert "no event with" not in notes(result(tmp_path))
    names = ["tone", "tone:C(b)[T.b2]", "tone:C(a)[T.a2]:C(b)[T.b2]"]
    assert peaks(result(tmp_path, owner="group"), names) == pytest.approx([10, 4, 5], abs=0.1)
