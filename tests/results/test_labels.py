"""A label's stored name is as released, and no two arrays of a result share one."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.results.labels import Effect, Label, Quantity, stored_names

# These terms read like other labels of the term `a`, and like the names that such a clash is given.
TERMS = ["a", "a (average)", "a (se)", "a (average) (se)", "a (average) #2", "a@b", "a [x]", "a (t)", "a (p)"]
LABELS = st.builds(
    Label,
    st.sampled_from(TERMS),
    st.sampled_from(["", "average", "p"]),
    st.sampled_from(["", "", "b"]),
    st.sampled_from(["", "", "x"]),
    st.sampled_from(["", "", "t"]),
    st.booleans(),
)
LOOKALIKES = [
    *map(Label, TERMS),
    Label("a", "average"),
    Label("a", "average").error,
    Label("a (average)").error,
    Label("a").error,
    Label("a", "se"),
    Label("a", part="b"),
    Label("a", level="x"),
    Label("a", effect="t"),
]
RESULTS = st.lists(LABELS | st.sampled_from(LOOKALIKES), unique=True, min_size=8, max_size=30)


@pytest.mark.parametrize(
    ("label", "name"),
    [
        (Label("face"), "face"),
        (Label("face", Quantity.OWN_BASELINE), "face (own baseline)"),
        (Label("face", Quantity.PLAIN_AVERAGE).error, "face (average) (se)"),
        (Label("face", part="alpha"), "face@alpha"),
        (Label("face", Quantity.PPC, level="patient, pre"), "face (ppc) [patient, pre]"),
        (Label("face", effect=Effect.DIFFERENCE).error, "face (difference) (se)"),
    ],
)
def test_a_name_is_made_as_the_releases_made_it(label, name):
    assert stored_names([label]) == {label: name}


@given(RESULTS)
def test_every_label_gets_a_name_of_its_own_and_only_a_clash_changes_one(labels):
    names = stored_names(labels)
    assert list(names) == labels and len(set(names.values())) == len(labels)
    plain = list(map(str, labels))
    assert set(plain) <= set(names.values())
    for label, name in names.items():
        if plain.count(str(label)) == 1 or label == Label(label.term):
            assert name == str(label)


@given(RESULTS, st.randoms())
def test_the_names_do_not_depend_on_the_order_of_the_labels(labels, random):
    assert stored_names(random.sample(labels, len(labels))) == stored_names(labels)


@given(LABELS)
def test_a_label_survives_json(label):
    assert Label(**json.loads(json.dumps(label.stored()))) == label


def test_a_quantity_read_from_a_file_finds_the_same_array():
    assert {Label("face", Quantity.ITC): 1}[Label("face", "itc")] == 1
