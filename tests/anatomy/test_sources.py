"""Labels from the authors and from the template, unusual frames, and the positions of public studies."""

import runpy
import sys
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_app.anatomy.authors import _parse_label, anatomical_columns
from bids_app.anatomy.contacts import coordinates
from bids_app.anatomy.labels import is_cortex
from bids_app.anatomy.scalp import localize_scalp
from bids_app.anatomy.settings import Localize
from bids_app.anatomy.surface import vertex_regions, vertices
from bids_app.bundled import fsaverage_fif
from bids_app.dataset.electrodes import Electrodes
from bids_app.dataset.selection import Selection
from bids_app.numerics.geometry.transforms import transform, unit_length
from bids_app.results.notes import Notes
from bids_app.simulate.brains import write_brain
from bids_app.simulate.scalp import place
from bids_app.workflow.configuration import parse_configuration
from bids_app.workflow.options import make_options
from bids_app.workflow.planning.participant_level import make_plan
from bids_app.workflow.steps.localization import Localization
from tests.anatomy.test_intracranial import SPECTRUM, implant, localized, template_contacts
from tests.datasets import analyse, notes, output, result


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lh_G&S_cingul-Ant", ("L", "n/a", "G_and_S_cingul-Ant")),
        ("ctx_rh_G_and_S_cingul-Ant", ("R", "n/a", "G_and_S_cingul-Ant")),
        ("ctx-lh-insula", ("L", "insula", "n/a")),
        ("Superior Temporal", ("n/a", "superiortemporal", "n/a")),
        ("Right_Cerebral_White_Matter", ("R", "Right-Cerebral-White-Matter", "Right-Cerebral-White-Matter")),
        ("lh Hippocampus", ("L", "Left-Hippocampus", "Left-Hippocampus")),
        ("Left CA1", ("L", "n/a", "n/a")),
    ],
)
def test_labels_are_read_in_any_spelling(text, expected):
    assert tuple(vars(_parse_label(text)).values()) == expected


def test_anatomical_columns_are_known_by_their_content_or_their_name():
    cells = {
        "label": ["A1", "A2"],
        "x1": ["insula", "n/a"],
        "my_atlas": ["BA 4", "BA 6"],
        "region_soz": ["no", "yes"],
    }
    assert list(anatomical_columns(pd.DataFrame(cells))) == ["x1", "my_atlas"]


def test_the_template_knows_white_matter_and_does_not_stretch_a_nucleus(tmp_path):
    points = {"DA1": [-26, -22, 32], "DB1": [12, -13, -6], "DC1": [13, -18, 8], "DD1": [20, -55, -35]}
    implant(tmp_path, list(points), list(points.values()), "MNI152NLin6Asym")
    contacts = localized(tmp_path)[0]
    assert contacts["desikan"].tolist() == [
        "Left-Cerebral-White-Matter",
        "n/a",
        "Right-Thalamus-Proper",
        "n/a",
    ]
    assert contacts["label_source"].tolist() == ["template", "n/a", "template", "n/a"]


@pytest.mark.parametrize("mirrored", [False, True])
def test_authors_labels_beat_the_templates_and_reveal_a_wrong_frame(tmp_path, rng, mirrored):
    rows = rng.choice(np.flatnonzero(list(map(is_cortex, vertex_regions()[:10242]))), 30)
    labels = [f"ctx-lh-{name}" for name in vertex_regions()[rows]]
    points = vertices()[rows] * [-1 if mirrored else 1, 1, 1]
    implant(tmp_path, [f"D{chr(65 + n % 26)}{n + 1}" for n in range(30)], points, "fsaverage", aparc=labels)
    contacts, told = localized(tmp_path)
    assert contacts["authors_label"].tolist() == labels and set(contacts["label_source"]) == {"authors"}
    assert contacts["desikan"].tolist() == vertex_regions()[rows].tolist()
    assert "Our label is the authors' for" in told and ("suggests a wrong frame" in told) == mirrored


def test_labels_of_no_known_atlas_still_give_the_groups_regions(tmp_path):
    implant(
        tmp_path,
        ["DA1", "DA2", "DB1", "DB2"],
        np.zeros((4, 3)),
        anatomy=["CA1", "CA1", "V1", "V1"],
        hemisphere="L",
    )
    analyse(tmp_path, SPECTRUM)
    analyse(tmp_path, level="group", no_reports=False)
    assert result(tmp_path, "s", "group").channels == ["L CA1", "L V1"]


@pytest.mark.parametrize("frame", ["scanner", "surface"])
def test_a_nested_reconstruction_of_nifti_volumes_in_a_frame_called_freesurfer(tmp_path, rng, frame):
    folder = tmp_path / "derivatives/freesurfer/sub-01/ses-1/sub-01_T1w"
    brain, (names, points) = write_brain(folder, rng), template_contacts()
    native = brain.native(points)
    implant(
        tmp_path, names, transform(brain.to_scanner, native) if frame == "scanner" else native, "FreeSurfer"
    )
    as_mgz, told = localized(tmp_path)
    assert f"taken as {frame} RAS" in told
    assert np.linalg.norm(coordinates(as_mgz, "fsaverage") - points, axis=1).max() < 4
    for file in folder.glob("mri/*.mgz"):
        image = nib.load(file)
        nib.save(nib.Nifti1Image(image.get_fdata(), image.affine), file.with_suffix(".nii.gz"))
        file.unlink()
    pd.testing.assert_frame_equal(localized(tmp_path)[0], as_mgz, atol=0.01)


