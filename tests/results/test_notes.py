"""Notes are worded from their codes, and the package and its files of codes agree."""

import ast
import json
import string
import tomllib
from collections import Counter
from dataclasses import asdict
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import bids_app
from bids_app.results.notes import CODES_FOLDER, Cause, Code, Note, Notes, codes_of, make_note
from docs.generate import all_codes

PACKAGE = Path(bids_app.__file__).parent
LATE = Code("test.late", Cause.LEFT_OUT, "Left out {count:# late trial}.")


def worded(wording, **facts):
    return make_note(Code("test.any", Cause.OTHER, wording), **facts)


def test_a_note_takes_its_wording_and_cause_from_its_code():
    note = make_note("workflow.missing-as-value", column="side", values=["NaN", "none"])
    assert note.text == "In 'side', NaN, none counts as a value. Write n/a if it means missing."
    assert (note.level, note.code, note.cause) == ("warning", "workflow.missing-as-value", Cause.READING)
    assert note.facts == {"column": "side", "values": ["NaN", "none"]}


def test_a_wording_over_several_lines_becomes_one_line():
    assert "BIDS allows: {files" in codes_of("workflow")["workflow.unread-files"].wording


def test_a_count_agrees_with_its_noun():
    assert [make_note(LATE, n).text for n in (1, 2)] == ["Left out 1 late trial.", "Left out 2 late trials."]


def test_a_long_list_is_cut_in_the_words_but_not_in_the_facts():
    note = worded("{names:list2}", names=["a", "b", "c", "d"])
    assert note.text == "a, b and 2 more" and len(note.facts["names"]) == 4
    assert worded("{names:list}", names=range(13)).text.endswith("11 and 1 more")


def test_braces_in_a_fact_are_not_filled_in():
    assert worded("'{name}'", name="{count}").text == "'{count}'"


def test_a_note_survives_json_whatever_its_facts_were():
    note = worded(
        "{x:.1f}", x=np.float32(0.5), rows=np.eye(2), file=Path("a"), names=iter("ab"), count=np.int8(3)
    )
    stored = Note(**json.loads(json.dumps(asdict(note))))
    assert stored == note and stored.count == 3
    assert stored.facts == {"x": 0.5, "rows": [[1, 0], [0, 1]], "file": "a", "names": ["a", "b"]}


def test_a_routine_note_or_one_of_information_is_no_warning():
    assert make_note(LATE, 1, is_routine=True).level == make_note("workflow.ica-changed").level == "info"


@pytest.mark.parametrize(("count", "level"), [(10, "info"), (11, "warning")])
def test_a_loss_of_over_a_tenth_is_a_warning(count, level):
    notes = Notes()
    notes.add_loss(LATE, count, 100)
    (note,) = notes
    assert (note.level, note.count, note.facts) == (level, count, {"among": 100})


def test_a_repeated_note_is_kept_once_in_its_first_place():
    notes = Notes([make_note(LATE, 2)])
    notes.add(LATE, 1)
    notes.extend([make_note(LATE, 3), make_note(LATE, 2)])
    assert [note.count for note in notes] == [2, 1, 3]


@cache
def nodes():
    """Return every node of the package's syntax trees, with the file that it is in."""
    found = []
    for file in sorted(PACKAGE.rglob("*.py")):
        tree = ast.parse(file.read_text(encoding="utf-8"))
        found += [(file.relative_to(PACKAGE), node) for node in ast.walk(tree)]
    return found


def literals(node):
    """Return the texts that an argument spells out, also as the branches of a conditional expression."""
    if isinstance(node, ast.IfExp):
        return literals(node.body) + literals(node.orelse)
    return [node.value] if isinstance(node, ast.Constant) and isinstance(node.value, str) else []


def coded_calls():
    """Yield the place, the function, the code and the node of each call that makes a note."""
    for file, node in nodes():
        if not isinstance(node, ast.Call) or not node.args:
            continue
        function = ast.unparse(node.func).rpartition(".")[2]
        is_on_notes = ast.unparse(node.func).lower().endswith("notes.add")
        for code in literals(node.args[0]):
            has_topic = "." in code and " " not in code
            if function in ("add_loss", "make_note") or is_on_notes or (function == "add" and has_topic):
                yield f"{file}:{node.lineno}", function, code, node


def fields_of(wording):
    fields = [field for _, field, _, _ in string.Formatter().parse(wording) if field is not None]
    return {field.partition("[")[0] for field in fields}


def test_every_code_in_the_package_exists():
    codes = all_codes()
    calls = list(coded_calls())
    assert calls and [(place, code) for place, _, code, _ in calls if code not in codes] == []


def test_every_note_gets_exactly_the_facts_of_its_wording():
    codes, wrong = all_codes(), []
    for place, function, code, call in coded_calls():
        if code not in codes:
            continue
        needed = fields_of(codes[code].wording)
        given = {keyword.arg for keyword in call.keywords} | {*["count", "among"][: len(call.args) - 1]}
        optional = {"count", "is_routine", "among"} if function == "add_loss" else {"count", "is_routine"}
        missing = set() if None in given else needed - given  # None stands for **facts
        unused = given - needed - optional - {None}
        if missing or unused:
            wrong.append(f"{place}: {code} lacks {sorted(missing)} and does not use {sorted(unused)}")
    assert wrong == []


def test_every_code_in_the_files_is_used():
    written = {node.value for _, node in nodes() if isinstance(node, ast.Constant)}
    assert sorted(all_codes().keys() - written) == []


def test_no_code_has_two_causes():
    for file in CODES_FOLDER.glob("*.toml"):
        keys = Counter()
        for wordings in tomllib.loads(file.read_text(encoding="utf-8")).values():
            keys.update(wordings.keys())
        assert [key for key, n in keys.items() if n > 1] == [], file.name
