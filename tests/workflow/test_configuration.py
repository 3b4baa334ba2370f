from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st

from bids_app.errors import UsageError
from bids_app.methods.registry import method_named, method_names
from bids_app.workflow.configuration import Document, parse_configuration

KEYS = sorted(
    {key for name in method_names() for key in method_named(name).settings.model_fields}
    | {"reference", "transform", "formula", "frame"}
)
SCALARS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(max_size=5),
    st.sampled_from(["auto", "cv", *method_names()]),
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=3),
    max_leaves=8,
)


@settings(max_examples=300)
@given(
    st.sampled_from(method_names()),
    st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=2),
    st.dictionaries(st.sampled_from(list(Document.model_fields)), VALUES, max_size=1),
)
def test_any_document_gives_a_configuration_or_a_usage_error(method, table, top):
    with suppress(UsageError):
        parsed = parse_configuration({"analysis": {"a": {"method": method} | table}} | top)
        assert parse_configuration(parsed.document()).document() == parsed.document()


def test_an_analysis_overrides_the_shared_preprocessing_key_by_key():
    own = {"method": "deconvolution", "broadband_method": "hilbert", "preprocess": {"highpass": "auto"}}
    merged = (
        parse_configuration({"preprocess": {"highpass": 1, "ica": False}, "analysis": {"a": own}})
        .analyses["a"]
        .preprocess
    )
    assert (merged.highpass, merged.ica, merged.broadband_method) == ("auto", False, "hilbert")