def test_a_straight_lead_is_a_shaft_only_if_it_enters_the_brain(tmp_path):
    line = np.outer(np.arange(5), [0, 10, 0])
    points = np.vstack([[-62, -20, 30] + line[:, [1, 0, 2]], np.add([-3, -40, 50], line)])
    implant(tmp_path, [f"{lead}{n}" for lead in "AB" for n in range(1, 6)], points, "MNI305")
    contacts, told = localized(tmp_path)
    assert contacts["type"][["A1", "B1"]].tolist() == ["depth", "strip"] and "straight shafts" in told


@pytest.fixture
def study(data, tmp_path, monkeypatch):
    """Gives a public study's first localization, and its notes."""

    def first(name):
        monkeypatch.setattr(sys, "argv", ["", str(data / "studies" / name), str(tmp_path / name), "sparse"])
        runpy.run_path(str(data.parent / "tools" / "fill_study.py"), run_name="__main__")
        options = make_options(bids_dir=tmp_path / name, output_dir=output(tmp_path), level="participant")
        configuration = parse_configuration({})
        own, units = make_plan(options, configuration, Selection()).implants[-1 if name == "ds005670" else 0]
        output(tmp_path).mkdir(parents=True)
        Localization(own, units, options, configuration)()
        found = result(tmp_path, "anatomy", f"sub-{own.key.subject}")
        return found.table("contacts"), notes(found)

    return first


@pytest.mark.parametrize("name", ["ds003848", "ds004457", "ds005398"])
def test_public_labels_give_regions(study, name):
    contacts, _ = study(name)
    labelled = contacts[contacts["label_source"] == "authors"]
    assert len(labelled) > 40 and set(labelled["hemisphere"]) <= {"L", "R"}
    assert ((labelled["desikan"] != "n/a") | (labelled["destrieux"] != "n/a")).all()


def test_public_contacts_on_fsaverage_are_placed_with_a_warning(study):
    contacts, told = study("ds004770")
    assert contacts["fsaverage_x"].notna().all() and "lie on the surface of fsaverage" in told


def test_public_shafts_are_not_moved_to_the_surface(study):
    contacts = study("ds005670")[0].query("type != 'n/a'")
    assert len(contacts) > 140 and set(contacts["type"]) == {"depth"} and contacts["shift"].isna().all()


@pytest.mark.parametrize(
    ("name", "words"),
    [("ds002718", "By the cap's shape it lies along +x"), ("ds003004", ""), ("ds003516", "")],
)
def test_public_caps_come_from_their_own_tables_with_the_nose_in_front(data, study, name, words):
    contacts, told = study(name)
    table = pd.read_csv(min((data / "studies" / name).rglob("*electrodes.tsv")), sep="\t").merge(
        contacts, on="name"
    )
    assert len(table) > 45 and set(table["method"]) == {"frame"} and words in told
    for ours, theirs, sign in ("yx+", "xy-", "zz+"):
        assert float(f"{sign}1") * table[f"fsaverage_{ours}"].corr(table[theirs]) > 0.95


def placed(names, stored, system="Other", hints=""):
    table = Electrodes(Path("e.tsv"), list(names), stored, pd.DataFrame(), system, "mm", hints, {})
    return localize_scalp(names, [table], Localize(), told := Notes())[0], " ".join(
        note.text for note in told
    )


@pytest.mark.parametrize("part", ["whole", "back", "top"])
@pytest.mark.parametrize("on_sphere", [False, True])
@pytest.mark.parametrize(("system", "hints"), [("Other", "EEGLAB"), ("CTF", ""), ("CapTrak", "")])
def test_a_numbered_cap_with_x_forward_lands_at_its_places(part, on_sphere, system, hints):
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    true = np.array([place(name) for name in names])
    true = true[{"whole": slice(None), "back": true[:, 1] < -20, "top": true[:, 2] > 40}[part]]
    head = transform(
        mne.transforms.invert_transform(mne.read_trans(fsaverage_fif("trans")))["trans"], true / 1000
    )
    head = unit_length(head - [0, 0.012, 0.045]) if on_sphere else head
    found, told = placed([f"E{n}" for n in range(len(true))], head[:, [1, 0, 2]] * [1, -1, 1], system, hints)
    assert np.median(np.linalg.norm(found - true, axis=1)) < 12
    assert ("it lies along +x" in told) == (system == "CapTrak")


def test_a_few_standard_names_overrule_a_declared_frame():
    true = np.array([place(name) for name in ("Fz", "Oz", "C3", "P4", "F8", "T7", "PO7", "Cz")])
    stored = unit_length(true - [0, -18, 2]) * [-1, -1, 1]
    found, told = placed(["Fz", "Oz", *(f"X{n}" for n in range(6))], stored, "CapTrak")
    assert np.linalg.norm(found - true, axis=1).mean() < 20 and "By the cap's names it lies along -y" in told
