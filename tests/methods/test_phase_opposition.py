import numpy as np
import pytest

from bids_app.simulate.signals import add_responses, bump, pink_noise
from tests.datasets import analyse, notes, output, result, write_run

SMALL = """
[analysis.pos]
method = "phase-opposition"
events = { trial_type = "go" }
outcome = "heard"
shuffles = 199
frequencies = [4, 6, 8]
step = 0.05
"""


def test_the_planted_effect_is_found_at_its_channel_frequency_and_time(studies):
    root, truth = studies("phase")
    found = result(root, "percept", "group")
    best = found.table("summary").query("variant == 'calibrated'").nlargest(1, "z").iloc[0]
    assert best.channel in ("PO4", "P4", "O2")
    assert best.p < 0.01
    assert abs(best.peak_frequency - 5) <= 1
    assert abs(best.peak_time + 0.3) < 0.06
    assert set(found.table("clusters").query("p <= 0.05")["measure"]) == {
        "phase",
        "phase_region",
        "phase_population",
    }
    tests = found.table("tests").query("variant == 'calibrated' and p <= 0.05")
    assert set(tests["test"]) == {"phase_region", "rate_congruence"}
    assert abs(np.exp(1j * truth["phase"]).mean()) < 0.7
    assert abs(found.table("rates")["rate"].mean() - 0.5) > 0.05


def test_the_bad_channel_and_the_blinks_are_removed(studies):
    root, truth = studies("phase")
    for row in truth.itertuples():
        removed = result(root, "percept", row.participant).table("cleaning")
        assert removed["name"][removed["what"] != "time"].tolist() == ["eye", row.bad_channel]


def write_trials(root, label, outcomes, kind="EEG", rate=100):
    """The first outcome has a slow wave before the event and, in iEEG, more broadband power after it."""
    rng = np.random.default_rng(int(label))
    onsets = 3 + 2.0 * np.arange(len(outcomes))
    first = np.array(outcomes) == "b"
    gain = np.ones((3, int(onsets[-1] + 3) * rate))
    times = np.arange(0, 0.5, 1 / rate)
    add_responses(gain[0], rate, onsets[first], bump(times, 0.25, 0.08) * (kind != "EEG"))
    volts = 1e-5 * pink_noise(rng, gain.shape) + 1e-5 * gain * rng.standard_normal(gain.shape)
    add_responses(
        volts, rate, onsets[first] - 0.5, 3e-5 * bump(times, 0.25, 0.1) * np.cos(2 * np.pi * 6 * times)
    )
    events = {
        "onset": [*onsets, *onsets - 0.6],
        "trial_type": ["go"] * len(onsets) + ["start"] * len(onsets),
        "heard": [*outcomes, *["n/a"] * len(onsets)],
    }
    write_run(
        root,
        volts,
        rate,
        ["A1", "B1", "C1"] if kind != "EEG" else None,
        events,
        stem=f"sub-{label}_task-t",
        kind=kind,
    )


def test_contacts_combine_and_broadband_differs_by_outcome(tmp_path):
    for label in ("01", "02"):
        write_trials(tmp_path, label, ["b", "v", "v"] * 20, "ECOG", 500)
    analyse(
        tmp_path,
        SMALL + 'baseline_event = { trial_type = "start" }\nchannels = ["A1", "B1"]\n',
        no_reports=False,
        participant_label="01",
    )
    analyse(tmp_path)
    analyse(tmp_path, level="group", no_reports=False)
    for owner, channel in (("sub-01", "A1"), ("group", "unlocalized")):
        found = result(tmp_path, "pos", owner)
        clusters = found.table("clusters").query("p <= 0.05").drop_duplicates("measure").set_index("measure")
        assert clusters["channels"]["broadband"] == channel
        assert clusters["tmin"]["broadband"] < 0.25 < clusters["tmax"]["broadband"]
        assert clusters["sign"]["power"] == 1
    rises = result(tmp_path, "pos").table("tests").query("test == 'power_rise' and p <= 0.05")
    assert set(rises["condition"]) == {"b"}
    assert "Power rises" in (output(tmp_path) / "sub-01.html").read_text()


@pytest.mark.parametrize(
    ("outcomes", "reason"),
    [
        (["b"] * 30, "has 1: b"),
        (["b", "v", "d"] * 10, "has 3"),
        (["b"] * 27 + ["v"] * 3, "too few usable trials of the outcome 'v'"),
    ],
)
def test_unusable_outcomes_leave_that_participant_out(tmp_path, outcomes, reason):
    write_trials(tmp_path, "01", ["b", "v"] * 15)
    write_trials(tmp_path, "02", outcomes)
    assert reason in analyse(tmp_path, SMALL)[-1].reason
    analyse(tmp_path, level="group")
    found = result(tmp_path, "pos", "group")
    assert found.details["participants"] == ["01"] and "sub-02" in notes(found) and reason in notes(found)


def test_the_shuffles_follow_the_seed(tmp_path):
    write_trials(tmp_path, "01", ["b", "v"] * 15)
    maps = []
    for seed in (1, 1, 2):
        analyse(tmp_path, SMALL, random_seed=seed, overwrite=True)
        maps.append(result(tmp_path, "pos").maps["phase"].data)
    assert np.array_equal(maps[0], maps[1]) and not np.array_equal(maps[0], maps[2])
