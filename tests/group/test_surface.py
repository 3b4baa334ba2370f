"""The group's maps on the template's cortex."""

from dataclasses import replace
from functools import partial

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.surface import load_surf_data

from benchmarks.calibration.comparisons import design_of
from bids_app.anatomy.sensors import sensor_table
from bids_app.anatomy.surface import spreading, vertex_neighbours, vertex_regions, vertices
from bids_app.derivatives.surfaces import surface_maps
from bids_app.entities import Key
from bids_app.group.cohort import Cohort
from bids_app.group.design import plain_design
from bids_app.group.measures import Measure
from bids_app.group.surface import with_surface_maps
from bids_app.inference.settings import ClusterSettings
from bids_app.results.labelled import at_channels
from bids_app.results.labels import Label
from bids_app.results.notes import Notes
from bids_app.results.result import Provenance, Result
from tests.datasets import analyse, output, result, write_run, write_table

STG = [-64.0, -20, 4]


def sensors(points, kind="ecog", label="superiortemporal", side="L"):
    rows = pd.DataFrame(points, columns=list("xyz"))
    return rows.assign(channel=rows.index.astype(str), type=kind, desikan=label, hemisphere=side)


def changed(read, change, result):
    return change and replace(read(result), data=change(read(result).data))


def mapped(rng, points, values, unit="%", groups=None, other=None, **settings):
    """points, values: for each participant, of each contact. Returns (mean, t, p, coverage; vertices)."""
    results = {}
    for row, (own, numbers) in enumerate(zip(points, values, strict=True)):
        provenance = Provenance(Key(f"{row:02d}", datatype="ieeg"), "a", "", {})
        results[Result({"sensors": sensor_table(sensors(own))}, provenance=provenance)] = numbers
    measure = Measure(
        Label("m"), lambda one: at_channels(np.array(results[one], float, ndmin=1), one.sensors, unit, 1)
    )
    for key, change in (other or {}).items():
        measure = replace(measure, **{key: partial(changed, measure.source, change)})
    cohort = Cohort({one.provenance.key.subject: [one] for one in results}, Notes(), 0)
    design = plain_design(cohort)
    if groups:
        people = pd.DataFrame({"group": list(groups)}, list(cohort.members))
        design = design_of({"between": "group"}, people, list(results), rng)
    return surface_maps(with_surface_maps(Result(), design, [measure], ClusterSettings(**settings)))["m"]


def test_only_cortical_contacts_spread_and_only_in_their_hemisphere():
    rows = [
        sensors([[-2.0, -20, 55]]),
        sensors([STG], "seeg"),
        sensors([STG], "seeg", "Left-Cerebral-White-Matter"),
    ]
    weights = spreading(pd.concat([*rows, sensors([[np.nan] * 3])], ignore_index=True), 10).toarray()
    assert weights.any(axis=0).tolist() == [True, True, False, False] and not weights[10242:].any()
    distances = np.linalg.norm(vertices() - STG, axis=1)
    assert weights[distances.argmin(), 1] > 0.8 and distances[weights[:, 1] > 0].max() < 15


def test_a_participant_counts_once_and_voltage_by_its_size(rng):
    mean, t, p, coverage = mapped(rng, [[STG] * 3, [STG]], [[1, -1, 1], [-3]], "V")
    covered = np.isfinite(coverage)
    assert np.allclose(mean[covered], 2) and set(coverage[covered]) == {2} and np.isnan(mean[~covered]).all()
    assert np.isnan(p).all() and np.isnan(t).all()


def test_five_participants_cannot_reach_significance_and_get_no_p(rng):
    assert np.isnan(mapped(rng, [[STG]] * 5, rng.normal(9, 1, 5))[2]).all()


def test_t_and_p_are_those_of_mnes_cluster_test(rng):
    points = STG + np.outer(np.arange(-2, 3), [0, 12, -4])
    values = rng.normal([1.2, 1, 0, -0.3, 0], 1, (8, 5))
    _, t, p, coverage = mapped(rng, [points] * 8, values)
    weights = spreading(sensors(points), 10).toarray()[covered := coverage == 8]
    their_t, clusters, their_p, _ = mne.stats.permutation_cluster_1samp_test(
        values @ weights.T / weights.sum(axis=1), adjacency=vertex_neighbours()[covered][:, covered].tocoo()
    )
    np.testing.assert_allclose(t[covered], their_t, rtol=1e-4, atol=1e-4)
    assert clusters and [p[covered][own][0] for own in clusters] == pytest.approx(their_p, abs=0.01)


