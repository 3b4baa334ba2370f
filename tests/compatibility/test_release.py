"""A quick version of `make compatibility`: on simulated studies, every stored number is the release's."""

import subprocess

import pytest

from tests.compatibility.comparing import compare_folders
from tests.compatibility.corrections import unexplained
from tests.compatibility.release import export_release, run_python
from tests.datasets import analyse, notes, oddball, output, result

BOTH_LEVELS = """
import sys, bids_app
for level in ("participant", "group"):
    options = {"nprocs": 1, "skip_bids_validation": True, "no_reports": True, "config_file": sys.argv[3]}
    bids_app.run(*sys.argv[1:3], level, **options)
"""
GENERAL_METHODS = """
[analysis.erp]
method = "deconvolution"
window = [-0.1, 0.6]
terms.standard.events.trial_type = "standard"
terms.target = { events.trial_type = "target", formula = "1 + center(loudness)", effects.loudness = [1.5] }
contrasts.oddball = { target = 1, standard = -0.5 }
[analysis.alpha]
method = "deconvolution"
signal = [8, 13]
ridge = "cv"
window = [0, 0.3]
[analysis.tf]
method = "timefrequency"
condition = "trial_type"
frequencies = [4, 8, 16]
contrasts.oddball = { target = 1, standard = -1 }
[analysis.spectrum]
method = "spectrum"
min_channels = 1
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    try:
        return export_release(tmp_path_factory.mktemp("release") / "code")
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("The release's commit is not here; this needs a clone with its history.")


def changes(release, root, folder):
    config = folder.with_suffix(".toml")
    config.write_text((root / "code" / "unbraid.toml").read_text().replace("warp = false", ""))
    run_python(release, "-c", BOTH_LEVELS, str(root), str(folder), str(config))
    assert any(folder.glob("group/*/*_summary.tsv"))
    return list(map(str, unexplained(compare_folders(folder, output(root)))))


@pytest.mark.parametrize("name", ["sensitivity", "tracking", "phase", "multisensory"])
def test_a_study_gives_the_releases_results(release, studies, tmp_path, name):
    assert changes(release, studies(name)[0], tmp_path / "released") == []


def test_the_general_methods_give_the_releases_results(release, tmp_path):
    for seed, who in enumerate(["1_ses-a", "1_ses-b", *(f"{label}_ses-a" for label in range(2, 7))]):
        oddball(
            tmp_path / "bids", seed, f"sub-{who}_task-t", seconds=40 + seed, rate=125 if seed == 3 else 100
        )
    for level in ("participant", "group"):
        analyse(tmp_path / "bids", GENERAL_METHODS, level)
    assert changes(release, tmp_path / "bids", tmp_path / "released") == []
    assert_upgrades(tmp_path / "bids", tmp_path / "released")


def assert_upgrades(root, stored):
    """The release's results join, alone or among new ones, and a new participant level redoes them."""

    def group_tests(**options):
        assert {o.status for o in analyse(root, level="group", out=stored, **options)} == {"complete"}
        found = result(root, "tf", "group", stored)
        assert found.maps["oddball"].n == 6
        return found.details.get("untestable", {}), notes(found)

    untestable, _ = group_tests(analysis="tf", no_reports=False)
    assert list(untestable) == ["standard", "target", "oddball", "oddball (ppc)"]
    page = (stored / "group.html").read_text()
    assert "No test of standard, target, oddball, oddball (ppc): it needs a new participant level" in page
    assert "An earlier unbraid wrote this result" in page and "standard is strongest" not in page

    outcomes = analyse(root, out=stored, analysis="tf", participant_label=["1", "2"])
    assert {outcome.status for outcome in outcomes if outcome.name == "tf"} == {"complete"}
    assert "need a new participant level: sub-3, sub-4, sub-5, sub-6." in group_tests(analysis="tf")[1]
    analyse(root, out=stored, analysis="tf")
    assert group_tests(analysis="tf")[0] == {}
