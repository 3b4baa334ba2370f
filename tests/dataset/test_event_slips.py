"""Codes for missing values, rows in pairs, jumping offsets, and the spellings of configured units."""

import numpy as np
import pytest

from bids_app.dataset.index import Dataset
from bids_app.dataset.onsets import listed_events
from bids_app.dataset.quantities import missing_codes_of_events
from bids_app.dataset.settings import EventSettings
from tests.dataset.test_event_checks import REGULAR, TIMES, opened, tones, write
from tests.datasets import analyse, notes, result, write_run

RT = np.random.default_rng(1).uniform(0.3, 0.7, 70).round(3)
ERP = """
[analysis.erp]
method = "deconvolution"
flips = 0
folds = 2
window = [0, 0.3]
[analysis.erp.terms.tone]
"""
ALL = 'events = { trial_type = "tone" }\n'


def notes_of_fit(root, rng, table, term=ALL):
    write_run(root, 1e-5 * rng.standard_normal((2, 250 * 120)), 250, events=table.sort_values("onset"))
    analyse(root, ERP + term)
    return notes(result(root))


@pytest.mark.parametrize(
    ("name", "rest", "codes"),
    [
        ("RT", RT, [999]),
        ("RT", RT, [-1, 0]),
        ("key_resp.rt", RT, [0]),
        ("latency", 1000 * RT, [9999, -999]),
        ("size", RT, [-1]),
        ("rating", [1, 2, 3, 4, 5], [99]),
        ("contrast", [-1, 0, 1], []),
        ("asynchrony", [-1000, -100, 0, 100], []),
        ("rating", range(-5, 12), []),
        ("rating", range(-1, 100), []),
        ("coherence", [0, *RT], []),
        ("RT", [999, *(2000 * RT)], []),
        ("RT", [0, *(RT - 0.5)], []),
    ],
)
def test_only_codes_are_taken_for_missing_values(name, rest, codes):
    assert missing_codes_of_events(name, np.array([*rest, *codes], float), False) == codes


@pytest.mark.parametrize(("use", "code"), [('formula = "1 + lag"', 999), ('shift = "lag"', 0)])
def test_a_missing_code_is_named_and_the_remedy_works(tmp_path, rng, use, code):
    table = tones(lag=np.r_[code, code, RT[2:]])
    said = notes_of_fit(tmp_path / "a", rng, table, ALL + use)
    remedy = f"lag = {{ not = {code} }}"
    assert f"'lag' of the events is {code} in 2 events" in said and remedy in said
    assert "missing value" not in notes_of_fit(tmp_path / "b", rng, table, f"events = {{ {remedy} }}\n{use}")


@pytest.mark.parametrize(("copied", "apart"), [(TIMES, 8), (TIMES[::5], 17)])
def test_rows_in_pairs_are_named(tmp_path, rng, copied, apart):
    said = notes_of_fit(tmp_path, rng, tones(np.r_[TIMES, copied + apart / 1000]))
    assert f"'tone' has {len(copied)} pairs of rows about {apart} ms apart" in said
    assert "jitter" not in said


@pytest.mark.parametrize(
    "onsets",
    [
        np.add.outer(TIMES, 0.025 * np.arange(5)).ravel(),
        np.r_[TIMES, TIMES + 0.5],
        np.r_[TIMES, TIMES + 0.01 + np.random.default_rng(0).exponential(0.025, len(TIMES))],
        2 + np.cumsum(np.random.default_rng(0).uniform(0.01, 0.04, 3000)),
        2 + np.cumsum(np.random.default_rng(0).exponential(0.3, 300)),
    ],
)
def test_trains_and_streams_are_no_pairs(tmp_path, rng, onsets):
    assert "pairs of rows" not in notes_of_fit(tmp_path, rng, tones(onsets))


@pytest.mark.parametrize("markers", [TIMES, REGULAR])
@pytest.mark.parametrize(("start", "stop", "jump"), [(40, 70, 0.5), (60, 70, -0.2), (20, 45, 0.3)])
def test_a_jumping_offset_is_reported(tmp_path, rng, markers, start, stop, jump):
    listed = markers.copy()
    listed[start:stop] += jump
    write(tmp_path, rng, tones(listed), markers)
    warning = opened(tmp_path)[1]["events.jump-from-markers"]
    assert f"{stop - start} events from {listed[start]:.1f}" in warning and f"{jump:+.3f} s" in warning
    assert not opened(tmp_path, check_markers=False)[1]


@pytest.mark.parametrize(
    ("listed", "markers"),
    [
        (TIMES, TIMES[:40]),
        (np.r_[TIMES[:40], TIMES[40:] + 0.07], TIMES),
        (TIMES, np.r_[TIMES[:40], TIMES[40:] + RT[40:]]),
        (np.r_[TIMES, TIMES + 0.4], np.r_[TIMES, TIMES + 0.6]),
    ],
)
def test_other_events_and_corrections_are_no_jump(tmp_path, rng, listed, markers):
    write(tmp_path, rng, tones(np.sort(listed)), np.sort(markers))
    assert not opened(tmp_path)[1]


def test_configured_units_take_the_spellings_of_a_sidecar(tmp_path, rng):
    settings = EventSettings(units={"duration": "ms", "RT": "Sec"}, onset_unit="s")
    assert settings.units == {"duration": "milliseconds", "RT": "seconds"}
    with pytest.raises(ValueError, match="milliseconds"):
        EventSettings(units={"RT": "Hz"})
    write(tmp_path, rng, tones(duration=200))
    run = Dataset(tmp_path).units("01")[0].runs[0]
    np.testing.assert_allclose(listed_events(run, settings).numbers("duration"), 0.2)
