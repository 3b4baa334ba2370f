"""The guard, which is a short `make calibrate`, and a check that every p-value has a measured rate."""

from dataclasses import replace

import pandas as pd
import pytest

import bids_app
from benchmarks.calibration import guard, storage, tables_of
from benchmarks.calibration.measuring import count_batch
from benchmarks.calibration.p_values import ON_THE_SURFACE, P_COLUMN, families
from bids_app.inference import group
from bids_app.methods.registry import method_named, method_names
from bids_app.results.result import Table
from tests.datasets import output, result

COMPARED = {("summary", "p"), ("summary", "p_corrected"), ("clusters", "p"), ("surface", "p")}


def measured_rows(section):
    tables = storage.load(section).values()
    return {row for columns in tables for measured in columns.values() for row in measured.counts.index}


def without_a_row(found, settings):
    rows = {family.row for family in families(found, settings) if family.p.size}
    return rows - measured_rows(settings.method) - (measured_rows("surface") & {ON_THE_SURFACE})


@pytest.mark.parametrize(("section", "title", "column"), guard.guarded_columns())
def test_no_calibrated_test_finds_more_than_chance_allows(data, section, title, column):
    counts = count_batch(section, title, column, seed=0)
    limits = [row for row, where in tables_of(section)[title].limits if where == column]
    assert guard.failures(counts.drop(limits)) == [], counts
    assert set(counts.index) <= measured_rows(section), "Run: make calibrate OPTIONS=--stale"


def test_the_guard_fails_when_the_shipped_test_rejects_in_a_quarter_of_nulls(data, monkeypatch):
    sound_test = group.permutation_test

    def five_times_too_bold(*arguments, **keywords):
        clusters = sound_test(*arguments, **keywords)
        return replace(clusters, p=clusters.p / 5)

    monkeypatch.setattr(group, "permutation_test", five_times_too_bold)
    counts = count_batch("timefrequency", "Random designs", "Real", seed=0)
    of_the_group = [row for row in counts.index if row.startswith("Group: clusters")]
    assert 15 < counts["rejected"][of_the_group].mean() < 30
    assert guard.failures(counts) == of_the_group


@pytest.mark.parametrize("name", ["multisensory", "phase", "tracking", "sensitivity", "reaction"])
def test_every_p_value_in_the_demos_outputs_has_a_row(studies, name):
    for record in output(studies(name)[0]).glob("[sg]*/**/*_provenance.json"):
        found = bids_app.load(record)
        if found.provenance.key.comparison:  # all methods share the manual's table of its four tests
            columns = {(name, column) for name, table in found.tables.items() for column in table.rows}
            assert {pair for pair in columns if P_COLUMN.fullmatch(pair[1])} <= COMPARED, record.name
        elif found.provenance.method in method_names() and found.provenance.key.subject in ("", "01"):
            settings = method_named(found.provenance.method).settings.model_validate(
                found.provenance.settings["analysis"]
            )
            assert without_a_row(found, settings) == set(), record.name


def test_a_new_p_value_lacks_a_row(studies):
    found = result(studies("sensitivity")[0], "order", "group")
    settings = method_named("sensitivity").settings.model_validate(found.provenance.settings["analysis"])
    tests = replace(found.tables["tests"], rows=found.table("tests").replace("power_frequency", "novel"))
    tables = {**found.tables, "tests": tests, "extra": Table(pd.DataFrame({"slope_p": [0.2]}), "", {})}
    assert without_a_row(replace(found, tables=tables), settings) == {
        "Group: `novel`",
        "Group: `novel`, published",
        "Group: `slope_p` in `_extra.tsv`",
    }
