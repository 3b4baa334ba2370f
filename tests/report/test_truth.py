"""Whatever is planted and however it is named, a report says what the files hold."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bids_app.methods import Analysis, Label, Method, Result
from bids_app.results.labelled import at_channels
from bids_app.simulate.signals import add_responses, bump, pink_noise
from tests.datasets import UNTOUCHED, analyse, oddball, output, write_run, write_table
from tests.methods.plugins import installed
from tests.report.truth import check_report

CHANNELS = ["Fz", "Cz", "Oz", "C3"]
NAMES = ["face", "face (average)", "face (se)", "face (ppc)", "face [a]", "face (difference)", "a@b", "<b>"]
TIMES, FREQUENCIES = np.arange(-4, 16) / 20, np.array([4.0, 6, 10, 16, 24, 40])
PLANTED = {}

names = st.lists(st.sampled_from(NAMES), min_size=2, max_size=3, unique=True)
signs, places = st.sampled_from([-1, 1]), st.integers(0, 3)


without_pictures = patch("bids_app.report.page.to_svg", lambda figure: b"")
responses = st.tuples(
    places, signs, st.floats(0.05, 0.5), st.floats(0.015, 0.12), st.sampled_from([0, 9, 22])
)
"""A channel, a sign, a latency and a width in s, and the frequency of a burst or 0 for a wave."""


@settings(max_examples=8)
@given(names, st.lists(responses, max_size=5), st.integers(0, 99))
@example(["face", "face (average)"], [(0, 1, 0.3, 0.12, 0), (2, 1, 0.08, 0.015, 0), (3, -1, 0.4, 0.1, 9)], 0)
def test_a_participants_report_agrees_with_the_files(tmp_path_factory, conditions, planted, seed):
    root, rng, rate = tmp_path_factory.mktemp("study"), np.random.default_rng(seed), 100
    onsets = 2 + np.cumsum(rng.uniform(1.2, 1.8, 75)).round(2)
    kinds = rng.permutation(len(onsets)) % len(conditions)
    volts, times = 3e-6 * pink_noise(rng, (4, 145 * rate)), np.arange(0, 0.8, 1 / rate)
    for index, (channel, sign, latency, width, hertz) in enumerate(planted):
        response = sign * 8e-6 * bump(times, latency, width) * np.cos(2 * np.pi * hertz * times)
        add_responses(volts[channel : channel + 1], rate, onsets[kinds == index // 3], response)
    write_run(root, volts, rate, CHANNELS, {"onset": onsets, "trial_type": np.array(conditions)[kinds]})
    terms = "".join(f'terms."{name}".events.trial_type = "{name}"\n' for name in conditions)
    maps = 'method = "timefrequency"\ncondition = "trial_type"\nfrequencies = [6, 9, 14, 22]'
    analyses = f'[analysis.erp]\nmethod = "deconvolution"\n{terms}[analysis.tf]\n{maps}\nwindow = [-0.2, 0.8]'
    with without_pictures:
        analyse(root, UNTOUCHED + analyses, no_reports=False)
    assert check_report(output(root), "sub-01")


@pytest.mark.parametrize("owner", ["sub-01", "group"])
@pytest.mark.parametrize("study", ["multisensory", "phase", "reaction", "sensitivity", "tracking"])
def test_the_findings_and_the_explorer_of_every_method_agree_with_the_files(studies, study, owner):
    checked = check_report(output(studies(study)[0]), owner, every_sentence=False)
    assert checked or owner != "group"


def planted_arrays(job, settings):
    sensors, subject = job.epochs({}, (0, 0.1)).axes[0].sensors, int(job.task_data.unit.key.subject)
    labelled = {}
    for index, (name, axes) in enumerate(PLANTED["arrays"]):
        data = job.rng.normal(size=(4, len(FREQUENCIES), len(TIMES)))
        for channel, sign, start, length, size in PLANTED["patches"][index::2]:
            data[channel, start % 4 : start % 4 + 2, start : start + length] += (
                sign * size * (1 + subject % 2)
            )
        if axes == "curve":
            array = at_channels(1e-6 * data[:, 1], sensors, "V", 30, times=TIMES)
        elif axes == "spectrum":
            array = at_channels(data[..., 5], sensors, "dB", 30, frequencies=FREQUENCIES)
        else:
            array = at_channels(data, sensors, "%", 30, frequencies=FREQUENCIES, times=TIMES)
        labelled[Label(name)] = array
    return Result(labelled=labelled)


METHOD = Method("Planted", Analysis, planted_arrays)


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    root, labels = tmp_path_factory.mktemp("people"), [f"sub-{index:02d}" for index in range(12)]
    for label in labels:
        oddball(root, 0, f"{label}_task-t", seconds=6, names=CHANNELS)
    write_table(root / "participants.tsv", {"participant_id": labels, "group": ["a", "b"] * 6})
    with installed(tmp_path_factory.mktemp("packages"), "planted", {"planted": f"{__name__}:METHOD"}):
        yield root


patches = st.tuples(places, signs, st.integers(0, 17), st.integers(1, 12), st.floats(0.5, 6))
"""A channel, a sign, the first time and the number of times, and a size in standard deviations."""
MANY = [
    (channel, (-1) ** start, start, 2, 6.0)
    for channel in range(4)
    for start in (0, 0, 5, 5, 9, 9, 13, 13, 17, 17)
]


@settings(max_examples=10)
@given(
    names, st.permutations(["curve", "map", "spectrum"]), st.lists(patches, max_size=10), st.integers(0, 99)
)
@example(["face", "face (se)"], ["curve", "map"], MANY, 0)
def test_a_groups_report_agrees_with_the_files(people, tmp_path_factory, terms, axes, planted, seed):
    PLANTED.update(arrays=list(zip(terms, axes, strict=False)), patches=planted)
    out = tmp_path_factory.mktemp("out")
    analyse(people, f'seed = {seed}\n{UNTOUCHED}[analysis.made]\nmethod = "planted"\n', out=out)
    with without_pictures:
        analyse(people, level="group", out=out, no_reports=False, compare="group")
    assert check_report(out, "group")
