"""A method in a separate package, with axes of its own, gets storage, tests, comparisons and figures."""

import html
import os
import subprocess
import sys

import numpy as np
import pytest

import bids_app
from bids_app.methods import Analysis, Axis, Label, LabelledArray, Measure, Method, Result
from bids_app.simulate.signals import add_responses, pink_noise
from tests.datasets import UNTOUCHED, analyse, command, notes, oddball, output, result, write_run, write_table
from tests.manual import DOCS, blocks
from tests.methods.plugins import installed

PAGE = DOCS / "writing-a-method.md"
LABELS = [f"{index:02d}" for index in range(1, 15)]
PATIENTS = LABELS[:7]


def page(root, owner="group"):
    return html.unescape((output(root) / f"{owner}.html").read_text(encoding="utf-8"))


def group_result(root, pattern):
    (record,) = (output(root) / "group" / "eeg").glob(f"task-t_{pattern}_provenance.json")
    return bids_app.load(record)


def write_groups(root):
    groups = ["patient" if label in PATIENTS else "control" for label in LABELS]
    write_table(root / "participants.tsv", {"participant_id": [f"sub-{x}" for x in LABELS], "group": groups})


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Targets start a 10 Hz rhythm at Pz, which is stronger in patients. Two people have another rate."""
    root, package = tmp_path_factory.mktemp("study"), tmp_path_factory.mktemp("package")
    for seed, label in enumerate(LABELS):
        rng, rate = np.random.default_rng(seed), 200 if seed in (3, 9) else 100
        volts, onsets = 2e-6 * pink_noise(rng, (4, 50 * rate)), np.arange(2, 48, 1.5)
        rhythm = (4e-6 if label in PATIENTS else 1.5e-6) * np.sin(
            2 * np.pi * 10 * np.arange(0, 0.5, 1 / rate)
        )
        add_responses(volts[2:3], rate, onsets, rhythm)
        write_run(
            root, volts, rate, events={"onset": onsets, "trial_type": "target"}, stem=f"sub-{label}_task-t"
        )
    write_groups(root)
    project, configuration = blocks(PAGE, "toml")
    (package / "unbraid_rhythm.py").write_text(blocks(PAGE, "python")[0])
    (package / "pyproject.toml").write_text(project)
    (root / "plan.toml").write_text(UNTOUCHED + configuration)

    site = tmp_path_factory.mktemp("site")
    install = ["install", "--no-index", "--no-build-isolation", "--target", site, package]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    options = ["--config-file", root / "plan.toml", "--skip-bids-validation", "--nprocs", "1"]
    runs = [["participant", "--no-reports"], ["participant", "--participant-label", "01"]]
    for run in [*runs, ["group", "--compare", "group"]]:
        done = command(root, output(root), *run, *options, env=os.environ | {"PYTHONPATH": str(site)})
        assert done.returncode == 0, done.stderr
    return root


def test_its_array_is_stored_with_its_axis_and_opens_without_the_package(study):
    change = result(study, "rhythm").labelled[Label("change")].to_xarray()
    assert change.dims == ("channel", "lag") and change.lag.attrs["units"] == "s" and change.n == 31
    assert change.sel(channel="Pz").idxmin().item() == pytest.approx(0.05)
    assert result(study, "rhythm").table("retention")["kept"].tolist() == [31]
    assert (output(study) / "sub-01/figures/sub-01_task-t_desc-rhythm_fig-arrays1_eeg.svg").exists()


def test_the_group_aligns_the_axis_and_tests_clusters_along_it(study):
    found = group_result(study, "desc-rhythm")
    mean = found.by_name()["change"].to_xarray()
    each = [result(study, "rhythm", f"sub-{label}").by_name()["change"].to_xarray() for label in LABELS]
    np.testing.assert_allclose(mean, np.mean([one.interp(lag=mean.lag) for one in each], axis=0), atol=1e-6)
    assert found.by_name()["change (se)"].n == 14

    trough = found.table("clusters").query("p < 0.01 and sign < 0 and lag_min < 0.05 < lag_max")
    assert trough["channels"].str.startswith("Pz").tolist() == [True]
    assert "change: the correlation is negative at Pz, lag 0.0" in page(study)
    assert "Lag (s)" in (output(study) / "group/figures/task-t_desc-rhythm_fig-arrays1_eeg.svg").read_text()


def test_a_comparison_finds_the_groups_difference_along_the_axis(study):
    found = group_result(study, "comparison-group_desc-rhythm")
    arrays = found.by_name()
    first, second = (arrays[f"change [{level}]"].data for level in found.details["groups"])
    np.testing.assert_allclose(arrays["change (difference)"].data, first - second, atol=1e-6)
    best = found.table("clusters").iloc[0]
    assert best.p <= 0.05 and best.channels.startswith("Pz")
    assert "change: the effect of group" in page(study) and "spans lag" in page(study)
    (figure,) = (output(study) / "group" / "figures").glob("*comparison-group*levels1*")
    assert "Lag (s)" in figure.read_text()


def test_the_manuals_further_example_adds_a_note_a_table_and_a_sentence(tmp_path):
    oddball(tmp_path, seconds=20)
    source = "".join(blocks(PAGE, "python"))
    with installed(tmp_path / "code", "further", {"rhythm": "further:METHOD"}, source):
        analyse(tmp_path, UNTOUCHED + blocks(PAGE, "toml")[1], no_reports=False)
        analyse(tmp_path, level="group")
    n = result(tmp_path, "rhythm").table("trials")["n"].item()
    assert f"Only {n} trials could be used" in page(tmp_path, "sub-01")
    assert "Rhythms show as a peak" in page(tmp_path, "sub-01")


def made_up(job, settings):
    """Scores around 0.5, raised in patients for two linked bands in one square of time × time."""
    channels = job.epochs({}, (0, 0.1)).axis("channel")
    bands = Axis("band", ["low", "middle", "high"], links=np.eye(3, k=1, dtype=bool))
    times = np.linspace(0, 0.5, 6)
    scores = job.rng.normal(0.5, 0.02, (4, 3, 6, 6))
    scores[1, :2, 2:4, 2:4] += 0.3 * (job.task_data.unit.key.subject in PATIENTS) + 0.1
    arrays = {
        "score": LabelledArray(
            scores, (channels, bands, Axis("train", times, "s"), Axis("test", times, "s")), "1"
        ),
        "by band": LabelledArray(scores[1, :, 2, 2], (bands,), "1"),
        "uneven": LabelledArray(scores[:, 0, 2, :3], (channels, Axis("time", [0, 0.1, 0.4], "s")), "1"),
        "by channel": LabelledArray(scores[:, 0, 2, 2], (channels,), "1"),
        "overall": LabelledArray(scores[1, 0, 2, 2], (), "1"),
    }
    return Result(labelled={Label(name): array for name, array in arrays.items()})


def above_chance(cohort, settings):
    return [Measure(label, null=0.5) for label in cohort.first.labelled]


SCORES = Method("Scores", Analysis, made_up, above_chance)


def test_arrays_of_any_axes_are_stored_tested_compared_and_drawn(tmp_path, tmp_path_factory):
    for seed, label in enumerate(LABELS):
        oddball(tmp_path, seed, f"sub-{label}_task-t", seconds=10)
    write_groups(tmp_path)
    with installed(tmp_path_factory.mktemp("packages"), "scores", {"scores": f"{__name__}:SCORES"}):
        analyse(tmp_path, UNTOUCHED + '[analysis.scores]\nmethod = "scores"\n')
        analyse(tmp_path, level="group", no_reports=False, compare="group")
    assert result(tmp_path, "scores").curves["uneven"].times.tolist() == [0, 0.1, 0.4]
    for pattern in ("desc-scores", "comparison-group_desc-scores"):
        best = group_result(tmp_path, pattern).table("clusters").groupby("measure").first()
        assert (best.loc[["score", "by band", "uneven"], "p"] <= 0.05).all()
        assert best.loc["score", "channels"].startswith("Cz") and best.loc["score", "points"] >= 8
        assert set(best.loc["by band", "band_points"].split(",")) == {"low", "middle"}
    text = page(tmp_path)
    assert "score is above 0.5 at Cz, band low, middle, train 0.2 to 0.3 s, test 0.2 to 0.3 s" in text
    assert (
        "overall is above 0.5, +0.75" in text
        and "spans band low, middle, and" in text
        and "incomplete" not in text
    )


MISTAKES = """
import numpy as np
import pandas as pd
from bids_app.methods import *

