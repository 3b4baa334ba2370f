"""Small datasets after public bug reports give the right result, or a warning that names the cause."""

import numpy as np
import pytest

import bids_app
from bids_app.derivatives.logs import load_warnings
from tests.datasets import analyse, result


@pytest.fixture
def run(data, tmp_path):
    """Run a pitfall, and return a function that loads its results, and the text of all its warnings."""

    def run(name, *further_levels):
        notes = []
        for level in ("participant", *further_levels):
            for outcome in analyse(data / "pitfalls" / name, level=level, out=tmp_path):
                notes += outcome.notes
        notes += [*load_warnings(tmp_path, "01"), *load_warnings(tmp_path, "")]
        warnings = " ".join(note.text for note in notes if note.level == "warning")
        return lambda *which: result(None, *which, out=tmp_path), warnings

    return run


def microvolts(found, term="tone", channel=None):
    """Return a term's response at 0.3 s, in a channel or where it is largest."""
    curve = found.curves[term]
    values = 1e6 * curve.data[:, np.abs(curve.times - 0.3).argmin()]
    return values[found.channels.index(channel)] if channel else values.max()


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("response_time_in_ms", ""),
        ("split_files_share_events", ""),
        ("fif_derivative", ""),
        ("events_listed_twice", "events.tsv"),
        ("one_run_all_bad", "run-3"),
    ],
)
def test_the_planted_response_is_found(run, name, warning):
    load, warnings = run(name)
    assert microvolts(load()) == pytest.approx(10, abs=0.7)
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize(
    ("name", "levels", "words"),
    [
        ("runs_differ_in_reference", [], ["reference", "run-1", "run-2"]),
        ("events_shifted_from_markers", [], ["0.64", "delay"]),
        ("one_run_other_gain", [], ["run-2", "10 times"]),
        ("electrodes_named_otherwise", [], ["electrodes.tsv", "match_by"]),
        ("bridged_electrodes", [], ["C3", "P3"]),
        ("empty_cell", [], ["memory", "answer"]),
        ("config_misnamed", [], ["unbraid.toml.txt"]),
        ("same_recording_twice", ["group"], ["sub-03", "sub-07"]),
        ("task_label_case", ["group"], ["task-Rest", "task-rest"]),
        ("missing_age_coded", ["group"], ["'age'", "999"]),
    ],
)
def test_a_warning_names_the_cause(run, name, levels, words):
    _, warnings = run(name, *levels)
    assert [word for word in words if word not in warnings] == []


def test_the_exponent_stops_at_the_stated_low_pass(run):
    load, _ = run("already_lowpassed")
    (exponents,) = [
        table.rows["exponent"] for table in load("psd").tables.values() if "exponent" in table.rows
    ]
    assert exponents.median() == pytest.approx(1.5, abs=0.15)


def test_an_absent_reference_is_restored(run):
    load, _ = run("reference_absent_average")
    assert microvolts(load(), channel="Cz") == pytest.approx(8.4, abs=0.3)


def test_eye_channels_are_not_analysed_as_brain(run):
    load, _ = run("eye_channels_typed_eeg")
    assert len(load().channels) == 19 and "VEO" not in load().channels


def test_a_held_code_counts_once(run):
    load, _ = run("trigger_lines_overlap")
    assert [curve.n for name, curve in load().curves.items() if name.isdecimal()] == [36, 36]


def test_a_common_mode_hides_no_bad_channel(run):
    load, _ = run("common_mode_hides_bad")
    assert load().table("cleaning").query("what == 'channel'")["name"].tolist() == ["P3"]


def test_old_and_new_temporal_names_are_one_channel(run):
    load, _ = run("old_temporal_names", "group")
    found = load("erp", "group")
    assert "T3" not in found.channels and set(found.table("summary").query("channel == 'T7'")["n"]) == {8}


def test_an_age_in_the_sessions_tables_gives_its_slope(run, tmp_path):
    run("age_in_sessions", "group")
    (file,) = tmp_path.glob("group/eeg/*comparison-age*_provenance.json")
    slopes = bids_app.load(file).table("summary").query("measure == 'alpha'")["estimate"]
    assert slopes.mean() == pytest.approx(-0.10, abs=0.01)


def test_a_covariate_with_a_unit_is_a_number(run, tmp_path):
    run("numbers_with_a_unit", "group")
    (file,) = tmp_path.glob("group/eeg/*comparison-group*_provenance.json")
    found = bids_app.load(file)
    assert found.table("design")["age"].max() == 66 and found.table("summary")["p"].notna().any()


def test_curled_quotes_are_named(run):
    with pytest.raises(bids_app.UnbraidError, match="curled quote"):
        run("config_smart_quotes")
