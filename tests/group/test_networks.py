"""Links and comodulograms in the shared engine: alignment, planned measures, warnings and sentences."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_app.entities import Key
from bids_app.errors import UnbraidError
from bids_app.group.averages import Averages
from bids_app.group.comparison import compare
from bids_app.group.design import plain_design
from bids_app.group.measures import Measure
from bids_app.group.surface import with_surface_maps
from bids_app.inference.settings import ClusterSettings
from bids_app.methods import imbalance
from bids_app.methods.checks import check_result
from bids_app.planned.estimates import Condition, Estimate
from bids_app.planned.participant import take_measures
from bids_app.planned.settings import MeasurePlan, PlannedMeasure, Region
from bids_app.report.comparison import comparison_items
from bids_app.report.parts.content import Finding
from bids_app.report.parts.findings import Wording, cluster_findings, cluster_listing
from bids_app.results import Axis, Label, LabelledArray, Notes, Provenance, Result
from bids_app.results.axes import channel_axis
from bids_app.results.details import GroupDetails
from bids_app.results.pairs import pair_axis
from tests.group.cohorts import cohort_of, contacts, noted, scalp
from tests.group.designs import design_of

NAMES = ["F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4"]
SENSORS = scalp(NAMES)
BANDS = {"theta": [4, 8], "alpha": [8, 13]}
ALL = Label("all")
FLIPS = ClusterSettings(permutations=199, threshold=0.001)
RECORD = Provenance(Key(), "links", "connectivity", {"analysis": {"metric": "coherence", "bands": BANDS}})
PHASES, AMPLITUDES = [4.0, 6.0, 8.0, 10.0], [20.0, 40.0, 60.0]


def every_pair(n):
    return np.array(list(combinations(range(n), 2)))


def links(data, sensors=SENSORS, ends=None):
    pairs = pair_axis(sensors.rows, every_pair(len(sensors.rows)) if ends is None else ends)
    return LabelledArray(np.asarray(data, float), (pairs, Axis("band", list(BANDS))), "1", 30)


def comodulogram(data, amplitudes=AMPLITUDES):
    axes = Axis("phase_frequency", PHASES, "Hz"), Axis("amplitude_frequency", amplitudes, "Hz")
    return LabelledArray(data, (channel_axis(SENSORS.rows), *axes), "1", 30)


def holding(array, sensors=SENSORS, session=""):
    return Result({"sensors": sensors}, {ALL: array}, provenance=replace(RECORD, key=Key(session=session)))


def averaged(cohort, label=ALL):
    averages = Averages(cohort, cohort, FLIPS)
    averages.add([Measure(label, lambda result: result.labelled[ALL])])
    return replace(averages.result(), provenance=RECORD)


@given(st.permutations(range(9)), st.lists(st.booleans(), min_size=36, max_size=36))
@settings(max_examples=15, deadline=None)
def test_pairs_join_whatever_the_order_of_channels_and_ends(order, is_turned):
    matrix = np.random.default_rng(0).normal(size=(9, 9, 2))
    matrix += matrix.transpose(1, 0, 2)
    usual = every_pair(9)
    ends = np.where(np.array(is_turned)[:, None], usual[:, ::-1], usual)
    shuffled = replace(SENSORS, rows=SENSORS.rows.iloc[list(order)].reset_index(drop=True))
    second = links(matrix[tuple(np.array(order)[ends].T)], shuffled, ends)
    cohort = cohort_of(holding(links(matrix[tuple(usual.T)])), holding(second, shuffled))
    stack = cohort.stack_of(Measure(ALL))
    assert stack.axis("pair").points[0] == "F3 ~ Fz"
    np.testing.assert_allclose(stack.data, [matrix[tuple(usual.T)]] * 2, rtol=1e-6)


def test_a_patients_pairs_are_averaged_between_and_within_regions():
    sensors = contacts(["L insula", "L precentral", "L insula"])
    other = contacts(["L precentral", "R cuneus"])
    first = holding(links([[1, 1], [5, 5], [3, np.nan]], sensors), sensors)
    cohort = cohort_of(first, holding(links([[7, 8]], other), other))
    stack = cohort.stack_of(Measure(ALL))
    names = ["L insula ~ L insula", "L insula ~ L precentral", "L precentral ~ R cuneus"]
    assert stack.axis("pair").points.tolist() == names
    np.testing.assert_array_equal(stack.data[0], [[5, 5], [2, 1], [np.nan] * 2])
    np.testing.assert_array_equal(stack.data[1], [[np.nan] * 2, [np.nan] * 2, [7, 8]])
    assert not with_surface_maps(Result(), plain_design(cohort), [Measure(ALL)], FLIPS).arrays


def test_rare_pairs_are_counted_once_and_not_for_each_band(rng):
    fewer = scalp(NAMES[:8])
    people = [holding(links(rng.normal(size=(28, 2)), fewer), fewer) for _ in range(7)]
    cohort = cohort_of(*people, holding(links(rng.normal(size=(36, 2)))))
    averaged(cohort)
    assert "at 8 pairs in some or all bands, such as F3 ~ P4" in noted(cohort)


def test_a_comodulograms_holes_do_not_grow_where_somebody_has_fewer_amplitudes():
    data = np.ones((9, 4, 3))
    data[:, 3, 0] = np.nan
    cohort = cohort_of(holding(comodulogram(data)), holding(comodulogram(data[..., :2], AMPLITUDES[:2])))
    np.testing.assert_array_equal(cohort.stack_of(Measure(ALL)).data, [data[..., :2]] * 2)


def test_a_choice_of_channels_keeps_the_pairs_among_them(rng):
    whole = links(rng.normal(size=(36, 2)))
    part = check_result(holding(whole).at_channels(np.isin(NAMES, ["Fz", "Cz", "P4"]))).labelled[ALL]
    assert part.to_xarray()["second"].values.tolist() == ["Cz", "P4", "P4"]
    np.testing.assert_array_equal(part.data[2], whole.select("pair", "Cz ~ P4").data)


def test_pairs_bring_their_sensors_and_must_fit_any_others():
    array = links(np.zeros((36, 2)))
    assert check_result(Result(labelled={ALL: array})).channels == NAMES
    with pytest.raises(UnbraidError, match="join the result's channels"):
        check_result(holding(array, scalp()))


def measured(values, regions, replicates=None, **keys):
    estimate = Estimate(
        values, None if replicates is None else lambda rows: replicates[:, rows], 9, bands=BANDS
    )
    defined = {"front": Region(channels=("F3", "Fz")), "side": Region(weights={"C3": 1, "C4": -1})}
    plan, notes = MeasurePlan.of({"m": PlannedMeasure(regions=regions, **keys)}, defined), Notes()
    result = take_measures(plan, lambda _: [Condition("all", [estimate])], SENSORS.rows, notes)
    return result, " ".join(note.text for note in notes)


def test_planned_links_are_means_of_the_pairs_between_within_and_out_of_regions(rng):
    values = links(rng.random((36, 2)))
    values.data[2] = np.nan  # F3 ~ C3 is not measured
    replicates = values.data + rng.normal(size=(10, 36, 2))
    regions = ("Pz ~ front", "front ~ front", "front", "side ~ Pz")
    result, _ = measured(values, regions, replicates, band=(8, 13))
    alpha, rows = values.axes[0].matrix(values.data[:, 1]), result.table("measures")
    expected = [alpha[:2, 7].mean(), alpha[0, 1], np.nanmean(alpha[:2, 2:]), alpha[3, 7] - alpha[5, 7]]
    np.testing.assert_allclose(rows["mean"], expected)
    assert rows["se"][1] == pytest.approx(3 * replicates[:, 0, 1].std())
    np.testing.assert_allclose(result.table("topographies")["value"], np.nanmean(alpha, axis=1))


def test_planned_coupling_is_the_mean_of_the_cells_that_exist(rng):
    data = rng.random((9, 4, 3))
    data[:, 2:, 0] = np.nan
    result, _ = measured(comodulogram(data), ("front",), band=(6, 10), amplitude_band=(20, 40))
    assert result.table("measures")["mean"][0] == pytest.approx(np.nanmean(data[:2, 1:, :2]))
    np.testing.assert_allclose(result.table("courses")["value"], np.nanmean(data[:2, :, :2], axis=(0, 2)))


@pytest.mark.parametrize(
    ("is_links", "region", "keys", "reason"),
    [
        (True, "Cz", {"band": (9, 12)}, "[8, 13] (alpha)"),
        (True, "Cz ~ Cz", {"band": (8, 13)}, "no measured pair lies between"),
        (True, "Cz ~ Oz", {"band": (8, 13)}, "Oz"),
        (True, "Cz", {"band": (8, 13), "amplitude_band": (30, 40)}, "no comodulogram"),
        (False, "Cz ~ Pz", {"band": (4, 8)}, "only connectivity"),
        (False, "Cz", {}, "needs a 'band' for the phase"),
        (False, "Cz", {"band": (4, 8), "amplitude_band": (80, 90)}, "20, 40, 60 Hz"),
    ],
)
def test_a_measure_that_does_not_fit_says_why(is_links, region, keys, reason):
    values = links(np.ones((36, 2))) if is_links else comodulogram(np.ones((9, 4, 3)))
    result, notes = measured(values, (region,), **keys)
    assert result.table("measures")["mean"].isna().all()
    assert reason in notes


def power(rng, rise=0.0, seconds=(120, 120), conditions=("closed", "open")):
    """Return a table in which the first condition has more alpha at the three parietal channels."""
    decibels = rng.normal(0, 5) + rng.normal(0, 0.25, (len(conditions), 9, 2))
    decibels[0, 6:, 1] += rise
    by_name = dict(zip(conditions, decibels, strict=True)), dict(zip(conditions, seconds, strict=False))
    return imbalance.power_table(NAMES, list(BANDS), *by_name)


def with_power(table, session=""):
    return Result({"sensors": SENSORS, "power": table}, provenance=replace(RECORD, key=Key(session=session)))


def warnings_of(level, rng, rise, seconds):
    contrasts = {"eyes": {"closed": 1, "open": -1}}
    if level == "participant":
        notes = Notes()
        imbalance.warn_of_contrasts(power(rng, rise, seconds), contrasts, notes)
        return list(notes)
    if level == "group":
        cohort = cohort_of(*(with_power(power(rng, rise, seconds)) for _ in range(8)))
        imbalance.warn_of_group_contrasts(cohort, contrasts)
        return list(cohort.notes)
    people = []
    for _ in range(8):
        table = power(rng, rise, seconds)
        parts = [rows.assign(condition="all") for _, rows in table.rows.groupby("condition")]
        people.append([with_power(replace(table, rows=r), s) for r, s in zip(parts, "ab", strict=True)])
    design = design_of(people, repeats=("a", "b"))
    imbalance.check_design(design, None)
    return list(design.cohort.notes)


@pytest.mark.parametrize("level", ["participant", "group", "comparison"])
def test_unequal_power_and_length_are_named_and_balanced_data_are_not(level, rng):
    assert not warnings_of(level, rng, 0, (120, 110))
    (note,) = warnings_of(level, rng, 4, (120, 120))
    assert "differ in power: alpha at 3 of 9 channels (up to +4." in note.text
    (note,) = warnings_of(level, rng, 0, (180, 60))
    assert note.code == "imbalance.length"
    assert "180 s for" in note.text


def test_groups_that_differ_in_power_are_named_but_not_people_who_do(rng):
    for rise, expected in (0, ""), (30, "The levels of group (x minus y) differ in power: alpha at 3 of 9"):
        people = [with_power(power(rng, rise * (index < 10), conditions=["all"])) for index in range(20)]
        design = design_of(people, ["x"] * 10 + ["y"] * 10)
        imbalance.check_design(design, None)
        assert noted(design.cohort)[: len(expected) or None] == expected


def planted(rng, size):
    """Return links in which Fz has a rise of alpha with C3, Cz, C4 and, the largest, Pz."""
    array = links(rng.normal(0, 0.01, (36, 2)))
    for name, share in {"Fz ~ C3": 0.4, "Fz ~ Cz": 1.2, "Fz ~ C4": 0.8, "Fz ~ Pz": 1.6}.items():
        array.data[array.axes[0].points == name, 1] += size * share
    return array


def test_a_cluster_of_links_is_told_by_its_number_band_size_and_strongest(rng):
    result = averaged(cohort_of(*(holding(planted(rng, -0.3)) for _ in range(10))), Label("eyes"))
    text = next(cluster_findings(result, Wording({"eyes": {"closed": 1, "open": -1}}))).text
    assert text.startswith(
        "eyes: coherence is higher in open than in closed at 4 links in alpha (8 to 13 Hz)"
    )
    assert "by 0.3 on average" in text
    assert text.endswith("It is largest at Fz ~ Pz, Fz ~ Cz and Fz ~ C4.")


def with_shared_noise(rng, link=0.0):
    """Return a result whose pairs share their channels' noise, and in which F3 ~ Fz has a link in alpha."""
    data = rng.normal(size=(9, 2))[every_pair(9)].sum(axis=1) + rng.normal(0, 0.3, (36, 2))
    data[0, 1] = link + rng.normal(0, 0.3)
    return holding(links(data))


