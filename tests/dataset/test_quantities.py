"""Numbers as people type them: with units, with marks between thousands, and as codes of what is missing."""

import pytest
from numpy.testing import assert_allclose

from bids_app.dataset.quantities import are_measurements
from bids_app.dataset.tables import NotANumber, to_numbers
from bids_app.errors import DataError
from bids_app.group.asking import ask
from bids_app.group.settings import Comparison
from tests.group.cohorts import noted
from tests.group.test_questions import study_of

AGES = [21, 24, 22, 27, 29, 25, 30]


def asked(root, values, name="age"):
    study = study_of(root, values, name)
    return ask(Comparison(between=name), study, study.labels)


def warnings_of(question):
    return [note.code for note in question.notes if note.level == "warning"]


@pytest.mark.parametrize("form", ["{} years", "{}y", "{} Yrs.", "{}%", "{} %", "${}", "{} Jahre", "{} y.o."])
def test_numbers_with_a_unit_get_a_slope(tmp_path, form):
    question = asked(tmp_path, [form.format(age) for age in AGES])
    assert list(question.between.column.numbers.values()) == AGES and not question.between.levels
    assert "was read as numbers" in noted(question) and not warnings_of(question)


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["2 years", "3y", "18 months", "4 yr"], [2, 3, 1.5, 4]),
        (["24", "25", "26 years", "31"], [24, 25, 26, 31]),
        (["1 250 ms", "980 ms", "1.5 s", "700 ms"], [1250, 980, 1500, 700]),
    ],
)
def test_mixed_units_are_converted_to_the_commonest(tmp_path, cells, numbers):
    assert_allclose(list(asked(tmp_path, cells).between.column.numbers.values()), numbers)


@pytest.mark.parametrize("stray", ["unknown", "18 months"])
def test_a_stray_cell_among_numbers_leaves_its_participant_out(tmp_path, stray):
    question = asked(tmp_path, [*AGES, stray])
    assert list(question.excluded) == ["07"] and stray in question.excluded["07"]


@pytest.mark.parametrize(
    "cells",
    [["2y 3m", "2y 5m", "3y 1m", "4y 0m"], ["5 mg", "7 ml", "9 mg", "4 ml", "3 mg"], ["<5", "<6", ">9", "7"]],
)
def test_measurements_that_cannot_be_read_are_refused_as_text(tmp_path, cells):
    with pytest.raises(DataError, match=r"participants\.tsv.*'age' is text"):
        asked(tmp_path, cells)


@pytest.mark.parametrize(
    ("levels", "codes"),
    [
        (["10 mg", "20 mg"], []),
        (["1A", "1B", "1D", "2A", "3A", "4A"], []),
        (["20-25", "25-30", "30-35"], []),
        (["10 mg", "20 mg", "40 mg"], ["group.numbers-as-text"]),
    ],
)
def test_a_few_recurring_texts_stay_levels(tmp_path, levels, codes):
    question = asked(tmp_path, levels * 2)
    assert question.between.levels == levels and warnings_of(question) == codes


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1 250", "980", "12\u202f000,5"], [1250, 980, 12000.5]),
        (["1,250", "1,250,000"], [1250, 1250000]),
        (["1,250", "2,000.5", "3.5"], [1250, 2000.5, 3.5]),
        (["1.250", "2.000,5", "3,5"], [1250, 2000.5, 3.5]),
        (["1'250", "1.250"], [1250, 1.25]),
    ],
)
def test_marks_between_thousands_are_read_where_the_column_settles_them(cells, numbers):
    assert to_numbers(cells).tolist() == numbers


@pytest.mark.parametrize("cells", [["1,250", "980"], ["1,250,000", "1,5"], ["12 34"]])
def test_marks_that_are_not_settled_are_refused(cells):
    with pytest.raises(NotANumber):
        to_numbers(cells)


def test_many_values_with_a_unit_are_measurements_and_a_few_are_conditions():
    assert are_measurements([f"{time} ms" for time in range(400, 420)])
    assert not are_measurements(["500Hz", "1000Hz"])
    assert not are_measurements([f"{number}{letter}" for number in range(9) for letter in "abc"])


@pytest.mark.parametrize("code", [999, -999, 9999, -1, 99, 0, 1987])
def test_a_code_for_a_missing_age_is_named(tmp_path, code):
    question = asked(tmp_path, [*AGES, code])
    assert warnings_of(question) == ["group.missing-code"]
    assert f"'age' is {code} for sub-07" in noted(question) and "write n/a" in noted(question)


def test_several_codes_in_a_covariate_are_each_named(tmp_path):
    study = study_of(tmp_path, [3.5, 12, 7, 0, 9, 999, 999, -99], "score")
    told = noted(ask(Comparison(between="score", covariates="score"), study, study.labels))
    assert "is 999 for sub-05, sub-06" in told and "is -99 for sub-07" in told and "is 0 " not in told


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("age", [61, 72, 85, 93, 99, 77]),
        ("age", [0, 1, 2, 3, 5, 8, 12]),
        ("iq", [99, 104, 110, 121, 108, 115]),
        ("bdi", [0, 12, 30, 18, 25, 14]),
        ("dose", [0, 0, 0, 400, 450, 500, 600, 550]),
        ("z", [-1, 0.3, -0.4, 1.2, 0.8, 2]),
    ],
)
def test_a_value_that_fits_its_column_is_no_code(tmp_path, name, values):
    assert not warnings_of(asked(tmp_path, values, name))