@pytest.mark.parametrize("method", ["mass", "tfce"])
def test_a_difference_between_groups_is_found_where_it_is(rng, method):
    points, groups = np.array([STG, [-45.0, 30, 25]]), "a" * 7 + "b" * 7
    values = rng.normal(5, 1, (14, 2)) + np.outer(np.arange(14) < 7, [4, 0])
    mean, _, p, _ = mapped(rng, points + rng.normal(0, 2, (14, 2, 3)), values, groups=groups, method=method)
    assert (p <= 0.05).any() and np.linalg.norm(vertices()[p <= 0.05] - STG, axis=1).max() < 15
    assert np.median(mean[p <= 0.05]) == pytest.approx(4, abs=1)


@pytest.mark.parametrize("key", ["tested_as", "second_scale"])
@pytest.mark.parametrize("groups", [None, "a" * 6 + "b" * 6])
def test_an_effect_on_the_surface_must_hold_in_the_values_that_are_tested(rng, key, groups):
    values = np.tile(np.linspace(-1, 1, 6), 2) + np.repeat([100, 200], 6)

    def maps(change):
        return mapped(rng, [[STG]] * 12, values, groups=groups, other={key: change}, permutations=199)

    assert np.nanmin(maps(np.log)[2]) <= 0.05 < np.nanmin(maps(lambda data: (data + 50) % 100 - 50)[2])
    mean, _, p, _ = maps(None)
    assert np.isnan(p).all() and np.nanmax(mean) == pytest.approx(-100 if groups else 150)


@pytest.mark.parametrize("groups", [None, "aaaaaabbbbbb"])
def test_the_second_scale_must_have_the_same_sign(rng, groups):
    values = np.tile(np.linspace(-1, 1, 6), 2) + np.repeat([100, 200], 6)
    other = {"second_scale": np.negative}
    assert np.nanmin(mapped(rng, [[STG]] * 12, values, groups=groups, other=other, permutations=199)[2]) == 1


def test_the_demos_gradient_along_the_temporal_lobe_is_in_the_gifti_files(studies):
    root = studies("multisensory")[0]

    def visual(side, part):
        file = output(root) / f"group/ieeg/task-words_hemi-{side}_space-fsaverage5_desc-words_{part}.func.gii"
        image = nib.load(file)
        assert image.meta["AnatomicalStructurePrimary"] == {"L": "CortexLeft", "R": "CortexRight"}[side]
        names = [array.meta["Name"] for array in image.darrays]
        return load_surf_data(file)[:, names.index("visual")].astype(float)

    on_stg = (visual("L", "coverage") >= 5) & (vertex_regions()[:10242] == "superiortemporal")
    assert np.corrcoef(vertices()[:10242][on_stg, 1], visual("L", "mean")[on_stg])[0, 1] < -0.6
    assert np.mean(visual("L", "p")[on_stg] <= 0.05) > 0.8 and np.isnan(visual("R", "mean")).all()
    shares = result(root, "broadband", "group").table("responsive").set_index(["measure", "channel"])["share"]
    assert shares["auditory", "L superiortemporal"] > 0.8 and shares["auditory", "L postcentral"] < 0.2
    assert list(output(root).glob("group/figures/*desc-words_fig-surface*"))


def test_a_comparison_writes_and_draws_its_own_maps(tmp_path, rng):
    for n in range(8):
        stem = write_run(
            tmp_path,
            rng.normal(0, 1e-5 * (1 + n // 4), (2, 3000)),
            100,
            ["A1", "A2"],
            stem=f"sub-{n}_task-t",
            kind="ECOG",
        )
        table = {"name": ["A1", "A2"], "x": -64, "y": [-20, -30], "z": 4}
        write_table(stem.replace("task-t", "space-MNI305_electrodes.tsv"), table)
    write_table(tmp_path / "participants.tsv", {"participant_id": range(8), "group": list("aaaabbbb")})
    analyse(tmp_path)
    analyse(tmp_path, level="group", compare=["group"], no_reports=False)
    assert len(list(output(tmp_path).glob("group/ieeg/task-t_comparison-group_hemi-?_*.func.gii"))) == 8
    assert list(output(tmp_path).glob("group/figures/*comparison-group*fig-surface*"))