def test_a_lone_link_is_found_beside_wide_clusters_of_noise_which_are_not(rng):
    found = {0.0: 0, 1.0: 0}
    for link in [0.0] * 100 + [1.0] * 20:
        cohort = cohort_of(*(with_shared_noise(rng, link) for _ in range(10)))
        averages = Averages(cohort, cohort, ClusterSettings(permutations=199))
        averages.add([Measure(ALL)])
        mask = averages.clusters.significant(ALL)
        found[link] += mask[1].any() if link else mask.any()
    assert found[0.0] <= 10
    assert found[1.0] >= 17


def test_a_cluster_of_all_links_is_listed_in_short(rng):
    result = averaged(cohort_of(*(holding(links(rng.normal(0.5, 0.01, (36, 2)))) for _ in range(8))))
    assert "Coherence is above chance at 36 links" in next(cluster_findings(result)).text
    assert cluster_listing(result.table("clusters")).rows["pair_points"].str.count("~").max() <= 6


def test_a_comparison_of_links_gives_the_size_of_the_usual_metric(rng):
    design = design_of([holding(planted(rng, 0.3 * (i < 8))) for i in range(16)], ["x"] * 8 + ["y"] * 8)

    def stand_in(result):
        return replace(result.labelled[ALL], data=100 * result.labelled[ALL].data)

    result = compare(design, [Measure(ALL, tested_as=stand_in)], FLIPS)
    result = replace(result, details=result.details | GroupDetails(design.labels).stored(), provenance=RECORD)
    finding = next(comparison_items(result))
    assert isinstance(finding, Finding)
    size = re.search(
        r"spans 4 links in alpha \(8 to 13 Hz\), and in the usual estimate averages ([\d.]+)", finding.text
    )
    assert float(size[1]) == pytest.approx(0.3, abs=0.01)
    assert "largest at Fz ~ Pz" in finding.text


def test_a_cluster_of_a_comodulogram_is_told_by_its_phases_and_amplitudes(rng):
    data = rng.normal(0, 0.001, (10, 9, 4, 3))
    data[:, 4, 1:3, 2] += 0.2
    text = next(cluster_findings(averaged(cohort_of(*map(holding, map(comodulogram, data)))))).text
    assert "coupling is above chance at Cz, phase at 6 to 8 Hz, amplitude at 60 Hz, 0.2 on average" in text
