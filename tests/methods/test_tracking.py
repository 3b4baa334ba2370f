import gzip
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from bids_app.simulate.signals import add_responses, band_noise, pink_noise
from tests.datasets import UNTOUCHED, analyse, notes, result, write_run

TRACKING = '[analysis.trf]\nmethod = "tracking"\n'


def test_planted_latencies_come_back_within_one_sample(studies):
    root, truth = studies("tracking")
    found = result(root, "speech", "group")
    for row in truth.itertuples():
        curve = found.curves[f"envelope:{row.condition}"]
        near = np.abs(curve.times - row.latency) < 0.04
        latency = curve.times[near][
            np.argmax(np.sign(row.height) * curve.data[found.channels.index("Cz"), near])
        ]
        assert abs(latency - row.latency) <= 1 / 64


def test_only_the_congruent_face_strengthens_tracking_and_attention_is_decoded(studies):
    found = result(studies("tracking")[0], "speech", "group")
    measures = set(found.table("clusters").query("p <= 0.05")["measure"])
    assert {"envelope:face", "accuracy:face", "coherence:face"} <= measures
    assert not any("wrongface" in name for name in measures)
    contrasts = found.table("tests").query("variant == 'calibrated' and condition == 'face'")
    assert set(contrasts["test"]) == {"accuracy_contrast", "coherence_contrast"}
    assert (contrasts["estimate"] > 0).all()
    assert (contrasts["p"] < 0.05).all()
    accuracy = found.table("decoding").groupby("window")["accuracy"].mean()
    assert found.details["repeats"] == "across" and 0.6 < accuracy[1] < accuracy[10] and accuracy[10] > 0.9


def test_the_forward_transform_looks_like_the_forward_kernel(studies):
    found = result(studies("tracking")[0], "speech", "group")
    pattern, kernel = (
        found.curves[name].data.ravel() for name in ("envelope (forward transform)", "envelope:AVa")
    )
    assert np.corrcoef(pattern, kernel)[0, 1] > 0.8


def with_stim(root, rng, seconds=40, start=-1.0, feature=None, stem="sub-01_task-t", events=None):
    """Fz follows a 200 Hz `_stim` column by 0.125 s."""
    stimulus = band_noise(rng, (200 * (seconds + 2),), 200, 0.5, 20) if feature is None else feature
    times = np.arange(64 * seconds) / 64
    volts = 1e-6 * pink_noise(rng, (2, len(times)))
    volts[0] += 1e-6 * np.interp(times - 0.125, start + np.arange(len(stimulus)) / 200, stimulus)
    if events:
        add_responses(volts[1], 64, np.array(events["onset"]) + 0.25, np.array([8e-6]))
    stem = write_run(root, volts, 64, events=events, stem=stem)
    Path(f"{stem}_stim.tsv.gz").write_bytes(
        gzip.compress("".join(f"{value:.5f}\t{rng.random():.3f}\n" for value in stimulus).encode())
    )
    Path(f"{stem}_stim.json").write_text(
        json.dumps({"SamplingFrequency": 200, "StartTime": start, "Columns": ["envelope", "pitch"]})
    )


def latency(curve, channel):
    return curve.times[curve.data[channel].argmax()]


@pytest.mark.parametrize("keys", ["", "banded = true\n", 'penalty = "smooth"\n'])
def test_stim_columns_and_impulses_have_their_own_kernels(tmp_path, rng, keys):
    with_stim(
        tmp_path, rng, events={"onset": np.unique(rng.integers(64, 38 * 64, 90)) / 64, "trial_type": "word"}
    )
    analyse(
        tmp_path,
        UNTOUCHED
        + TRACKING
        + keys
        + 'features = ["envelope", "pitch", "words"]\nimpulses = { words = { trial_type = "word" } }\n',
    )
    found = result(tmp_path, "trf")
    assert latency(found.curves["envelope"], 0) == 0.125 and latency(found.curves["words"], 1) == 0.25
    assert (found.table("summary")["r"] > 0.5).all() and (found.table("summary")["p_corrected"] < 0.02).all()
    assert len(found.details["lambda"]) == (3 if "banded" in keys else 1)


def test_repeats_fold_over_time_and_give_coherence(tmp_path, rng):
    feature = band_noise(rng, (200 * 22,), 200, 0.5, 20)
    for run in range(4):
        with_stim(tmp_path, rng, 20, feature=(1 + run) * feature, stem=f"sub-01_task-t_run-{run}")
    analyse(tmp_path, TRACKING, no_reports=False)
    found = result(tmp_path, "trf")
    assert found.details["folds"] == "time" and set(found.table("trials")["stimulus"]) == {1}
    coherence = found.table("coherence").groupby("channel")["coherence"].mean()
    assert coherence["Fz"] > 0.3 and abs(coherence["Cz"]) < 0.05


