"""What `decoding` decodes: overlap removed, broadband power, a band, and the eyes."""

from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

import bids_app
from benchmarks.calibration.noise import Simulated
from benchmarks.calibration.running import Person, _AlreadyCleaned, settings_of
from bids_app.errors import Unsupported, UsageError
from bids_app.methods.decoding import eyes, overlap
from bids_app.methods.decoding.bands import read_band
from bids_app.methods.decoding.features import read_features
from bids_app.methods.job import Job
from bids_app.preprocess.gaps import Gaps
from bids_app.results import Label, Notes
from bids_app.results.confounds import CAUSES
from bids_app.results.notes import codes_of
from bids_app.simulate.scalp import Cap, place
from bids_app.simulate.signals import add_responses, band_noise, bump, pink_noise
from tests import datasets

RATE, SECONDS = 100, 150
TIMES = np.arange(RATE) / RATE
TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
PRESS = 'remove = { press = { trial_type = "press" } }\n'


def design(rng):
    """Return the stimuli's onsets, their reaction times, and which are slow."""
    onsets = np.round(1 + np.cumsum(rng.uniform(1.4, 2.0, 80)), 2)
    times = np.round(0.25 + rng.gamma(4, 0.05, 80), 2)
    return onsets, times, times > np.median(times)


def rows_of(onsets, times, is_slow, **others):
    speed = np.where(is_slow, "slow", "fast")
    parts = [pd.DataFrame({"onset": onsets, "trial_type": "stimulus", "speed": speed, "rt": times})]
    for name, at in others.items():
        parts.append(pd.DataFrame({"onset": at, "trial_type": name}))
    return pd.concat(parts).sort_values("onset", ignore_index=True)


def write_person(root, rng, label="01", real=0.0, gaze=0.0, names=("C3", "Cz", "C4", "Pz")):
    """Write someone whose presses vary in size, with a real difference and one in the first channel."""
    onsets, times, is_slow = design(rng)
    volts = 3e-6 * pink_noise(rng, (len(names), SECONDS * RATE))
    add_responses(volts, RATE, onsets, 5e-6 * bump(TIMES, 0.3, 0.08))
    press = 1e-5 * rng.normal(size=(len(names), 1)) * bump(TIMES, 0.4, 0.07)
    for onset in onsets + times:
        add_responses(volts, RATE, np.array([onset]), rng.lognormal(0, 0.3) * press, -0.4)
    add_responses(volts[-1:], RATE, onsets[is_slow], real * bump(TIMES, 0.14, 0.03))
    add_responses(volts[:1], RATE, onsets[is_slow], gaze * bump(TIMES, 0.14, 0.03))
    rows = rows_of(onsets, times, is_slow, press=onsets + times)
    return datasets.write_run(root, volts, RATE, names, rows, stem=f"sub-{label}_task-t")


def analysis(name, keys="", outcome="speed", permutations=0):
    return (
        f'[analysis.{name}]\nmethod = "decoding"\nevents = {{ trial_type = "stimulus" }}\n'
        f'outcome = "{outcome}"\npermutations = {permutations}\n{keys}\n'
    )


def score(root, name, owner="sub-01"):
    return datasets.result(root, name, owner).table("summary")["score"].item()


def codes(result):
    return [note.code for note in result.provenance.notes]


def read(cleaned, rows, reader=read_features, **keys):
    """Return the features of a signal that is already cleaned, and the codes of the notes."""
    settings = settings_of("decoding", events={"trial_type": "stimulus"}, outcome="speed", **keys)
    job = Job(_AlreadyCleaned(Person(cleaned, rows)), settings.preprocess, Notes(), np.random.default_rng(0))
    conditions = {name: job.events.matching({"speed": (name,)}) for name in ("fast", "slow")}
    return reader(job, settings, conditions), [note.code for note in job.notes]


@pytest.fixture
def noise(rng):
    return Simulated(RATE, SECONDS)(rng, 1, 3)[0]


def test_a_difference_in_reaction_time_alone_falls_to_chance(tmp_path, rng):
    owners = [f"sub-{number:02d}" for number in range(12)]
    for owner in owners:
        write_person(tmp_path, rng, owner[4:])
    config = analysis("kept", "remove = {}") + analysis("planned") + analysis("number", PRESS, "rt")
    datasets.analyse(tmp_path, config)
    means = {}
    for name in ("kept", "planned", "number"):
        means[name] = np.mean([score(tmp_path, name, owner) for owner in owners])
    assert means["kept"] > 0.9
    assert means["planned"] == pytest.approx(0.5, abs=0.07)
    assert means["number"] == pytest.approx(0, abs=0.12)
    assert datasets.result(tmp_path, "planned").details["removed"] == ["press"]


