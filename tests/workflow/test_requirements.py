"""What an analysis needs of the data, and whether its lack is a skip, a failure or a warning."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bids_app.dataset.events import Events
from bids_app.errors import DataError, LeftOut, StimulusMissing, Unsupported, UsageError
from bids_app.plan.proposal import Proposal
from bids_app.results.notes import Notes
from bids_app.workflow.configuration import parse_configuration
from bids_app.workflow.planning.requirements import applies_to, check_analysis, check_unit, skipped_or_failed
from tests.datasets import write_table
from tests.workflow.records import key_of, texts, touch, units_in


def analysis_of(*selectors, **keys):
    terms = {f"t{index}": {"events": selector} for index, selector in enumerate(selectors)}
    return parse_configuration(
        {"analysis": {"a": {"method": "deconvolution", "terms": terms, **keys}}}
    ).analyses["a"]


def notes_on(analysis, runs=(0, 0, 0), **columns):
    unit = SimpleNamespace(runs=[SimpleNamespace(path=SimpleNamespace(name=f"run-{n}")) for n in (1, 2, 3)])
    events = Events(pd.DataFrame(columns), np.arange(3.0), np.array(runs))
    check_unit(
        analysis,
        SimpleNamespace(events=events, unit=unit, onset_error=None, proposal=Proposal(), n_pulses=0),
        notes := Notes(),
    )
    return texts(notes)


@pytest.mark.parametrize(
    ("keys", "applies"),
    [
        ({"task": ["u", "task-t"]}, True),
        ({"task": "u"}, False),
        ({"datatype": "eeg"}, True),
        ({"task": "t", "datatype": "ieeg"}, False),
    ],
)
def test_an_analysis_applies_to_its_tasks_and_its_datatype(keys, applies):
    assert applies_to(analysis_of(**keys), key_of()) == applies


@pytest.mark.parametrize(
    ("error", "skipped"),
    [(LeftOut, [1, 1, 1]), (Unsupported, [1, 0, 1]), (StimulusMissing, [0, 0, 1]), (DataError, [0, 0, 0])],
)
def test_what_is_skipped_depends_on_whether_a_task_was_named_and_is_optional(error, skipped):
    analyses = [analysis_of(), analysis_of(task="t"), analysis_of(task="t", optional=True)]
    outcomes = [skipped_or_failed(key_of(), "a", analysis, error("why")) for analysis in analyses]
    assert [outcome.status == "skipped" for outcome in outcomes] == skipped


def test_each_selector_must_match_in_some_run_of_the_analysiss_tasks(tmp_path):
    for stem, kind, side in [("t_run-1", "a", "left"), ("t_run-2", "b", "right"), ("u", "c", "left")]:
        _, table = touch(tmp_path, f"sub-01_task-{stem}_eeg.edf", f"sub-01_task-{stem}_events.tsv")
        write_table(table, {"onset": [1], "duration": 0, "kind": kind, "side": side})

    def check(*selectors):
        check_analysis(
            "a", analysis_of(*selectors, task="t"), units_in(tmp_path)["01"], parse_configuration({})
        )

    with pytest.raises(UsageError, match=r"t2\.events: no event has kind = 'c'\. The choices are a, b\."):
        check({"kind": "a"}, {"kind": "b"}, {"kind": "c"})
    with pytest.raises(UsageError, match="no event meets all of its conditions"):
        check({"kind": "a", "side": "right"})


def test_a_unit_needs_the_events_of_only_one_term():
    analysis = analysis_of({"kind": "a"}, {"kind": "z"})
    assert notes_on(analysis, kind=list("abb")) == []
    with pytest.raises(LeftOut, match="no event matches"):
        notes_on(analysis, kind=list("bbb"))


def test_a_run_without_any_value_of_a_column_is_named():
    (text,) = notes_on(analysis_of({"kind": "a"}), (0, 0, 2), kind=["a", "n/a", "n/a"])
    assert text.startswith("No event of run-3 has a value of 'kind'")


def test_values_that_differ_in_case_or_look_missing_are_warned_of():
    (text,) = notes_on(analysis_of(), trial_type=["go", "Go", "stop"])
    assert text.endswith("count as different: Go, go.")
    cells = ["a", "NA", "b"]
    assert "NA counts as a value" in notes_on(analysis_of({"kind": "a"}), kind=cells)[0]
    assert notes_on(analysis_of({"trial_type": "a"}), trial_type=cells) == []
