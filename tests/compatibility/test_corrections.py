"""A correction excuses only a named column or curve, and points to a test of its right value."""

import ast

import pytest

from tests.compatibility.comparing import Difference
from tests.compatibility.corrections import CORRECTIONS, Correction
from tests.compatibility.release import PROJECT


def is_a_test(name):
    file, _, function = name.partition("::")
    if not function.startswith("test_") or not (PROJECT / file).is_file():
        return False
    module = ast.parse((PROJECT / file).read_text(encoding="utf-8"))
    return any(isinstance(node, ast.FunctionDef) and node.name == function for node in module.body)


def test_each_correction_has_a_reason_and_names_a_test_that_exists():
    for correction in CORRECTIONS:
        assert correction.reason
        assert is_a_test(correction.test), correction.test


def test_a_test_is_found_only_by_its_file_and_name():
    here = "tests/compatibility/test_corrections.py"
    assert is_a_test(f"{here}::test_a_test_is_found_only_by_its_file_and_name")
    for name in ("", here, f"{here}::test_nothing", f"{here}::is_a_test", "tests/nowhere.py::test_nothing"):
        assert not is_a_test(name)


@pytest.mark.parametrize("part", ["*", "significant/*", "*, calibrated: p", "file", "rows"])
def test_a_correction_cannot_excuse_a_pattern_or_a_whole_file(part):
    with pytest.raises(ValueError, match="must name a column or curve"):
        Correction("*_summary.tsv", (part,), "It was wrong.", "")


def test_a_correction_excuses_only_the_values_of_its_own_column():
    correction = Correction("*_summary.tsv", ("beta",), "It was wrong.", "")
    assert correction.explains(Difference("a_summary.tsv", "beta", "differs"))
    assert not correction.explains(Difference("a_summary.tsv", "beta", "is gone"))
    assert not correction.explains(Difference("a_summary.tsv", "alpha", "differs"))
    assert not correction.explains(Difference("a_means.tsv", "beta", "differs"))