def test_a_real_difference_survives_and_the_saved_trials_lack_the_press(tmp_path, rng):
    write_person(tmp_path, rng, real=1.5e-5)
    datasets.analyse(tmp_path, analysis("kept", "remove = {}") + analysis("removed", PRESS), save=["trials"])
    scores = datasets.result(tmp_path, "removed").table("scores")
    assert scores["score"].max() > 0.9
    assert scores["time"][scores["score"].idxmax()] == pytest.approx(0.14, abs=0.05)
    late = {}
    for name in ("kept", "removed"):
        (file,) = datasets.output(tmp_path).rglob(f"*desc-{name}_epo.fif")
        epochs = mne.read_epochs(file, verbose=False).crop(0.3)
        late[name] = np.std(epochs["slow"].get_data().mean(axis=0) - epochs["fast"].get_data().mean(axis=0))
    assert late["removed"] < 0.4 * late["kept"]


def test_the_result_goes_stale_when_the_plans_terms_change(tmp_path, rng):
    write_person(tmp_path, rng, "02")
    config = analysis("planned") + analysis("named", PRESS)
    datasets.analyse(tmp_path, config)
    before = {name: datasets.result(tmp_path, name, "sub-02").provenance for name in ("planned", "named")}
    file = f"{write_person(tmp_path, rng, '01')}_events.tsv"
    rows = pd.read_csv(file, sep="\t")
    tones = pd.DataFrame({"onset": np.sort(rng.uniform(2, 140, 70)), "duration": 0, "trial_type": "tone"})
    datasets.write_table(file, pd.concat([rows, tones]).sort_values("onset"))
    datasets.analyse(tmp_path, config)
    after = {name: datasets.result(tmp_path, name, "sub-02").provenance for name in before}
    assert after["planned"].fingerprint != before["planned"].fingerprint
    assert after["named"].fingerprint == before["named"].fingerprint


def test_held_out_time_has_no_say_in_the_training_trials_and_a_gap_in_none(rng, noise):
    onsets, times, is_slow = design(rng)
    rows, is_training = rows_of(onsets, times, is_slow, press=onsets + times), np.arange(80) < 60
    gap = round(onsets[10] * RATE) + np.array([[-20, 90]])
    keys = {"remove": {"press": {"trial_type": "press"}}, "rate": RATE}
    keys["preprocess"] = {"highpass": False, "lowpass": False}
    changed = noise.data.copy()
    changed[:, round((onsets[60] - 0.2) * RATE) :] *= 50
    changed[1, slice(*gap[0])] = 1.0
    folds = []
    for data in (noise.data, changed):
        features, _ = read(replace(noise, data=data, gaps=Gaps({1: gap})), rows, **keys)
        folds.append(features.of_fold(is_training))
    assert len(folds[0]) == 80
    np.testing.assert_allclose(folds[0][is_training], folds[1][is_training], atol=1e-10)
    np.testing.assert_allclose(folds[1][10, 1], folds[1][is_training, 1].mean(axis=0), atol=1e-10)


@pytest.mark.parametrize(
    ("lags", "code"),
    [
        (lambda times, is_slow: np.full(80, 0.5), "fixed-lag"),
        (lambda times, is_slow: np.where(is_slow, 0.5, 0.3), "lag-tells-class"),
        (lambda times, is_slow: np.where(is_slow, times, np.nan), "only-in-some-classes"),
        (lambda times, is_slow: np.where(np.arange(80) < 5, times, np.nan), "too-few-to-remove"),
        (lambda times, is_slow: np.full(80, np.nan), "nothing-to-remove"),
    ],
)
def test_an_event_that_cannot_be_removed_is_named_and_left_in(rng, noise, lags, code):
    onsets, times, is_slow = design(rng)
    others = onsets + lags(times, is_slow)
    rows = rows_of(onsets, times, is_slow, press=onsets + times, other=others[np.isfinite(others)])
    remove = {name: {"trial_type": [name, "stimulus"]} for name in ("press", "other")}
    features, notes = read(noise, rows, remove=remove)
    assert notes == [f"decoded.{code}"]
    assert f"decoded.{code}" in CAUSES and codes_of("decoded")[f"decoded.{code}"].cause != "info"
    assert features.removed == ["press"]
    assert np.abs(features.of_fold(np.arange(80) < 60)).max() < 10 * noise.data.std()


