"""Each rule of the comparison notices a change, and lets the change that it allows pass."""

import json
import shutil
from pathlib import Path

import h5py
import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from tests.compatibility.comparing import compare_folders
from tests.compatibility.reading import read_json, read_table
from tests.compatibility.tolerances import Draws, compare_p, compare_without_unit

RELEASED = Path(__file__).parents[1] / "derivatives" / "format1"
STEM = "sub-01/eeg/sub-01_task-t_desc-"


def edit_table(change):
    def edit(prefix):
        file = Path(f"{prefix}erp_summary.tsv")
        change(read_table(file)).to_csv(file, sep="\t", index=False, na_rep="n/a")

    return edit


def edit_curves(change):
    def edit(prefix):
        curves = mne.read_evokeds(f"{prefix}erp_ave.fif")
        change(curves)
        mne.write_evokeds(f"{prefix}erp_ave.fif", curves, overwrite=True)

    return edit


def edit_record(change):
    def edit(prefix):
        file = Path(f"{prefix}erp_provenance.json")
        record = read_json(file)
        change(record)
        file.write_text(json.dumps(record))

    return edit


def raise_a_curve(share):
    def change(curves):
        curves[0].data += share * np.abs(curves[0].data).max()

    return edit_curves(change)


def move_a_channel(curves):
    for curve in curves:
        curve.info["chs"][0]["loc"][:3] *= 10


def shift_a_map(prefix):
    with h5py.File(f"{prefix}tf_tfr.h5", "r+") as file:
        file["mnepython/idx_3/idx_1/key_data"][0, 0, 0] += 10


def add_an_array(prefix):
    with h5py.File(f"{prefix}erp_arrays.h5", "r+") as file:
        file["clusters/0"] = np.arange(3)


def reword_the_notes(record):
    for note in record["Notes"]:
        note.update(text="In other words.", code="other", facts={})
    record["Notes"].append({"text": "One more.", "count": 3})


CHANGES = {
    "file": lambda prefix: Path(f"{prefix}erp_design.tsv").unlink(),
    "p": edit_table(lambda rows: rows.assign(p=rows["p"] / 2)),
    "se": edit_table(lambda rows: rows.drop(columns="se")),
    "rows": edit_table(lambda rows: rows.iloc[1:]),
    "columns": edit_table(lambda rows: rows.iloc[:, ::-1]),
    "standard": raise_a_curve(2e-3),
    "channel positions": edit_curves(move_a_channel),
    "target": shift_a_map,
    "/Parameters/analysis/folds": edit_record(
        lambda record: record["Parameters"]["analysis"].update(folds=9)
    ),
    "/Method": edit_record(lambda record: record.pop("Method")),
    "/FormatVersion": edit_record(lambda record: record.update(FormatVersion=0)),
}
ALLOWED = {
    "a file": lambda prefix: Path(f"{prefix}erp_more.tsv").write_text("a\n1\n"),
    "a column": edit_table(lambda rows: rows.assign(more=1)),
    "a kind of row": edit_table(lambda rows: pd.concat([rows, rows.assign(term="more")])),
    "an array": add_an_array,
    "a curve within the tolerance": raise_a_curve(5e-4),
    "a later format": edit_record(lambda record: record.update(FormatVersion=2, Revision=9, More=1)),
    "other notes": edit_record(reword_the_notes),
}


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "copy")


def changed_parts(old, new):
    return {difference.part for difference in compare_folders(old, new)}


@pytest.mark.parametrize("part", CHANGES)
def test_a_change_is_found(copy, part):
    CHANGES[part](copy / STEM)
    assert changed_parts(RELEASED, copy) == {part}


@pytest.mark.parametrize("change", ALLOWED)
def test_an_addition_or_a_small_change_is_no_difference(copy, change):
    ALLOWED[change](copy / STEM)
    assert changed_parts(RELEASED, copy) == set()


def test_a_row_of_hertz_does_not_hide_a_row_of_power():
    spectrum = np.array([[0, 50], [1e-12, 1e-14]])
    assert compare_without_unit(spectrum, spectrum * [[1], [1.01]])
    assert not compare_without_unit(spectrum, spectrum * [[1, 1], [1, 1.01]])


def test_a_few_phases_may_round_to_the_next_byte():
    phases = np.zeros(10_000, np.uint8)
    for count, value, differs in [(5, 255, False), (5, 2, True), (50, 1, True)]:
        changed = phases.copy()
        changed[:count] = value
        assert bool(compare_without_unit(phases, changed)) == differs


