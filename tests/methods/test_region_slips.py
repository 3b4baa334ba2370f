"""What a user is told of a slip in a region, and regions by the dataset's columns."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from bids_app.entities import Key
from bids_app.errors import LeftOut
from bids_app.group.planned import plain_effects
from bids_app.group.planned.predictors import read_predictor
from bids_app.inference.settings import ClusterSettings
from bids_app.planned.estimates import Condition, Estimate
from bids_app.planned.participant import take_measures
from bids_app.planned.regions import find_site
from bids_app.planned.settings import MeasurePlan, PlannedMeasure, Region
from bids_app.report.planned.words import is_a_list
from bids_app.results import Notes, Provenance, Table
from tests.group.planned_cohorts import cohort_of
from tests.methods.test_chosen_contacts import CONTACTS, WINDOW, condition_of, noise

UNLABELLED = CONTACTS.assign(desikan="n/a", destrieux="n/a", authors_label="n/a")
ZONED = CONTACTS.assign(zone=["deep", "mid", "deep", "top", "n/a", "deep"], depth=[1, 2, 3, 3.5, np.nan, 3])


def warnings_of(region, sensors=CONTACTS, **keys):
    """Return the warnings of a patient and of a group of three. The condition `b` has no blocks."""
    measure = PlannedMeasure.model_validate({"regions": "ventral", "conditions": "a"} | WINDOW | keys)
    plan = MeasurePlan.of({"m": measure}, {"ventral": Region.model_validate(region)})
    notes, results = Notes(), []
    for seed in range(3):
        first = condition_of(noise(seed))
        both = [first, Condition("b", [Estimate(first.estimates[0].values)])]
        result = take_measures(plan, lambda _, both=both: both, sensors, notes)
        provenance = Provenance(Key(str(seed), "", "t", datatype="ieeg"), "erp", "deconvolution", {})
        tables = result.tables | {"sensors": Table(sensors, "", {})}
        results.append(replace(result, tables=tables, provenance=provenance))
    cohort = cohort_of(results)
    plain_effects(cohort, plan, pd.DataFrame(), ClusterSettings())
    return [" ".join(note.text for note in some if note.level == "warning") for some in (notes, cohort.notes)]


@pytest.mark.parametrize(
    ("region", "meant"),
    [
        ({"labels": ["fusifrom", "superiortemporal"]}, "fusiform"),
        ({"labels": ["insula", "L hipocampus"]}, "L Hippocampus"),
        (["fusifrom", "superiortemporal"], "fusiform"),
    ],
)
def test_a_misspelt_label_warns_at_both_levels(region, meant):
    assert all(f"Did you mean '{meant}'?" in said for said in warnings_of(region))


@pytest.mark.parametrize("label", ["hippocampus", "R occipital lobe", "G&S_subcentral", "thalamus"])
def test_a_valid_label_that_is_lacking_is_not_respelt(label):
    for said in warnings_of({"labels": label}):
        assert "no analysed contact lies there" in said and "Did you mean" not in said
    assert not warnings_of({"labels": [label, "fusiform"]})[0]


def test_a_patient_without_labels_is_told_so():
    for said in warnings_of({"labels": "fusiform"}, UNLABELLED):
        assert "No contact has an anatomical label" in said and "spelling" not in said


@pytest.mark.parametrize("sensors", [CONTACTS, UNLABELLED])
def test_a_misspelt_region_suggests_the_defined_one(sensors):
    assert all("Did you mean 'ventral'?" in said for said in warnings_of(["A1"], sensors, regions="ventrl"))


def test_a_condition_without_halves_warns_only_if_it_is_named():
    region = {"responds_to": "a", "best": 2} | WINDOW
    assert warnings_of(region, conditions=None) == ["", ""]
    patient, group = warnings_of(region, conditions=["a", "b"])
    assert "of 'b' is n/a" in patient and "nobody has a value of 'b' at 'ventral'" in group


def test_a_window_in_milliseconds_is_converted_in_the_remedy():
    said, _ = warnings_of({"responds_to": "a", "window": [100, 500]})
    assert "Times are in seconds" in said and "[0.1, 0.5]" in said


@pytest.mark.parametrize(
    ("cells", "words"), [(["no", "no"], r"soz = 'no'.*\[contacts\] exclude"), (list("abc"), "where = ")]
)
def test_a_column_without_two_levels_names_the_way_out(cells, words):
    with pytest.raises(LeftOut, match=f"(?s){words}"):
        read_predictor("soz", [pd.DataFrame({"soz": cells})])


@pytest.mark.parametrize(
    ("given", "rows", "words"),
    [
        ({"where": {"Zone": ["deep", "top"]}}, [0, 2, 3, 5], "with Zone = deep or top"),
        ({"where": {"depth": 3}}, [2, 5], "with depth = 3"),
        ({"where": {"depth": 3.0}}, [2, 5], "with depth = 3.0"),
        ({"where": {"depth": {"min": 3}}, "labels": "temporal"}, [2], "in temporal with depth ≥ 3"),
        ({"where": {"zone": {"not": "mid"}}, "channels": ["A1", "A2"]}, [0], "with zone other than mid"),
    ],
)
def test_where_narrows_a_region_and_is_worded(given, rows, words):
    plan = MeasurePlan(regions={"r": Region.model_validate(given)})
    region = MeasurePlan.model_validate(plan.stored()).region("r")
    assert find_site(region, ZONED).rows.tolist() == rows
    assert region.description("contact").endswith(words) and not is_a_list(region)


@pytest.mark.parametrize(
    ("where", "words"),
    [({"zoen": "a"}, "Did you mean 'zone'"), ({"zone": "a"}, "deep, mid"), ({"zone": {"min": 1}}, "numbers")],
)
def test_a_where_that_takes_nothing_says_why(where, words):
    assert words in warnings_of({"where": where}, ZONED)[0]


def test_an_empty_where_is_refused():
    with pytest.raises(ValidationError, match="needs a column"):
        Region.model_validate({"where": {}})
