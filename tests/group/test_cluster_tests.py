"""The group's cluster tests: their settings, their stand-ins, and when they could not have found anything."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bids_app.group.averages import Averages
from bids_app.group.measures import Measure
from bids_app.group.pipeline import clusters_against_null
from bids_app.inference import group as cluster_tests
from bids_app.inference.settings import ClusterSettings
from bids_app.report.parts.findings import cluster_findings
from bids_app.results.clusters import significant
from bids_app.results.labelled import at_channels
from bids_app.results.labels import Label
from tests.group.cohorts import TIMES, WAVE, cohort_of, contacts, noted, scalp, with_curve

SENSORS = scalp()


def clusters_of(data, measure, sensors=SENSORS, **settings):
    """The clusters and the notes. data: (participants, channels, times)."""
    cohort = cohort_of(*(with_curve(own, sensors) for own in data))
    test = clusters_against_null(cohort, measure, ClusterSettings(**settings))
    return test.clusters, noted(cohort)


def reported(results, measure, **settings):
    """The group's result, its findings in one text, and its notes."""
    cohort = cohort_of(*results)
    averages = Averages(cohort, cohort, ClusterSettings(**settings))
    averages.add([measure])
    found = averages.result()
    return found, " ".join(finding.text for finding in cluster_findings(found)), noted(cohort)


@pytest.mark.parametrize("method", ["mass", "tfce"])
@pytest.mark.parametrize("effect", [0, 50])
@pytest.mark.parametrize(
    ("n", "tail", "can_reject"), [(2, 0, 0), (3, 0, 0), (5, 0, 0), (4, 1, 0), (5, 1, 1), (6, 0, 1)]
)
def test_too_few_people_get_no_p_and_a_reason_in_place_of_a_verdict(rng, n, tail, can_reject, effect, method):
    people = map(with_curve, rng.normal(effect, 1, (n, 4, 10)))
    found, findings, notes = reported(people, Measure(WAVE, tail=tail), method=method)
    rows = found.table("clusters")
    if can_reject:
        assert rows["p"].notna().all() and "No test" not in findings
        assert not effect or rows["p"].min() == pytest.approx(1 / 32)
    else:
        assert (
            len(rows) and rows["p"].isna().all() and rows["note"].str.startswith("too few participants").all()
        )
        assert findings.startswith("No test of wave: too few participants") and "significant" not in findings
        assert "not tested, because too few" in notes and significant(found, WAVE) is None


def test_regions_that_few_of_many_people_have_are_not_said_to_show_nothing(rng):
    regions = ["L insula"] * 5 + ["L cuneus"] * 5
    people = [with_curve(rng.normal(50, 1, (1, 10)), contacts([region])) for region in regions]
    found, findings, _ = reported(people, Measure(WAVE))
    assert found.table("clusters")["p"].isna().all() and findings.startswith("No test of wave")

    found, findings, _ = reported([*people, people[0].at_channels(np.array([True]))], Measure(WAVE))
    p = found.table("clusters").set_index("channels")["p"]
    assert p["L insula"] <= 0.05 and np.isnan(p["L cuneus"])
    assert "Some measures have no test at L cuneus, where too few participants" in findings


def test_too_few_distinct_flips_are_named_as_the_cause():
    signs = np.ones((20, 6))
    signs[2:, 0] = -1
    (reason,) = cluster_tests.why_untestable(np.ones((6, 1), bool), np.zeros((1, 1), bool), signs, tail=0)
    assert reason.endswith("raise 'permutations'")
    signs[1, 0] = -1
    assert cluster_tests.why_untestable(np.ones((6, 1), bool), np.zeros((1, 1), bool), signs, tail=0) == [""]


def stand_in(result):
    values = result.arrays.get("other")
    return None if values is None else at_channels(values, result.sensors, "1", 20, times=TIMES)


def test_a_stand_in_is_tested_and_the_measure_is_averaged_in_everybody(rng):
    shown, other = rng.normal(size=(2, 10, 4, 10))
    other[:, 1, 3:6] += 12
    people = [replace(with_curve(own), arrays={"other": its}) for own, its in zip(shown, other, strict=True)]
    people[0] = with_curve(shown[0])
    found, _, notes = reported(people, Measure(WAVE, tested_as=stand_in), threshold=1e-5)
    best = found.table("clusters").iloc[0]
    assert best.mass == pytest.approx(stats.ttest_1samp(other[1:, 1, 3:6], 0).statistic.sum(), rel=1e-4)
    assert best.n == 9 and notes.endswith("need a new participant level: sub-00.")
    np.testing.assert_allclose(found.curves["wave"].data, shown.mean(axis=0), atol=1e-6)