def test_a_parametric_p_is_compared_by_its_statistic():
    assert not compare_p([1e-20, 0.04], [1.05e-20, 0.04], None)
    assert compare_p([1e-20, 0.04], [1e-20, 0.042], None)
    assert compare_p([1e-20, 0.04], [1e-20, np.nan], None)


@pytest.mark.parametrize("count", [99, 1000, 9999])
def test_honest_permutation_p_values_agree_over_many_comparisons(count):
    rng = np.random.default_rng(0)
    exact = 10 ** rng.uniform(-4, 0, 5000)
    old, new = (1 + rng.binomial(count, exact, (2, len(exact)))) / (1 + count)
    assert not compare_p(old, new, Draws(count, are_redrawn=True))


def test_more_draws_or_the_same_draws_allow_less():
    assert not compare_p([0.05], [0.08], Draws(1000, are_redrawn=True))
    assert compare_p([0.05], [0.08], Draws(9999, are_redrawn=True))
    assert compare_p([0.05], [0.055], Draws(1000, are_redrawn=False))
    assert not compare_p([0.05], [0.051], Draws(1000, are_redrawn=False))


class Results:
    """Writes two versions of a small result, each as tables by suffix and arrays by name."""

    def __init__(self, folder):
        self.folder = folder
        self.record = {
            "Entities": {"subject": ""},
            "Method": "deconvolution",
            "Sources": [f"bids::sub-{label}" for label in range(20)],
            "Parameters": {"analysis": {"flips": 1000, "rotations": 199, "clusters": {"permutations": 1000}}},
            "Details": {"tested": ["face"]},
        }

    def compare(self, old, new):
        for version, content in (("old", old), ("new", new)):
            shutil.rmtree(self.folder / version, ignore_errors=True)
            (self.folder / version).mkdir()
            self._write(self.folder / version, content)
        return changed_parts(self.folder / "old", self.folder / "new")

    def _write(self, folder, content):
        (folder / "task-t_desc-a_provenance.json").write_text(json.dumps(self.record))
        content = content | {"sensors": pd.DataFrame({"channel": ["Fz", "Cz", "Oz"]})}
        with h5py.File(folder / "task-t_desc-a_arrays.h5", "w") as arrays:
            for name, values in content.items():
                if isinstance(values, pd.DataFrame):
                    values.to_csv(folder / f"task-t_desc-a_{name}.tsv", sep="\t", index=False, na_rep="n/a")
                elif name.endswith(".gii"):
                    array = nib.gifti.GiftiDataArray(np.float32(values), meta={"Name": "face"})
                    file = folder / f"task-t_hemi-L_space-fsaverage5_desc-a_{name}"
                    nib.save(nib.GiftiImage(darrays=[array]), file)
                else:
                    arrays[name] = values


@pytest.fixture
def results(tmp_path):
    return Results(tmp_path)


def clusters(p, masses=(90.0, 40.0), significant=None):
    """Return a cluster at Fz and one at Oz, with the mask that their p-values imply unless one is given."""
    rows = pd.DataFrame({"measure": "face", "mass": masses, "p": p, "channels": ["Fz", "Oz"]})
    if significant is None:
        significant = [p[0] <= 0.05, False, p[1] <= 0.05]
    return {"clusters": rows, "significant/0": np.reshape(significant, (3, 1, 1))}


def listing(masses, p):
    return {"clusters": pd.DataFrame({"measure": "face", "mass": masses, "p": p, "channels": "Fz"})}


def test_a_clusters_p_may_move_within_its_sampling_error(results):
    assert results.compare(clusters([0.001, 0.3]), clusters([0.004, 0.34])) == set()
    assert results.compare(clusters([0.001, 0.3]), clusters([0.001, 0.5])) == {"p"}
    assert results.compare(clusters([0.001, 0.04]), clusters([0.04, 0.001])) == {"p"}


def test_a_clusters_mass_and_place_may_not_move(results):
    old = clusters([0.001, 0.3])
    assert results.compare(old, clusters([0.001, 0.3], masses=(90.05, 40.0))) == set()
    assert results.compare(old, clusters([0.001, 0.3], masses=(90.0, 41.0))) == {"mass"}
    assert "mass" in results.compare(old, old | {"clusters": old["clusters"].assign(channels="Cz")})


