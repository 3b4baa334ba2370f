"""A shaft is told from a strip by all that is known of the implant."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bids_app.anatomy.lead_evidence import ImplantHints, read_hints
from bids_app.anatomy.leads import find_leads
from bids_app.dataset.electrodes import without_positions
from bids_app.results import Notes
from tests.datasets import analyse, result, write_run, write_table

STEPS = np.arange(8)[:, None]
SHALLOW = STEPS * [5.0, 0, 0] + [0, 0, -2]
"""A straight lead just under the outline of a brain, which is the plane z = 0."""
SHAFTS = {"A": STEPS * [0, 0, -5.0] + [0, 30, 0], "B": STEPS * [0, 0, -5.0] + [0, 60, 0]}
STRIP = STEPS * [10.0, 0, 0] + np.sin(STEPS / 2) * [0, 4, 0] + [0, -40, 0]


def kinds_of(leads, channel_kinds, hints=None, notes=None):
    names = [f"{lead}{number + 1}" for lead, points in leads.items() for number in range(len(points))]
    electrodes = replace(without_positions(Path("e.tsv"), names), positions=np.vstack(list(leads.values())))
    channels = {name: channel_kinds.get(name[0], "ieeg") for name in names}
    notes = Notes() if notes is None else notes
    found = find_leads(electrodes, electrodes.positions, channels, lambda points: points[:, 2], notes, hints)
    return {lead.name: lead.kind for lead in found}


@pytest.mark.parametrize(
    ("others", "hints", "kind"),
    [
        ({}, None, "strip"),
        (SHAFTS, None, "depth"),
        ({}, ImplantHints(acquisition="depth"), "depth"),
        ({}, ImplantHints(counted="depth"), "depth"),
        ({}, ImplantHints(groups="O: 1x8 depth electrode"), "depth"),
        (SHAFTS, ImplantHints(groups="depth;A[1x8];B[1x8];strip;O[1x8]"), "strip"),
    ],
)
def test_a_shallow_lead_that_is_typed_as_ecog_needs_further_evidence(others, hints, kind):
    assert kinds_of({"O": SHALLOW} | others, dict.fromkeys("OAB", "ecog"), hints)["O"] == kind


@pytest.mark.parametrize("types", [{}, dict.fromkeys("SAB", "ecog"), {"S": "ecog", "A": "seeg", "B": "seeg"}])
def test_a_strip_among_shafts_stays_a_strip(types):
    hints = ImplantHints("depth", "depth", "DIXI")
    assert kinds_of({"S": STRIP} | SHAFTS, types, hints) == {"S": "strip", "A": "depth", "B": "depth"}


def test_a_dataset_that_tells_the_kinds_apart_is_believed():
    types = {"O": "ecog", "A": "seeg", "B": "seeg"}
    assert kinds_of({"O": SHALLOW} | SHAFTS, types, ImplantHints("depth"))["O"] == "strip"


@pytest.mark.parametrize(("points", "n_notes"), [(STRIP, 1), (SHALLOW * [0.6, 1, 1], 0)])
def test_a_shallow_depth_lead_is_doubted_unless_it_is_too_fine_for_a_strip(points, n_notes):
    notes = Notes()
    assert kinds_of({"O": points}, {"O": "seeg"}, notes=notes) == {"O": "depth"}
    assert len(list(notes)) == n_notes


def test_hints_that_disagree_between_runs_count_for_nothing():
    names = ["sub-1_acq-seeg_ieeg.edf", "sub-1_acq-ecog_ieeg.edf"]
    counts = [{"SEEGChannelCount": 8, "ECOGChannelCount": 0}, {"SEEGChannelCount": 0, "ECOGChannelCount": 8}]
    assert read_hints(names, counts) == ImplantHints()
    assert read_hints(names[:1], counts[:1]) == ImplantHints("depth", "depth")
    assert read_hints([], [{"SEEGChannelCount": "many", "iEEGElectrodeGroups": None}]) == ImplantHints()


@pytest.mark.parametrize(("acquisition", "kind"), [("seeg", "depth"), ("clinical", "strip")])
def test_the_acquisition_decides_on_a_lead_under_the_frontal_lobe(tmp_path, rng, acquisition, kind):
    names = [f"OF{number}" for number in range(1, 7)]
    stem = f"sub-01_task-t_acq-{acquisition}"
    write_run(tmp_path, rng.normal(0, 1e-5, (6, 2000)), 100, names, stem=stem, kind="ECOG")
    table = {"name": names, "x": -10 - 5 * np.arange(6), "y": 42, "z": -20 + np.arange(6)}
    write_table(tmp_path / "sub-01/ieeg/sub-01_space-MNI305_electrodes.tsv", table)
    analyse(tmp_path, '[analysis.psd]\nmethod = "spectrum"\n')
    assert set(result(tmp_path, "anatomy").table("contacts")["type"]) == {kind}