def test_results_that_all_lack_the_stand_in_are_averaged_and_need_a_new_participant_level(rng):
    found, findings, _ = reported(
        map(with_curve, rng.normal(9, 1, (10, 4, 10))), Measure(WAVE, tested_as=stand_in)
    )
    assert found.curves["wave"].n == 10 and found.table("clusters")["p"].isna().tolist() == [True]
    assert findings.startswith("No test of wave: it needs a new participant level")


def test_a_measures_p_depends_neither_on_what_else_is_tested_nor_on_the_order(rng):
    cohort = cohort_of(*map(with_curve, rng.normal(0.2, 1, (16, 4, 10))))
    wave, other = Measure(WAVE), Measure(Label("other"), Measure(WAVE).read)
    found = []
    for measures in ([wave], [wave, other], [other, wave]):
        averages = Averages(cohort, cohort, ClusterSettings(permutations=199))
        averages.add(measures)
        found.append(averages.result().table("clusters").query("measure == 'wave'")["p"].tolist())
    assert found[0] and found[0] == found[1] == found[2]


@pytest.mark.parametrize("method", ["mass", "tfce"])
def test_a_cluster_counts_only_as_far_as_the_second_test_finds_something_in_it(rng, method):
    data, second = rng.normal(size=(10, 4, 10)), np.ones((4, 1, 10))
    data[:, 1, :3] += 40
    data[:, 1, 6:8] += 20
    second[1, 0, 7], second[2, 0, 4] = 0.03, 0.001
    measure = Measure(WAVE, second_test=lambda: second)
    found, _, _ = reported(map(with_curve, data), measure, threshold=1e-5, method=method)
    assert found.table("clusters")[["tmin", "p"]].to_numpy().tolist() == [[0.6, 0.03], [0, 1]]
    assert np.argwhere(significant(found, WAVE)).tolist() == [[1, 0, 6], [1, 0, 7]]


@pytest.mark.parametrize("method", ["mass", "tfce"])
@pytest.mark.parametrize(
    ("tail", "signs"), [("auto", {-1}), ("positive", {1}), ("negative", {-1}), ("both", {-1, 1})]
)
def test_the_configured_tail_overrides_the_measures(rng, method, tail, signs):
    data = rng.normal(np.where(TIMES < 0.5, 5, -5), 1, (12, 4, 10))
    clusters, _ = clusters_of(data, Measure(WAVE, tail=-1), tail=tail, method=method, permutations=39)
    assert set(np.sign(clusters.masses[clusters.p <= 0.05])) == signs
    assert clusters.p.min() == pytest.approx(1 / 40) and (clusters.point_p is None) == (method == "mass")


@pytest.mark.parametrize(("own", "configured", "found"), [(0, None, 1), (1, None, 0), (1, 0, 1), (0, 1, 0)])
def test_the_configured_neighbours_override_the_measures(rng, own, configured, found):
    data = rng.normal(size=(8, 4, 10))
    data[:, 1, 3:6] += 20
    measure = Measure(WAVE, min_neighbours=own)
    assert len(clusters_of(data, measure, min_neighbours=configured, threshold=1e-5)[0].p) == found


def test_channels_without_positions_are_warned_of_and_cluster_alone(rng):
    nowhere = replace(SENSORS, rows=SENSORS.rows.assign(x=np.nan, y=np.nan, z=np.nan))
    clusters, notes = clusters_of(rng.normal(9, 1, (6, 4, 10)), Measure(WAVE), nowhere)
    assert len(clusters.p) == 4 and "Without channel positions" in notes


@pytest.mark.parametrize(
    ("counts", "testable", "named"), [([7, 5, 4, 0], [1, 1, 0, 0], "Pz"), ([3, 2, 3, 3], [1, 0, 1, 1], "Cz")]
)
def test_a_channel_needs_five_people_or_as_many_as_any_has(rng, counts, testable, named):
    data = np.where(np.arange(7)[:, None, None] < np.c_[counts], rng.normal(50, 1, (7, 4, 10)), np.nan)
    clusters, notes = clusters_of(data, Measure(WAVE))
    assert (clusters.labels >= 0).any(axis=(1, 2)).tolist() == testable
    assert notes.endswith(f"test at {named}.")