def one(job, data=np.zeros(4), *more):
    return LabelledArray(data, (job.epochs({{}}, (0, 0.1)).axes[0], *more), "1")

def table(**columns):
    return Table(pd.DataFrame({{"a": [1]}}), "A table.", columns)

METHOD = Method("Mistaken", Analysis, lambda job, settings: {})
"""


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ("None", "must return a Result, not NoneType"),
        ("Result(labelled={'x': one(job)})", "'x' must be a Label"),
        ("Result({Label('x'): one(job)})", "Arrays go into Result(labelled=...)"),
        ("Result({'mine': table()})", "a description of its column 'a'"),
        ("Result({'band_power': table(a='A.')})", "letters and digits"),
        ("Result({'clusters': table(a='A.')})", "that is not ours"),
        ("Result(labelled={Label('x'): one(job, np.ones(4) * 1j)})", "'x' is complex"),
        ("one(job, np.zeros((4, 2)), Axis('time', [100, 200], 'ms'))", "must have the unit 's'"),
        ("one(job, np.zeros((4, 2)), Axis('pair', [('a', 'b'), ('a', 'c')]))", "one number or one name"),
        ("Result(labelled={Label('x'): one(job, np.zeros((4, 2)), Axis('lag', [2, 1]))})", "must increase"),
        ("Result(labelled={Label(str(i)): one(job).select('channel', [i]) for i in (0, 1)})", "every other"),
        ("job.notes.add('hello')", "takes a Code"),
        ("[][0]", ".py, line 12 (IndexError"),
    ],
)
def test_an_authors_mistake_is_named_and_not_blamed_on_unbraid(tmp_path, tmp_path_factory, returned, message):
    oddball(tmp_path, seconds=6)
    package = f"mistaken_{tmp_path_factory.mktemp('m').name}"
    with installed(tmp_path / "code", package, {"mistaken": f"{package}:METHOD"}, MISTAKES.format(returned)):
        outcome = analyse(tmp_path, UNTOUCHED + '[analysis.a]\nmethod = "mistaken"\n', failing=True)[-1]
    assert message in outcome.reason and "Please report it" not in outcome.reason


def two_conditions(job, settings):
    labelled = {}
    for name in ("standard", "target"):
        epochs = job.epochs({"trial_type": (name,)}, (0, 0.3)).select("channel", [1, 2])
        labelled[Label(name)] = epochs.mean_within("trial", (0, np.inf))
    return Result(labelled=labelled)


TWO = Method("Two conditions", Analysis, two_conditions, lambda cohort, settings: [Measure(Label("typo"))])


def test_every_condition_is_counted_at_some_channels_and_a_measure_that_nobody_has_is_named(tmp_path):
    oddball(tmp_path, seconds=20)
    with installed(tmp_path / "code", "two", {"two": f"{__name__}:TWO"}):
        analyse(tmp_path, UNTOUCHED + '[analysis.two]\nmethod = "two"\n')
        analyse(tmp_path, level="group")
    found = result(tmp_path, "two")
    assert found.channels == ["Cz", "Pz"] and found.curves["target"].select("channel", "Pz").dims == ("time",)
    assert found.table("retention")["kept"].tolist() == [curve.n for curve in found.curves.values()]
    assert "any of the method's measures: typo" in notes(result(tmp_path, "two", "group"))
