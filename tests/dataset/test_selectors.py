"""Selectors against a row-by-row reading of their definition."""

import json
import tomllib
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from bids_app.dataset.events import Events
from bids_app.errors import UsageError
from bids_app.settings import Selector, toml_value
from bids_app.workflow.configuration import parse_configuration

WORDS = st.sampled_from(["go", "no-go", "face-1", "face-22", "[a]", 'q"', "n/a"])
PATTERNS = st.sampled_from(["*", "face-?", "face-*", "*go", "[a]", "a", "??"])
BOUNDS = st.fixed_dictionaries({}, optional={"min": st.integers(0, 2), "max": st.integers(2, 4)}).filter(len)
LIKE = st.fixed_dictionaries({"like": PATTERNS | st.lists(PATTERNS, min_size=1, max_size=2)})
VALUES = WORDS | st.lists(WORDS, min_size=1, max_size=3)
TESTS = {
    "kind": VALUES | LIKE | st.fixed_dictionaries({"not": VALUES | LIKE}),
    "rt": BOUNDS | st.fixed_dictionaries({"not": BOUNDS}),
}
SELECTORS = st.recursive(
    st.fixed_dictionaries({}, optional=TESTS),
    lambda inner: st.fixed_dictionaries(
        {},
        optional=TESTS
        | {
            side: st.builds(dict.__or__, inner, st.fixed_dictionaries({}, optional={"lag": BOUNDS}))
            for side in ("next", "previous")
        },
    ),
    max_leaves=3,
)
ROWS = st.lists(
    st.tuples(st.integers(0, 1), st.integers(0, 12), WORDS, st.sampled_from([*"0123", "4.5", "n/a"]))
).map(sorted)
validated = TypeAdapter(Selector).validate_python


def listed(value):
    return value if isinstance(value, list) else [value]


def passes(cell, test):
    if not isinstance(test, dict):
        return cell in listed(test)
    if "not" in test:
        return not passes(cell, test["not"])
    if "like" in test:
        return cell != "n/a" and any(
            cell == p if "[" in p else fnmatchcase(cell, p) for p in listed(test["like"])
        )
    return cell != "n/a" and test.get("min", -np.inf) <= float(cell) <= test.get("max", np.inf)


def picks(rows, index, selector):
    run, onset, *cells = rows[index]
    for side, step in (("next", 1), ("previous", -1)):
        if side in selector:
            if not 0 <= index + step < len(rows) or rows[index + step][0] != run:
                return False
            lag = abs(rows[index + step][1] - onset)
            if not (passes(lag, selector[side].get("lag", {})) and picks(rows, index + step, selector[side])):
                return False
    return all(
        passes(cell, selector[name]) for name, cell in zip(TESTS, cells, strict=True) if name in selector
    )


def events_of(rows):
    cells = pd.DataFrame([row[2:] for row in rows], columns=list(TESTS), dtype=object)
    return Events(cells, np.array([row[1] for row in rows], float), np.array([row[0] for row in rows], int))


@given(ROWS, SELECTORS)
def test_a_selector_picks_what_its_definition_says(rows, selector):
    found = events_of(rows).matching(validated(selector))
    assert found.tolist() == [picks(rows, index, selector) for index in range(len(rows))]


@given(SELECTORS)
def test_a_selector_is_data_that_survives_toml_and_json(given):
    selector = validated(given)
    assert validated(json.loads(json.dumps(selector))) == selector
    assert validated(tomllib.loads(f"events = {toml_value(selector)}")["events"]) == selector


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ({"kind": {"lik": "a*"}}, "unknown operator 'lik'. Did you mean 'like'"),
        ({"next": {"rt": {"maxx": 1}}}, "Did you mean 'max'"),
        ({"rt": {"min": "__import__('os')"}}, "the min of 'rt' must be a number"),
        ({"rt": {"min": 2, "max": 1}}, "above its max"),
        ({"next": {"lag": 2}}, "lag takes a range"),
        ({"rt": {}}, "empty table"),
    ],
)
def test_a_faulty_selector_is_named(events, message):
    table = {"method": "deconvolution", "terms": {"a": {"events": events}}}
    with pytest.raises(UsageError, match=f"analysis.erp.terms.a.events: .*{message}"):
        parse_configuration({"analysis": {"erp": table}})


def test_a_range_on_text_is_an_error_only_in_the_rows_that_the_other_tests_leave():
    events = events_of([(0, 1, "go", "2"), (0, 2, "stop", "slow")])
    assert events.matching(validated({"rt": {"min": 1}, "kind": "go"})).tolist() == [True, False]
    with pytest.raises(UsageError, match="min and max need numbers, but in the column 'rt' 'slow'"):
        events.matching(validated({"rt": {"min": 1}}))


def test_next_with_a_plain_value_is_a_column():
    events = Events(pd.DataFrame({"next": ["a", "b"]}, dtype=object), np.arange(2.0), np.zeros(2, int))
    assert events.matching(validated({"next": "b"})).tolist() == [False, True]
