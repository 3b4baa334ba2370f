"""Which comparisons a dataset offers, and whom each takes."""

import pytest

from bids_app.entities import Key
from bids_app.errors import DataError
from bids_app.group.asking import ask
from bids_app.group.offers import offered_comparisons
from bids_app.group.settings import Comparison
from bids_app.group.study import Study
from bids_app.results.notes import Notes
from tests.datasets import write_table

LABELS = list("123456")


def study_of(root, keys=None, **columns):
    write_table(root / "participants.tsv", {"participant_id": [f"sub-{n}" for n in LABELS]} | columns)
    return Study(root, LABELS, keys or [Key(label) for label in LABELS], Notes())


def test_a_slope_needs_four_values_and_a_level_two_people(tmp_path):
    columns = {"age": [30, 20, 20, 50, 40, None], "dose": [1, 1, 1, 2, 2, 3], "site": list("aaaaab")}
    offers = {offer.name: offer.about for offer in offered_comparisons(study_of(tmp_path, **columns))}
    assert list(offers) == ["age", "dose"]
    assert offers["age"] == "a slope across 5 participants, from 20 to 50"
    assert "1 (n = 3)" in offers["dose"] and "2 (n = 2)" in offers["dose"] and "n = 1" not in offers["dose"]


@pytest.mark.parametrize(("second", "counts"), [("2345", ["3"]), ("3456", []), ("123", ["3"])])
def test_sessions_are_offered_when_three_people_have_all_the_common_ones(tmp_path, second, counts):
    people = {"a": "1234", "b": second, "c": "12"}
    keys = [Key(label, session) for session, labels in people.items() for label in labels]
    offers = offered_comparisons(study_of(tmp_path, keys))
    assert [offer.about.split()[0] for offer in offers] == counts


def test_an_unwanted_level_is_told_apart_from_a_missing_value(tmp_path):
    study = study_of(tmp_path, arm=list("aabbcb"), age=[20, 31, 42, 53, 64, None])
    question = ask(Comparison(between={"arm": ["b", "a"]}, covariates=["age"]), study, LABELS)
    assert question.between.levels == ["b", "a"]
    assert (set(question.excluded), question.unwanted) == ({"5", "6"}, {"5"})


def test_a_level_is_counted_after_those_without_a_covariate_have_left(tmp_path):
    study = study_of(tmp_path, arm=list("aaaabb"), age=[20, 31, 42, 53, 64, None])
    with pytest.raises(DataError, match="only sub-5 is left with arm = 'b'"):
        ask(Comparison(between="arm", covariates=["age"]), study, LABELS)
