"""A method that declares one measure, and has no group or report code, gets all of the group level."""

import numpy as np
import pytest

from bids_app.anatomy.sensors import sensor_table
from bids_app.group.measures import Measure
from bids_app.methods.method import Method
from bids_app.methods.settings import Analysis
from bids_app.preprocess.settings import Defaults
from bids_app.results.result import Curve, Result
from tests.datasets import UNTOUCHED, analyse, oddball, output, result
from tests.methods.plugins import installed

LABELS = [f"{index:02d}" for index in range(1, 9)]
CONFIGURATION = UNTOUCHED + '[analysis.toy]\nmethod = "toy"\n'


def median_of_the_targets(job, settings):
    signal = job.voltage(Defaults())
    targets = job.events.select({"trial_type": ("target",)})
    lags = signal.timeline.lags((0, 0.5))
    trials = signal.data[:, signal.timeline.locate(targets.run, targets.onset).index(lags)]
    curve = Curve(np.median(trials, axis=1), np.array(lags) / signal.rate, len(targets), signal.unit)
    return Result({"sensors": sensor_table(signal.sensors)}, {"median": curve})


TOY = Method("Median response", Analysis, median_of_the_targets, lambda cohort, settings: [Measure("median")])


@pytest.fixture
def study(tmp_path, tmp_path_factory):
    for seed, label in enumerate(LABELS):
        oddball(tmp_path, seed, f"sub-{label}_task-t", seconds=30)
    with installed(tmp_path_factory.mktemp("packages"), "toy", {"toy": f"{__name__}:TOY"}):
        analyse(tmp_path, CONFIGURATION)
        yield tmp_path


def test_it_gets_averages_cluster_tests_and_a_report_section(study):
    analyse(study, level="group", no_reports=False)
    found = result(study, "toy", "group")
    each = [result(study, "toy", f"sub-{label}").curves["median"].data for label in LABELS]
    np.testing.assert_allclose(found.curves["median"].data, np.mean(each, axis=0), atol=1e-11)
    assert found.curves["median (se)"].n == 8

    best = found.table("clusters").iloc[0]
    assert best.p < 0.01 and best.sign == 1 and best.tmin < 0.3 < best.tmax

    page = (output(study) / "group.html").read_text(encoding="utf-8")
    assert "toy: Median response" in page and "median: the response is positive at" in page
    assert "cluster-based sign flipping" in page
    assert [file.name for file in (output(study) / "group" / "figures").glob("*toy*")] == [
        "task-t_desc-toy_fig-curves_eeg.svg"
    ]
