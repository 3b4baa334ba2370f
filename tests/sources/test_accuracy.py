"""Sources are found where they were simulated, and where they are known to lie."""

import numpy as np
import pytest

import bids_app
from benchmarks.sources import measure, simulate
from tests.datasets import analyse, result

OCCIPITAL = {"cuneus", "lateraloccipital", "lingual", "pericalcarine"}


def test_dipoles_of_another_head_peak_in_their_own_or_an_adjacent_region():
    rng = np.random.default_rng(35)
    shares = measure(simulate(4000, rng), rng).set_index(["measure", "channels"])["own or adjacent %"]
    assert shares["power", 64] >= 90
    assert shares["power", 64] > shares["power", 32] > shares["power", 19] > 75
    # One signed signal cannot see a dipole that lies across its region's axis.
    assert shares["signed", 64] > 73


@pytest.mark.parametrize("participant", ["001", "003"])
def test_closing_the_eyes_raises_alpha_most_in_occipital_cortex(data, tmp_path, participant):
    (tmp_path / "plan.toml").write_text('[analysis.psd]\nmethod = "spectrum"\nspace = "sources"')
    options = {"participant_label": participant, "task_label": ["eyesopen", "eyesclosed"]}
    analyse(
        data / "recordings" / "motor_fists",
        out=tmp_path / "out",
        config_file=tmp_path / "plan.toml",
        **options,
    )
    alpha = {}
    for state in ("open", "closed"):
        (record,) = (tmp_path / "out").rglob(f"*eyes{state}_desc-psd_provenance.json")
        alpha[state] = bids_app.load(record).table("summary").set_index("channel")["alpha"]
    rise = 10 * np.log10(alpha["closed"] / alpha["open"])
    assert rise.idxmax()[2:] in OCCIPITAL
    assert alpha["closed"].idxmax()[2:] in OCCIPITAL
    assert rise[["L lateraloccipital", "R lateraloccipital"]].min() > 10


def test_moving_a_fist_lowers_mu_and_beta_most_in_the_opposite_motor_cortex(data, tmp_path):
    plan = '[analysis.tf]\nmethod = "timefrequency"\nspace = "sources"\nwindow = [-0.5, 3.5]\nflips = 0'
    (tmp_path / "plan.toml").write_text(plan)
    options = {"participant_label": "001", "task_label": "fist", "config_file": tmp_path / "plan.toml"}
    analyse(data / "recordings" / "motor_fists", out=tmp_path / "out", **options)
    maps = result(None, "tf", "sub-001", tmp_path / "out").maps
    for fist, side in {"left": "R", "right": "L"}.items():
        moving = maps[fist].to_xarray().sel(frequency=slice(8, 28), time=slice(0.5, 3.5))
        assert moving.mean(["frequency", "time"]).to_series().idxmin() == f"{side} precentral"
