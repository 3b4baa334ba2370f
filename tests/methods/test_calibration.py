"""A quick, seeded version of `make calibrate`, and a check that the manual has a row for every p-value."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import bids_app
from benchmarks.calibration import METHODS, Case, Effect, comparisons, rejection_rates, studies_of
from benchmarks.calibration.p_values import ON_THE_SURFACE, P_COLUMN, families
from bids_app.methods.registry import method_named, method_names
from bids_app.results.result import Table
from tests.datasets import output, result

MANUAL = Path(__file__).parents[2] / "docs" / "calibration.md"
ON_REAL_NOISE = {
    ("timefrequency", "timefrequency"): 60,
    ("spectrum", "conditions"): 10,
    ("deconvolution", "voltage"): 8,
    ("deconvolution", "window"): 8,
    ("deconvolution", "power"): 8,
    ("deconvolution", "spectrogram"): 3,
    ("deconvolution", "own voltage"): 20,
    ("deconvolution", "own power"): 10,
    ("deconvolution", "own spectrogram"): 10,
    ("timefrequency", "own"): 20,
    ("spectrum", "own"): 20,
    ("deconvolution", "surface"): 8,
    ("multisensory", "from trials"): 3,
    ("phase-opposition", "phase and power"): 16,
    ("phase-opposition", "broadband"): 8,
    ("tracking", "shared stimuli"): 8,
    ("tracking", "one story"): 8,
    ("tracking", "own stimuli"): 8,
    ("sensitivity", "sensitivity"): 16,
}
COMPARED = {("summary", "p"), ("summary", "p_corrected"), ("clusters", "p"), ("surface", "p")}


def documented(method):
    """The cells of the manual's tables for a method, by row."""
    section = MANUAL.read_text().partition(f"\n## `{method}`\n")[2].partition("\n## ")[0]
    rows = {}
    for table in re.findall(r"^\| Test \|.*?\n(?!\|)", section + "\n", re.MULTILINE | re.DOTALL):
        header, _, *lines = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        for name, *cells in lines:
            rows.setdefault(name, {}).update(
                (key, cell) for key, cell in zip(header[1:], cells, strict=True) if cell
            )
    return rows


def without_a_row(found, settings):
    rows = documented(settings.method).keys() | (documented("deconvolution").keys() & {ON_THE_SURFACE})
    return {family.row for family in families(found, settings) if family.p.size} - rows


def assert_at_chance(rates):
    rates = rates[~rates.index.str.contains("published") & (rates["studies"] > 0)]
    too_high = rates["rate"] > stats.binom.isf(0.001, rates["studies"], 0.05) / rates["studies"]
    assert len(rates) and not too_high.any(), rates[too_high]


@pytest.fixture(scope="module")
def cleaned(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cleaned")
    return lambda recorded: recorded.cleaned(data / "recordings", folder, most_people=18)


@pytest.mark.parametrize(("method", "title"), ON_REAL_NOISE)
def test_no_calibrated_test_finds_more_in_real_noise_than_chance_allows(cleaned, method, title):
    study = studies_of(method)[title]
    rates = rejection_rates(study, Case(cleaned(study.recorded)), range(ON_REAL_NOISE[method, title]))
    assert_at_chance(rates)
    assert set(rates.query("studies > 0").index) <= documented(method).keys()
    if title == "phase and power":
        assert rates["rate"]["Group: `power_rise`, published"] > 0.8
    if method == "sensitivity":
        assert rates["rate"]["Group: `asymmetry_frequency`, published"] > 0.25


def test_the_report_tells_a_true_slowing_of_alpha_from_a_change_in_its_power():
    study, row = studies_of("sensitivity")["sensitivity"], "Group: “survives the control”"
    assert_at_chance(rejection_rates(study, Case(study.simulated, Effect.NEIGHBOURING), range(8)))
    assert rejection_rates(study, Case(study.simulated, Effect.PLANTED), range(6))["rate"][row] > 0.6


def test_a_planted_interaction_is_found_in_contacts_without_positions():
    study = studies_of("multisensory")["from trials"]
    rates = rejection_rates(study, Case(study.simulated, Effect.PLANTED), range(1))
    assert rates["rate"]["Group: `interaction_evidence`"] == 1


def test_the_manual_gives_every_calibrated_test_an_error_rate_and_its_power():
    assert set(METHODS) == set(method_names())
    for method in METHODS:
        rows = {name: cells for name, cells in documented(method).items() if "published" not in name}
        assert rows, method
        for name, cells in rows.items():
            assert float(cells["No effect"].split()[0]) <= 7 and float(cells["Power"].split()[0]) > 0, name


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


@pytest.mark.parametrize("name", [name for name in comparisons.SCENARIOS if name != comparisons.SMALL_GROUP])
def test_a_comparison_holds_its_error_rate_and_has_power(name):
    scenario = comparisons.SCENARIOS[name]
    assert comparisons.simulated_rates(scenario, "null", 60).max() <= stats.binom.isf(0.001, 60, 0.05) / 60
    assert comparisons.simulated_rates(replace(scenario, effect=6), "effect", 10)[1:].min() >= 0.8
