"""One recording under two names."""

import numpy as np
import pytest
from scipy import signal

from bids_app.dataset.formats.base import Stretch
from bids_app.group.copies import matching_runs
from bids_app.preprocess.landmarks import find_landmarks
from bids_app.preprocess.timeline import Segment, Timeline
from bids_app.simulate.signals import add_responses, bump, pink_noise
from tests.datasets import UNTOUCHED, analyse, write_run, write_table

NAMES = ["Fz", "Cz", "Pz", "Oz", "C3", "C4"]
CONFIG = f'{UNTOUCHED}[analysis.psd]\nmethod = "spectrum"\n'


def noise(seed, seconds=60, rate=200):
    return 1e-5 * pink_noise(np.random.default_rng(seed), (6, seconds * rate))


def landmarks(volts, rate=200, names=NAMES):
    n = volts.shape[1]
    timeline = Timeline(rate, (Segment(0, Stretch(0, n, 0.0), rate, slice(0, n)),))
    return find_landmarks(volts.astype(np.float32), names[: len(volts)], timeline)


COPIES = {
    "scaled and inverted": lambda volts: landmarks(-10 * volts),
    "rounded": lambda volts: landmarks(np.round(volts, 7)),
    "cropped": lambda volts: landmarks(volts[:, 3217:7001]),
    "resampled": lambda volts: landmarks(signal.resample_poly(volts, 5, 8, axis=1)[:, 33:], 125),
    "re-referenced": lambda volts: landmarks(volts - volts.mean(axis=0)),
    "reordered": lambda volts: landmarks(volts[::-1], names=NAMES[::-1]),
    "renamed": lambda volts: landmarks(volts, names=list("abcdef")),
}


@pytest.mark.parametrize("change", COPIES)
def test_a_changed_copy_is_found(change):
    assert list(matching_runs([landmarks(noise(0)), landmarks(noise(1)), COPIES[change](noise(0))])) == [
        (0, 2)
    ]


@pytest.mark.parametrize("shared", ["responses", "continuous stimulus", "stimulus channel", "rhythm"])
def test_people_who_share_a_stimulus_are_no_copies(shared):
    everybody = []
    for seed in range(6):
        volts, weights = noise(seed), np.arange(6)[:, None] ** 2
        if shared == "responses":
            responses = np.zeros((1, volts.shape[1]))
            add_responses(responses, 200, np.arange(1, 58, 0.7), 1e-3 * bump(np.arange(80) / 200, 0.1, 0.02))
            volts += weights * responses
        elif shared == "continuous stimulus":
            volts += np.arange(6)[:, None] * 3 * noise(99)[0]
        elif shared == "stimulus channel":
            volts[0] = 1000 * noise(99)[0]
        else:
            volts += 1e-3 * weights * np.sin(2 * np.pi * 12 * np.arange(volts.shape[1]) / 200)
        everybody.append(landmarks(volts))
    assert not list(matching_runs(everybody))


def test_one_copy_is_found_among_a_thousand_runs():
    rng, template = np.random.default_rng(0), landmarks(noise(0))
    everybody = [
        np.column_stack([template[:, :3], rng.integers(2**16, size=(len(template), 8))]) for _ in range(1000)
    ]
    everybody[700], everybody[12] = template, COPIES["cropped"](noise(0))
    assert list(matching_runs(everybody)) == [(12, 700)]


def copies_in(outcome):
    return [note.text for note in outcome.notes if note.code.startswith("group.same-recording")]


def test_a_copied_file_is_named_in_the_mean_and_in_a_comparison(tmp_path):
    for label, seed in enumerate([0, 1, 2, 1]):
        write_run(tmp_path, noise(seed, 10), 200, stem=f"sub-{label}_task-t", events={"onset": [1, 2]})
    write_table(tmp_path / "participants.tsv", {"participant_id": range(4), "group": list("aabb")})
    analyse(tmp_path, f'{CONFIG}[comparison.group]\nbetween = "group"\n')
    outcomes = [outcome for outcome in analyse(tmp_path, level="group") if outcome.name == "psd"]
    assert len(outcomes) == 2
    for outcome in outcomes:
        (text,) = copies_in(outcome)
        assert "sub-1, sub-3" in text


def test_a_cropped_copy_under_another_task_of_a_patient_is_named(tmp_path):
    names = [f"G{number}" for number in range(1, 7)]
    runs = {
        "sub-1_task-a": noise(0, 30),
        "sub-1_task-b": 2 * noise(0, 30)[:, 777:],
        "sub-2_task-a": noise(1, 30),
    }
    for stem, volts in runs.items():
        write_run(tmp_path, volts, 200, names, stem=stem, kind="ECOG")
    analyse(tmp_path, CONFIG)
    outcomes = [outcome for outcome in analyse(tmp_path, level="group") if outcome.name == "psd"]
    assert len(outcomes) == 2
    for outcome in outcomes:
        (text,) = copies_in(outcome)
        assert "sub-1_task-a_ieeg, sub-1_task-b_ieeg" in text