@pytest.mark.parametrize(
    "without_draws",
    [{"Entities": {"subject": "01"}}, {"Sources": [f"bids::sub-{label}" for label in range(8)]}],
    ids=["a participant", "a small group"],
)
def test_a_p_whose_draws_are_the_same_has_no_sampling_error(results, without_draws):
    results.record |= without_draws
    assert results.compare(clusters([0.001, 0.3]), clusters([0.001, 0.32])) == {"p"}


def test_a_mask_changes_only_with_a_cluster_that_crosses_the_level(results):
    old = clusters([0.001, 0.045])
    assert results.compare(old, clusters([0.001, 0.06])) == set()
    assert results.compare(clusters([0.001, 0.06]), old) == set()
    assert results.compare(old, clusters([0.001, 0.3])) == {"p"}
    for p, mask in [(0.045, [True, False, False]), (0.06, [True, False, True]), (0.06, [False] * 3)]:
        assert results.compare(old, clusters([0.001, p], significant=mask)) == {"significant/0"}


def test_clusters_may_change_places_in_their_table(results):
    assert results.compare(listing([9.0, 5.0], [0.3, 0.31]), listing([5.0, 9.0], [0.29, 0.3])) == set()


def test_only_a_full_list_may_be_cut_off_elsewhere_and_only_at_its_end(results):
    masses, p = np.arange(40.0, 20, -1), np.linspace(0.01, 0.6, 20)
    old = listing(masses, p)
    assert results.compare(old, listing([*masses[:-1], 70], [*p[:-1], 0.59])) == set()
    assert "mass" in results.compare(old, listing([*masses[:-1], 70], [*p[:-1], 0.2]))
    assert results.compare(old, listing([70, *masses[1:]], p)) == {"mass"}
    assert results.compare(old, listing(masses[:-1], p[:-1])) == {"mass"}


def test_what_is_averaged_over_clusters_changes_only_with_them(results):
    results.record["Method"] = "sensitivity"
    old = clusters([0.001, 0.045]) | {"people/power": [1.0, 2.0]}
    assert results.compare(old, clusters([0.001, 0.06]) | {"people/power": [1.5, 2.0]}) == set()
    assert results.compare(old, clusters([0.001, 0.04]) | {"people/power": [1.5, 2.0]}) == {"people/power"}


def test_the_mask_of_tfce_follows_its_map_of_p(results):
    def tfce(p, significant):
        return {"p/0": np.array(p), "significant/0": np.array(significant)}

    old = tfce([0.001, 0.045], [True, True])
    assert results.compare(old, tfce([0.002, 0.06], [True, False])) == set()
    assert results.compare(old, tfce([0.002, 0.06], [False, False])) == {"significant/0"}
    assert results.compare(old, tfce([0.002, 0.3], [True, False])) == {"p/0"}


def test_each_part_of_a_surface_map_has_its_own_rule(results):
    def surface(mean, p):
        return {"surface/0": np.array([[mean], [3.0], [p], [12]]), "mean.func.gii": [mean], "p.func.gii": [p]}

    assert results.compare(surface(1e-6, 0.3), surface(1e-6, 0.34)) == set()
    assert results.compare(surface(1e-6, 0.3), surface(1e-6, 0.6)) == {"surface/0: p", "face"}
    assert results.compare(surface(1e-6, 0.3), surface(2e-6, 0.3)) == {"surface/0: mean", "face"}


@pytest.mark.parametrize(
    ("method", "test", "variant", "is_redrawn"),
    [
        ("tracking", "accuracy", "calibrated", True),
        ("tracking", "accuracy", "published", False),
        ("tracking", "decoding", "calibrated", False),
        ("sensitivity", "power_frequency", "calibrated", True),
        ("sensitivity", "power_around_peak", "calibrated", False),
        ("phase-opposition", "phase_region", "calibrated", False),
    ],
)
def test_only_the_tests_that_the_group_draws_have_a_sampling_error(
    results, method, test, variant, is_redrawn
):
    def tests(p):
        return {"tests": pd.DataFrame({"test": [test], "variant": variant, "p": p, "n": 20})}

    results.record["Method"] = method
    part = f"{test}, {variant}: p"
    assert results.compare(tests(0.2), tests(0.22)) == (set() if is_redrawn else {part})
    assert results.compare(tests(0.2), tests(0.6)) == {part}


def test_one_tests_statistic_does_not_hide_anothers(results):
    def tests(statistic):
        return {"tests": pd.DataFrame({"test": ["ranks", "mean"], "statistic": [5000.5, statistic]})}

    assert results.compare(tests(2.0), tests(2.001)) == set()
    assert results.compare(tests(2.0), tests(2.1)) == {"statistic"}