def test_a_term_to_remove_that_matches_nothing_is_refused_before_the_work(tmp_path, rng, monkeypatch):
    write_person(tmp_path, rng)
    file = f"{write_person(tmp_path, rng, '02')}_events.tsv"
    datasets.write_table(file, pd.read_csv(file, sep="\t").replace("press", "key"))
    monkeypatch.setattr("bids_app.preprocess.cleaning.Cleaning.run", None)
    with pytest.raises(UsageError, match=r"remove\.press: no event has trial_type = 'Pres'.*'press'"):
        datasets.analyse(tmp_path, analysis("which", PRESS.replace('"press"', '"Pres"')))
    monkeypatch.undo()
    outcomes = datasets.analyse(tmp_path, analysis("which", PRESS))
    (skipped,) = [one for one in outcomes if one.name == "which" and one.status == "skipped"]
    assert "no event matches remove.press" in skipped.reason
    assert "holds key, stimulus" in skipped.reason


def test_a_low_rate_does_not_make_reaction_times_look_fixed(rng, noise):
    onsets, times, is_slow = design(rng)
    rows = rows_of(onsets, times, is_slow, press=onsets + times)
    features, notes = read(noise, rows, rate=5, remove={"press": {"trial_type": "press"}})
    assert (features.removed, notes) == (["press"], [])


def test_the_rarest_of_too_many_terms_share_a_response(rng, noise, monkeypatch):
    monkeypatch.setattr(overlap, "_MOST_REGRESSORS", 450)
    others = {name: rng.uniform(2, 140, n) for name, n in {"a": 50, "b": 90, "c": 60}.items()}
    remove = {name: {"trial_type": name} for name in others}
    features, notes = read(noise, rows_of(*design(rng), **others), remove=remove)
    assert (features.removed, notes) == (["b", "other events"], ["decoded.terms-pooled"])


@pytest.mark.parametrize("real", [0, 2])
def test_a_press_is_removed_from_broadband_power_and_contacts_have_no_eyes(tmp_path, rng, real):
    rate, (onsets, times, is_slow) = 500, design(rng)
    gains, seconds = np.ones((3, SECONDS * rate)), np.arange(rate) / rate
    add_responses(gains[:2], rate, onsets + times, bump(seconds, 0.3, 0.06), -0.3)
    add_responses(gains[2:], rate, onsets[is_slow], real * bump(seconds, 0.1, 0.03))
    volts = 2e-5 * pink_noise(rng, gains.shape) + 2e-5 * gains * band_noise(rng, gains.shape, rate, 70, 150)
    rows = rows_of(onsets, times, is_slow, press=onsets + times)
    datasets.write_run(tmp_path, volts, rate, ["G1", "G2", "G3"], rows, kind="ECOG")
    power = 'signal = "broadband"\n'
    config = analysis("kept", power + "remove = {}") + analysis("removed", power + PRESS)
    datasets.analyse(tmp_path, '[preprocess]\nreference = "none"\n' + config)
    kept, removed = (datasets.result(tmp_path, name) for name in ("kept", "removed"))
    assert kept.table("scores").query("0.5 <= time <= 0.6")["score"].mean() > 0.8
    if real:
        assert removed.table("scores").query("0.07 < time < 0.13")["score"].mean() > 0.85
    else:
        assert removed.table("scores").query("0.5 <= time <= 0.6")["score"].mean() < 0.65
    assert removed.details["eyes"] == []


@pytest.mark.parametrize("space", ["sensors", "sources"])
def test_a_band_is_decoded_where_and_when_its_power_differs(tmp_path, rng, space):
    names = TEN_TWENTY.split()
    cap, (onsets, times, is_slow) = Cap(tuple(names)), design(rng)
    gain = np.ones(SECONDS * RATE)
    add_responses(gain, RATE, onsets[is_slow], 3 * bump(TIMES, 0.6, 0.12))
    volts = cap.background(rng, len(gain))
    volts += 8e-6 * cap.around(place("C3")) * gain * band_noise(rng, gain.shape, RATE, 15, 25)
    add_responses(volts, RATE, onsets + times, 2e-5 * cap.around(place("Pz")) * bump(TIMES, 0.1, 0.05))
    datasets.write_run(tmp_path, volts, RATE, names, rows_of(onsets, times, is_slow, press=onsets + times))
    keys = f'space = "{space}"\npreprocess.ica = false\n'
    config = analysis("band", keys + "signal = [15, 25]") + analysis("voltage", keys)
    datasets.analyse(tmp_path, config, save=["trials"])
    band, voltage = (datasets.result(tmp_path, name) for name in ("band", "voltage"))
    scores = band.table("scores")
    assert score(tmp_path, "band") > 0.9
    assert (
        scores.query("time <= 0.1")["score"].mean() < 0.7 < 0.9 < scores.query("time == 0.6")["score"].item()
    )
    largest = band.sensors["channel"][band.labelled[Label("slow", "pattern")].data.argmax()]
    assert largest == "C3" if space == "sensors" else largest.startswith("L ")
    assert "decoded.band-keeps-overlap" in codes(band)
    assert band.details["eyes"] == ["F7 − F8", "Fp1 + Fp2"]
    assert voltage.details["removed"] == ["press"]
    assert score(tmp_path, "voltage") < 0.7
    assert len(list(datasets.output(tmp_path).rglob("*_epo.fif"))) == 2


