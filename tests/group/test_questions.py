"""The limits of what a comparison may ask, and who is left to answer it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bids_app.entities import Key
from bids_app.errors import DataError, LeftOut
from bids_app.group import levels as levels_module
from bids_app.group.asking import ask
from bids_app.group.comparison import compare
from bids_app.group.design import make_design
from bids_app.group.offers import offered_comparisons
from bids_app.group.question import Factor, Question, too_few
from bids_app.group.settings import Comparison, factor_setting
from bids_app.group.study import Study
from bids_app.inference.settings import ClusterSettings
from bids_app.results.labels import Label
from bids_app.results.notes import Notes
from tests.datasets import write_table
from tests.group.cohorts import TIMES, cohort_of, noted, scalp
from tests.group.designs import column_of, comparison_of, design_of, holding, measure_of, with_root

SENSORS = scalp()


def study_of(root, values, name="x"):
    labels = [f"{index:02d}" for index in range(len(values))]
    write_table(root / "participants.tsv", {"participant_id": [f"sub-{n}" for n in labels], name: values})
    return Study(root, labels, [Key(label) for label in labels], Notes())


def person(*sessions):
    return [holding(None, session, SENSORS) for session in sessions or [""]]


@pytest.mark.parametrize(
    ("values", "as_factor", "as_covariate"),
    [([1, 2], 1, 0), ([1, 2, 3], 1, 1), ([1, 2, 3, 4, 5], 1, 1), (range(6), 0, 0), ([1, 2, 2.5], 0, 0)],
)
def test_up_to_five_whole_numbers_may_be_codes(tmp_path, values, as_factor, as_covariate):
    study = study_of(tmp_path, list(values) * 2)
    question = ask(Comparison(between="x", covariates="x"), study, study.labels)
    told = noted(question)
    assert ["codes of groups" in told, "codes of categories" in told] == [as_factor, as_covariate]


def test_twelve_levels_are_offered_and_compared_but_thirteen_are_not(tmp_path):
    study = study_of(tmp_path, list("abcdefghijkl") * 2)
    assert len(ask(Comparison(between="x"), study, study.labels).between.levels) == 12
    assert len(offered_comparisons(study)) == 1
    study = study_of(tmp_path, list("abcdefghijklm") * 2)
    with pytest.raises(DataError, match="has 13 values"):
        ask(Comparison(between="x"), study, study.labels)
    assert offered_comparisons(study) == []


@pytest.mark.parametrize(("values", "names"), [("aabbcdef", ["myx1"]), ("aabbcdefg", [])])
def test_groups_are_offered_if_they_hold_half_of_the_people(tmp_path, values, names):
    offers = offered_comparisons(study_of(tmp_path, list(values), "my x_1"))
    assert [offer.name for offer in offers] == names


def test_a_column_that_is_no_bare_key_is_quoted():
    assert factor_setting("between", "my x", ["a", "b"]) == 'between = { "my x" = ["a", "b"] }'


def test_listed_numbers_are_groups_and_unlisted_levels_are_those_of_the_selected(tmp_path):
    study = study_of(tmp_path, [1, 1, 2, 2, 3, 3])
    between = ask(Comparison(between={"x": [3, 1]}), study, study.labels).between
    assert (between.levels, between.is_listed) == (["3", "1"], True)
    study = study_of(tmp_path, list("aabbcc"))
    between = ask(Comparison(between="x"), study, study.labels[2:]).between
    assert (between.levels, between.is_listed) == (["b", "c"], False)


@pytest.mark.parametrize(("ages", "enough"), [([1, 2], False), ([1, 1, 1], False), ([1, 1, 2], True)])
def test_a_slope_needs_three_people_and_two_values(ages, enough):
    column = column_of("age", ages)
    assert (too_few(Factor(column, []), list(column.labels)) == "") == enough


@pytest.mark.parametrize("keys", [{}, {"between": ["a", "a"]}, {"within": {"session": ["a"]}}])
def test_a_comparison_asks_one_question_of_two_levels_or_more(keys):
    with pytest.raises(ValueError, match=r"give 'between'|named twice|needs two levels"):
        Comparison(**keys)


def test_compared_tasks_share_one_result_and_other_tasks_stay_out(tmp_path):
    keys = [Key("1", "s", task, "q", "eeg") for task in "abc"]
    question = ask(Comparison(within={"task": ["task-c", "a"]}), Study(tmp_path, ["1"], keys, Notes()), ["1"])
    assert [question.takes(key) for key in keys] == [True, False, True]
    assert question.result_key(keys[0], "n") == Key(acquisition="q", datatype="eeg", comparison="n")


def test_a_change_in_any_column_or_exclusion_changes_what_is_fingerprinted():
    first, second = column_of("x", ["a", "b"]), column_of("x", ["b", "a"])
    questions = [Question(), Question(excluded={"00": "why"})]
    for own in (first, second):
        base = Question(Factor(first, []), covariates=[first, first])
        questions += [replace(base, within=Factor(own, [])), Question(covariates=[own])]
        questions += [Question(Factor(own, []), selecting=[(first, [])])]
        questions += [Question(Factor(first, []), covariates=[first] * 3, selecting=[(own, [])])]
    assert len({repr(question.values) for question in questions}) == 10


def test_only_an_unwanted_level_is_left_out_without_a_warning():
    between = Factor(column_of("group", list("aabbcab")), ["a", "b"])
    question = Question(between, excluded={"04": "c", "05": "no age"}, unwanted={"04"})
    cohort, labels = cohort_of(*(person() for _ in range(6))), list(between.column.labels)
    rows = make_design(question, cohort, labels).table().rows
    assert rows["reason"].tolist()[3:] == ["", "c", "no age", "they have no usable result of this analysis"]
    assert rows["group"].tolist() == list("aabbcab")
    assert [note.level for note in cohort.notes] == ["info", "warning", "warning"]
    with pytest.raises(LeftOut, match="only sub-02 is left with group = 'b'"):
        make_design(question, cohort_of(*(person() for _ in range(3))), labels)


def test_repeats_need_two_people_who_have_every_level():
    people = [person("a", "b"), person("a"), person("a"), person("b")]
    with pytest.raises(LeftOut, match="3 have a, 2 have b"):
        design_of(people, repeats="ab")
    assert design_of([*people, person("b", "a")], repeats="ab").labels == ["00", "04"]


def test_a_constant_covariate_adjusts_nothing():
    design = design_of([person() for _ in range(6)], list("aaabbb"), covariates=[column_of("age", [0.1] * 6)])
    assert noted(design.cohort) == "Everybody has the same 'age', so it adjusts nothing."


def test_a_change_is_estimated_at_the_mean_of_the_covariates(rng):
    data, ages = rng.normal(size=(7, 2, 4, 1, 1)), [20, 21, 22, 25, 30, 60, 80]
    people = [[holding(a, "a", SENSORS), holding(b, "b", SENSORS)] for a, b in data]
    design = design_of(people, repeats="ab", covariates=[column_of("age", ages), column_of("s", "xxyyyyy")])
    measures = [measure_of(), replace(measure_of(compared=False), label=Label("other"))]
    rows = compare(design, measures, ClusterSettings()).table("summary")
    assert_allclose(rows["estimate"], (data[:, 0] - data[:, 1]).mean(axis=0).ravel(), atol=1e-6)


def test_a_channel_is_compared_if_two_of_each_group_have_it(rng):
    data = rng.normal(size=(8, 4, 1, 1))
    data[:2, 0] = data[:3, 1] = np.nan
    design = design_of([holding(own, sensors=SENSORS) for own in data], list("aaaabbbb"))
    compare(design, [measure_of()], ClusterSettings())
    assert "not compared at Cz, where" in noted(design.cohort)


def test_a_lone_number_needs_no_correction(rng):
    data = rng.uniform(-90, 300, (5, 1, 1, 1))
    measure = measure_of()
    row = comparison_of(data, measure, list("aabbb"), sensors=scalp(["Cz"])).table("summary").iloc[0]
    expected = stats.ttest_ind(*np.split(data.ravel(), [2]), equal_var=False).pvalue
    assert row.p == row.p_corrected == pytest.approx(expected, rel=1e-4)


def test_a_clusters_mass_is_the_sum_of_t_of_the_stand_in_in_any_parts(rng, monkeypatch):
    monkeypatch.setattr(levels_module, "_PART_VALUES", 480)
    half = rng.uniform(-20, 20, (8, 4, 1, 10))
    data = np.stack([half, -half], axis=1).reshape(16, 4, 1, 10)  # symmetric, so that it takes flips
    data[:8, 3, 0, 2:5] += 300
    measure = with_root(measure_of(times=TIMES, unit="%"))
    found = comparison_of(data, measure, ["a"] * 8 + ["b"] * 8, sensors=SENSORS, threshold=1e-5)
    t = stats.ttest_ind(*np.split(np.cbrt(100 + data[:, :, 0]), 2), equal_var=False).statistic
    assert found.table("clusters")["mass"].tolist() == pytest.approx([t[3, 2:5].sum()], rel=1e-3)
    assert_allclose(found.curves["m (t)"].data, t, atol=1e-3)
