"""Reading each participant's measures, and laying them side by side."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from bids_app.group.stack import NO_AXIS, Stack
from numpy.testing import assert_allclose

from bids_app.group.alignment import channel_keys, common_grid, onto_common_channels, onto_grid
from bids_app.group.averages import Averages
from bids_app.group.measures import Contrast, Measure, Saved, Scale, column, single_value, with_contrasts
from bids_app.group.sessions import note_averaged_sessions
from bids_app.inference.settings import ClusterSettings
from bids_app.results.clusters import ClusterTable
from bids_app.results.notes import Notes
from bids_app.results.result import Curve, Map, Result, Table
from tests.group.cohorts import TIMES, cohort_of, contacts, noted, scalp, with_curve
from tests.group.designs import holding

NAN = np.nan
SENSORS = scalp(["Fz", "Cz"])


def with_rows(**columns):
    return Result({"sensors": SENSORS, "rows": Table(pd.DataFrame(columns), "", {})})


def flat(value, n=20, name="wave", times=TIMES):
    return Result({"sensors": SENSORS}, {name: Curve(np.full((2, len(times)), float(value)), times, n, "V")})


def test_a_column_is_read_in_the_order_of_the_channels_from_the_wanted_rows():
    result = with_rows(channel=["Cz", "Fz", "Cz"], term=list("aab"), y=[1.0, 2, 3], n=[10, 12, 50])
    first, second = (column("rows", "y", "V", {"term": term})(result) for term in "ab")
    assert (first.data.tolist(), first.trials, first.unit) == ([[[2]], [[1]]], 12, "V")
    assert_allclose(second.data.ravel(), [NAN, 3])
    assert column("rows", "y", "V", {"term": "c"})(result) is column("rows", "z", "V")(result) is None


def test_a_column_with_frequencies_is_a_spectrum_for_each_channel():
    values = column("rows", "y", "V")(with_rows(frequency=[4, 8, 12] * 2, y=range(6)))
    assert values.data[..., 0].tolist() == [[0, 1, 2], [3, 4, 5]] and np.isnan(values.trials)
    assert values.frequencies.tolist() == [4, 8, 12]


def test_a_value_of_the_whole_participant_has_no_channel():
    cohort = cohort_of(*(with_rows(jnd=[jnd], n=[n]) for jnd, n in [(1, 30), (2, 40), (6, 50)]), with_rows())
    measure = Measure("jnd", single_value("rows", "jnd", "s"), null=None)
    assert_allclose(cohort.stack(measure).trials, [30, 40, 50, NAN])
    (averages := Averages(cohort, cohort, ClusterSettings())).add([measure])
    rows = averages.result().table("means")
    assert rows[["channel", "mean", "n", "unit"]].to_numpy().tolist() == [["n/a", 3, 3, "s"]]


def test_power_that_is_not_positive_has_no_decibels():
    assert_allclose(Scale.DECIBELS.of(np.array([1000, 0.1, 0, -1])), [30, -10, NAN, NAN])


def test_a_contrast_needs_all_its_conditions_on_one_grid():
    measures = with_contrasts("ab", {"x": {"a": 1, "c": -1}, "y": {"b": 1, "a": -2}}, Measure)
    assert [measure.name for measure in measures] == ["a", "b", "y"]
    assert np.all(cohort_of([flat(1, name="a"), flat(7, name="b")]).stack(measures[2]).data == 5)
    assert cohort_of(flat(1, name="a")).stack(measures[2]) is None
    uneven = cohort_of([flat(1, name="a"), flat(7, name="b", times=TIMES[:5])])
    assert uneven.stack(Measure("x", Contrast([1, -1], measures[:2]))) is None


def test_trials_add_up_over_the_sessions_that_have_the_measure():
    cohort = cohort_of([flat(1, 10), flat(3, 30), flat(9, 5, "other")], flat(9, 5, "other"), flat(4, 7))
    stack = cohort.stack(Measure("wave"))
    assert_allclose(stack.trials, [40, NAN, 7])
    assert_allclose(stack.data[:, 0, 0, 0], [2, NAN, 4])
    assert stack.n == 2 and cohort.names(lambda result: result.curves) == ["wave", "other"]


@pytest.mark.parametrize("most_held", [2**27, 1000, 0])
def test_maps_are_averaged_at_the_coarser_frequencies(monkeypatch, most_held):
    monkeypatch.setattr("bids_app.group.cohort._MOST_HELD", most_held)

    def rising(frequencies, slope):
        data = np.ones((2, 1, 10)) * slope * np.array(frequencies)[:, None]
        return Result({"sensors": SENSORS}, maps={"m": Map(data, np.array(frequencies), TIMES, 20, "%")})

    cohort = cohort_of(rising([5.0, 7, 9, 11, 13], 1), rising([4.0, 8, 12, 16], 2), rising([4.0, 8, 12], 6))
    mean = cohort.stack(Measure("m")).map()
    assert (mean.frequencies.tolist(), mean.n, mean.unit) == ([8, 12], 3, "%")
    assert_allclose(mean.data[1, :, 4], [24, 36])


def test_a_grid_is_coarsest_by_its_step_and_is_never_extrapolated():
    assert common_grid([np.arange(20.0), np.array([2.0, 5, 8])]).tolist() == [2, 5, 8]
    assert common_grid([np.array([0.0, 1]), np.array([5.0, 7])]).tolist() == [5, 7]
    values, grid = np.array([0.0, 10, 40]), np.array([0.0, 1, 2])
    assert_allclose(onto_grid(values, grid, np.array([-1, 0.5, 1.5, 3]), 0), [NAN, 5, 25, NAN])
    assert_allclose(onto_grid(values, grid, grid + 0.001, 0), [0.01, 10.03, NAN])
    assert_allclose(onto_grid(values[:1], grid[:1], grid + 1, 0), [NAN] * 3)


def test_a_regions_mean_leaves_out_unknown_values():
    belongs = np.array([[1, 1, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]], bool)
    assert_allclose(onto_common_channels(np.array([1, NAN, 5, 0]), belongs), [3, 0, NAN])


def test_only_a_cortical_label_gets_its_side():
    rows = contacts(["L insula", "L Left-Amygdala", "n/a insula", "R Unknown"]).rows
    assert channel_keys(rows, False).tolist() == ["L insula", "Left-Amygdala", "insula", "unlocalized"]


def test_a_region_lies_at_the_mean_of_its_contacts_and_counts_them():
    def placed(regions, x):
        table = contacts(regions)
        return with_curve(np.ones((len(x), 10)), replace(table, rows=table.rows.assign(x=x)), unit="V")

    first = placed(["R insula", "L insula", "L insula"], [40, -30, -31])
    cohort = cohort_of(first, placed(["n/a n/a", "L insula"], [5, -41]))
    assert cohort.channels == ["L insula", "R insula", "unlocalized"] and cohort.rows_at(first, 0) == [1, 2]
    assert_allclose(cohort.sensors[["x", "participants", "contacts"]], [[-34, 2, 3], [40, 1, 1], [NAN, 1, 1]])
    cohort.stack(Measure("wave"))
    assert "opposite polarity" in noted(cohort)


def test_each_channel_keeps_its_own_curve_on_the_wanted_times():
    cohort = cohort_of(flat(1, name="other"), with_curve([TIMES, 2 * TIMES], SENSORS))
    assert_allclose(cohort.each_channel("wave", np.array([0.25])), [[NAN], [NAN], [0.25], [0.5]])


def test_only_those_who_keep_no_session_are_named():
    cohort = cohort_of([flat(1, 5), flat(1, 20)], flat(1, 5), flat(1, 30))
    kept = cohort.only(lambda result: result.curves["wave"].n > 10, "Too few trials")
    assert [(label, own.curves["wave"].n) for label, own in kept.results()] == [("00", 20), ("02", 30)]
    assert [(note.text, note.count) for note in cohort.notes] == [("Too few trials: sub-01.", 1)]


def test_pooled_rows_and_the_note_on_averaging_name_each_session():
    def session(name):
        return holding(None, name, SENSORS)

    cohort = cohort_of([session("b"), session("a")], session(""), session("c"))
    owners = cohort.pooled("sensors").iloc[::2, :2].to_numpy().tolist()
    assert owners == [["sub-00", "b"], ["sub-00", "a"], ["sub-01", "n/a"], ["sub-02", "c"]]
    note_averaged_sessions(cohort.members.values(), notes := Notes())
    assert "sessions (a, b) were averaged" in next(iter(notes)).text


def test_a_stack_averages_over_known_channels_and_over_no_time_outside_its_own():
    numbers = Stack(np.array([[1, 2, 9], [NAN, 3, 5]])[..., None, None], NO_AXIS, NO_AXIS, "V")
    assert numbers.mean_over_channels().tolist() == [4, 4]
    assert np.isnan(Stack(np.ones((2, 3, 1, 10)), NO_AXIS, TIMES, "V").mean_within((2, 3)).data).all()


@pytest.mark.parametrize(
    ("saved", "names"),
    [(Saved.MEAN_AND_ERROR, ["wave", "wave (se)"]), (Saved.MEAN, ["wave"]), (Saved.NOTHING, [])],
)
def test_a_measure_is_tested_whatever_is_saved_of_it(saved, names):
    cohort = cohort_of(*map(flat, [1, 2, 4]))
    (averages := Averages(cohort, cohort, ClusterSettings())).add([Measure("wave", saved=saved)])
    assert list(averages.curves) == names and averages.significant("wave").shape == (2, 1, 10)
    averages.insert_first({"paper": None}, {}, ClusterTable(masks={"paper": None}))
    assert list(averages.curves) == ["paper", *names] and list(averages.clusters.masks) == ["paper", "wave"]