def test_a_band_loses_a_trial_with_a_gap_and_refuses_what_it_cannot_do(tmp_path, rng, noise):
    onsets, times, is_slow = design(rng)
    rows, gaps = rows_of(onsets, times, is_slow), Gaps({1: round(onsets[10] * RATE) + np.array([[0, 30]])})
    band, _ = read(replace(noise, gaps=gaps), rows, read_band, signal=[8, 13])
    assert len(band.samples) == 79
    with pytest.raises(Unsupported, match="holds no power up to 60 Hz"):
        read(noise, rows, read_band, signal=[30, 60])
    write_person(tmp_path, rng)
    with pytest.raises(UsageError, match="leaves a band's power as it was"):
        datasets.analyse(tmp_path, analysis("band", "signal = [8, 13]\n" + PRESS))


@pytest.mark.parametrize("size", [3e-5, 0.0])
def test_eog_channels_stand_for_the_eyes_and_warn_only_if_they_decode(tmp_path, rng, size):
    file = f"{write_person(tmp_path, rng, gaze=size, names=('HEOG', 'F7', 'F8', 'Cz', 'Pz'))}_channels.tsv"
    channels = pd.read_csv(file, sep="\t")
    datasets.write_table(file, channels.assign(type=["EOG", "EEG", "EEG", "EEG", "EEG"]))
    datasets.analyse(tmp_path, analysis("which", permutations=99))
    result = datasets.result(tmp_path, "which")
    assert result.details["eyes"] == ["HEOG"]
    assert ("decoded.eyes-decode" in codes(result)) == bool(size)
    assert (result.table("scores").query("time == 0.14")["eyes_score"].item() > 0.9) == bool(size)
    assert score(tmp_path, "which") < 0.7


def test_eyes_that_score_high_warn_where_no_test_could_pass(tmp_path, rng):
    write_person(tmp_path, rng, gaze=3e-5, names=("F7", "F8", "Cz", "Pz", "Oz"))
    datasets.analyse(tmp_path, analysis("which", permutations=19))
    result = datasets.result(tmp_path, "which")
    assert result.table("summary")["eyes_score"].item() >= 0.8
    assert "decoded.eyes-score-high" in codes(result) and "decoded.eyes-decode" not in codes(result)


def fists(data, out, **keys):
    keys |= {"events": {"trial_type": ["left", "right"]}, "outcome": "trial_type", "permutations": 99}
    keys |= {"method": "decoding", "task": "fist"}
    options = {"participant_label": ["001"], "nprocs": 1, "no_reports": True, "skip_bids_validation": True}
    root = data / "recordings" / "motor_fists"
    bids_app.run(root, out, "participant", config={"analysis": {"fists": keys}}, **options)
    return datasets.result(root, "fists", "sub-001", out)


def test_real_fists_are_told_apart_by_their_rhythms_and_by_the_eyes(data, tmp_path):
    result = fists(data, tmp_path, signal=[8, 30], window=[0.5, 3.5])
    summary = result.table("summary").iloc[0]
    assert 0.65 < summary["score"] < 0.9
    assert summary["eyes_score"] > 0.65
    assert result.details["eyes"] == ["F7 − F8", "Fp1 + Fp2"]
    assert "decoded.eyes-decode" in codes(result)


def test_removed_components_stand_for_the_eyes_where_no_frontal_pair_is_known(data, tmp_path, monkeypatch):
    monkeypatch.setattr(eyes, "_SIDEWAYS", ())
    monkeypatch.setattr(eyes, "_UPWARD", ())
    result = fists(data, tmp_path)
    assert result.details["eyes"][0].startswith("component")
    assert result.table("summary")["eyes_score"].item() > 0.7
