"""The sidecars and tables of 14 public datasets, with noise for their signals."""

import subprocess
import sys

import numpy as np
import pytest

import bids_app
from bids_app.anatomy.contacts import coordinates
from bids_app.dataset.validation import validate
from tests.datasets import analyse, notes

PLACED = [
    "ds003374",
    "ds004100",
    "ds004408",
    "ds004752",
    "ds005059",
    "ds005574",
    "eeg_ds000117",
    "eeg_matchingpennies",
    "eeg_rishikesh",
    "ieeg_motorMiller2007",
]
UNPLACED = {
    "ds003688": "FreeSurfer",
    "ds003844": "zero",
    "ds004473": "FreeSurfer",
    "ieeg_visual": "FreeSurfer",
}


@pytest.mark.parametrize("name", [*PLACED, *UNPLACED])
def test_a_public_layout_runs_at_both_levels_with_no_configuration(data, tmp_path, name):
    root, out = tmp_path / "bids", tmp_path / "out"
    subprocess.run(
        [sys.executable, data.parent / "tools" / "fill_signals.py", data / "layouts" / name, root], check=True
    )
    first = min(path.name for path in root.glob("sub-*"))
    for level in ("participant", "group"):
        analyse(root, level=level, out=out, participant_label=first, no_reports=level == "participant")
    assert [finding for finding in validate(out) if finding.severity == "error"] == []
    assert "Spectrum and alpha peak" in (out / "group.html").read_text()
    for record in out.glob("sub-*/**/*anatomy_provenance.json"):
        found = bids_app.load(record)
        positions = coordinates(found.table("contacts"), "fsaverage")
        if name in UNPLACED:
            assert np.isnan(positions).all() and UNPLACED[name] in notes(found)
        else:
            assert np.isfinite(positions).mean() > 0.6 and 20 < np.nanmax(np.abs(positions)) < 125