def test_what_cannot_be_computed_as_asked_is_named(tmp_path, rng):
    with_stim(tmp_path, rng, 30)
    analyse(tmp_path, TRACKING + "coherence_frequencies = [4, 40]\ncontrasts.all = { all = 2 }")
    assert "above 4 Hz are too near Nyquist" in notes(result(tmp_path, "trf"))
    assert "name of a condition" in str(analyse(tmp_path, level="group", failing=True))


@pytest.mark.parametrize(("runs", "seconds", "heard"), [(1, 60, 30), (4, 6, 8)])
def test_folds_follow_the_usable_part_of_a_stimulus(tmp_path, rng, runs, seconds, heard):
    feature = band_noise(rng, (200 * heard,), 200, 0.5, 20)
    for run in range(runs):
        with_stim(tmp_path, rng, seconds, feature=feature, stem=f"sub-01_task-t_run-{run}")
    analyse(tmp_path, UNTOUCHED + TRACKING)
    assert result(tmp_path, "trf").table("summary")["r"][0] > 0.5


def with_sounds(root, rng, extension="wav", rate=16_000, channels=1, duration=4.0):
    (root / "stimuli").mkdir(exist_ok=True)
    volts = 2e-7 * pink_noise(rng, (2, 64 * 32))
    onsets = 1 + 5.0 * np.arange(6)
    for number, onset in enumerate(onsets):
        loudness = np.exp(band_noise(rng, (4 * rate,), rate, 1, 7))
        soundfile.write(
            root / "stimuli" / f"{number}.{extension}",
            0.01 * loudness[:, None] * rng.standard_normal((4 * rate, channels)),
            rate,
        )
        add_responses(
            volts[0],
            64,
            [onset + 0.125],
            1e-6 * (np.interp(np.arange(256) / 64, np.arange(4 * rate) / rate, loudness) ** 0.3 - 1),
        )
    write_run(
        root,
        volts,
        64,
        events={"onset": onsets, "duration": duration, "stim_file": [f"{n}.{extension}" for n in range(6)]},
    )


@pytest.mark.parametrize(
    ("extension", "rate", "channels"),
    [("wav", 8000, 1), ("flac", 44_100, 2), ("ogg", 22_050, 1), ("mp3", 32_000, 2)],
)
def test_any_sound_file_gives_an_envelope(tmp_path, rng, extension, rate, channels):
    with_sounds(tmp_path, rng, extension, rate, channels)
    analyse(tmp_path, analysis="tracking")
    found = result(tmp_path, "tracking")
    assert latency(found.curves["envelope"], 0) == 0.125 and found.details["folds"] == "stimulus"
    assert ("only the lowest 6" in notes(found)) == (rate == 8000)


def test_bands_and_onsets_are_features_and_a_wrong_duration_is_reported(tmp_path, rng):
    with_sounds(tmp_path, rng, duration=3.0)
    analyse(tmp_path, TRACKING + 'features = ["onsets", "bands"]\n')
    found = result(tmp_path, "trf")
    assert found.details["features"] == [
        "onsets",
        *(f"band{i}" for i in range(1, 8)),
    ]
    assert "disagree in 6 trials" in notes(found)


@pytest.mark.parametrize(
    ("damage", "code"), [(Path.unlink, 66), (lambda path: path.write_text("not a sound"), 65)]
)
def test_absent_or_unreadable_audio_is_named(tmp_path, rng, damage, code):
    with_sounds(tmp_path, rng)
    damage(tmp_path / "stimuli" / "3.wav")
    if code == 66:
        assert analyse(tmp_path, analysis="tracking", failing=True)[1].status == "skipped"
    outcome = analyse(tmp_path, TRACKING, failing=True)[1]
    assert outcome.exit_code == code and "3.wav" in outcome.reason


@pytest.mark.parametrize("name", ["../../outside.wav", "{}/outside.wav", "link.wav"])
def test_a_stim_file_that_leaves_the_dataset_is_refused(tmp_path, rng, name):
    root = tmp_path / "bids"
    root.mkdir()
    with_sounds(root, rng)
    (root / "stimuli" / "link.wav").symlink_to((root / "stimuli" / "0.wav").rename(tmp_path / "outside.wav"))
    events = next(root.rglob("*_events.tsv"))
    events.write_text(events.read_text().replace("0.wav", name.format(tmp_path)))
    assert "outside the dataset" in analyse(root, TRACKING, failing=True)[1].reason


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"feature": np.ones(8400)}, "'envelope' is constant"), ({"seconds": 4}, "too short")],
)
def test_what_cannot_be_tracked_gets_a_message(tmp_path, rng, keys, message):
    with_stim(tmp_path, rng, **keys)
    assert message in analyse(tmp_path, TRACKING, failing=True)[1].reason
    assert not list(tmp_path.rglob("*trf_summary.tsv"))
