"""A gap costs its channel that time, and the other channels nothing."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration.noise import _sensors
from benchmarks.calibration.running import (
    NOTE_CODES,
    Person,
    _AlreadyCleaned,
    analyse,
    group_level,
    settings_of,
)
from bids_app.dataset.formats.base import Stretch
from bids_app.errors import Unsupported
from bids_app.methods.job import Job
from bids_app.methods.registry import method_named
from bids_app.numerics.arrays import covered, true_spans
from bids_app.numerics.regression.deconvolution import jackknife_error
from bids_app.preprocess.gaps import Gaps
from bids_app.preprocess.power import FilterBank, Power
from bids_app.preprocess.scratch import Scratch
from bids_app.preprocess.settings import Defaults, Preprocess
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Segment, Timeline
from bids_app.results import Label, Notes

UNFILTERED = {"highpass": False, "lowpass": False}


def noise(channels=3, seconds=240, rate=100.0, seed=0):
    n = round(seconds * rate)
    data = np.random.default_rng(seed).normal(0, 1e-5, (channels, n)).astype(np.float32)
    timeline = Timeline(rate, (Segment(0, Stretch(0, n, 0.0), rate, slice(0, n)),))
    return Signal(data, timeline, np.ones(n, bool), _sensors(channels, "ecog"), "V")


def with_gaps(signal, rows=(0, 1), share=0.1, seconds=0.4, seed=1, fill=0.0):
    rng, n, length = np.random.default_rng(seed), len(signal.valid), round(seconds * signal.rate)
    data, spans = signal.data.copy(), {}
    for row in rows:
        starts = rng.integers(n, size=round(share * n / length))
        mask = covered(starts, starts + length, n)
        data[row, mask], spans[row] = fill, true_spans(mask)
    return replace(signal, data=data, gaps=Gaps(spans))


def masked_in_all(signal, row):
    return replace(signal, valid=signal.valid & ~signal.gaps.mask(row, len(signal.valid)), gaps=Gaps())


def two_kinds(n=100, seconds=240, seed=2):
    rng = np.random.default_rng(seed)
    onsets = np.linspace(3, seconds - 4, n) + rng.uniform(0, 0.8, n)
    return pd.DataFrame({"onset": onsets.round(2), "trial_type": rng.permutation(np.resize(["a", "b"], n))})


def run(method, signal, events, /, **keys):
    return analyse(Person(signal, events), settings_of(method, **keys), np.random.default_rng(0))


def deconvolve(signal, events, /, **keys):
    terms = {name: {"events": {"trial_type": name}} for name in sorted(set(events["trial_type"]))}
    keys = {"window": [-0.2, 0.6], "terms": terms, "preprocess": UNFILTERED} | keys
    return run("deconvolution", signal, events, **keys)


def test_a_method_that_does_not_read_gaps_loses_them_in_all_channels():
    signal = with_gaps(noise())
    job = Job(_AlreadyCleaned(Person(signal, two_kinds())), Preprocess(**UNFILTERED), Notes(), None)
    given = job.voltage(Defaults())
    assert not given.gaps and job.cleaned.gaps
    assert np.array_equal(given.valid, ~signal.gaps.anywhere(len(signal.valid)))
    assert "methods.gaps-masked-in-all" in [note.code for note in job.notes]
    assert np.all(job.epochs({"trial_type": "a"}, (0, 0.5)).data != 0)


def test_such_a_method_stops_clearly_if_the_gaps_leave_nothing():
    signal = replace(noise(), gaps=Gaps({0: np.array([[0, 12000]]), 1: np.array([[12000, 24000]])}))
    job = Job(_AlreadyCleaned(Person(signal, two_kinds())), Preprocess(**UNFILTERED), Notes(), None)
    with pytest.raises(Unsupported, match="all channels at once"):
        job.voltage(Defaults())


def test_a_bridge_does_not_lower_the_baseline_of_power():
    signal = with_gaps(noise(seconds=60, rate=400.0), share=0.4)
    power = Power.of(signal, FilterBank("morlet", np.array([80.0, 100.0])))
    percent = power.percent_change(np.zeros(len(power.valid), bool), Scratch(), Notes())
    in_gaps = percent.gaps.mask(0, len(power.valid))
    assert in_gaps.mean() > signal.gaps.mask(0, len(signal.valid)).mean() and percent.valid.all()
    assert abs(percent.data[0, ~in_gaps].mean()) < 0.01


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"ridge": 3.0},
        {"fit_until": 1.5},
        {"signal": [20, 30]},
        {"signal": "spectrogram", "frequencies": [10, 20]},
    ],
)
def test_deconvolution_gives_each_channel_the_fit_without_its_gaps(keys):
    # Masked in all, a gap that hid a whole event would move the blocks, and so the errors.
    signal, events = with_gaps(noise(), share=0.03, seconds=0.1, fill=3e-5), two_kinds(200)
    ours = deconvolve(signal, events, **keys)
    for row in range(3):
        alone = deconvolve(masked_in_all(signal, row), events, **keys)
        kernel, error = (alone.labelled[label].data[row] for label in (Label("a"), Label("a").error))
        assert np.allclose(ours.labelled[Label("a")].data[row], kernel, atol=1e-3 * error.mean(), rtol=0)
        ratios = ours.labelled[Label("a").error].data[row] / error
        assert np.abs(ratios - 1).max() < 0.03
    used = ours.table("usage")["used"]
    assert used[0] < 0.98 and used[2] == 1


def test_rejected_trials_are_lost_to_their_channel_alone():
    signal, events = with_gaps(noise()), two_kinds()
    ours = deconvolve(signal, events, reject_trials=True).labelled[Label("a")].data
    for row in (0, 2):
        alone = deconvolve(masked_in_all(signal, row), events, reject_trials=True).labelled[Label("a")].data
        assert np.allclose(ours[row], alone[row], atol=1e-10, rtol=0)


def test_a_term_that_a_gap_hides_is_unknown_in_that_channel_alone():
    events = pd.concat([two_kinds(), pd.DataFrame({"onset": [50.0], "trial_type": "rare"})])
    signal = replace(noise(), gaps=Gaps({0: np.array([[5000, 5020]]), 1: np.array([[0, 24000]])}))
    result = deconvolve(signal, events)
    known = {
        name: np.isfinite(result.labelled[Label(name)].data).all(axis=1).tolist() for name in ("a", "rare")
    }
    assert known == {"a": [True, False, True], "rare": [False, False, True]}
    assert result.table("summary").query("term == 'a'")["p_corrected"].notna().tolist() == known["a"]
    assert "methods.lost-to-gaps" in result.details[NOTE_CODES]


def assert_row_equal(ours, alone, row, tolerance=1e-4):
    for label, expected in alone.labelled.items():
        if not label.is_error:
            size = np.nanmax(np.abs(expected.data[row]))
            values = ours.labelled[label].data[row]
            assert np.allclose(values, expected.data[row], 0, tolerance * size, equal_nan=True), label


def errors_of(method, result, keys, row):
    """Return the typical standard error of each estimate that planned measures are offered."""
    errors = []
    for condition in method_named(method).conditions(result, settings_of(method, **keys), None):
        for estimate in condition.estimates:
            if estimate.replicates:
                errors.append(np.nanmean(jackknife_error(estimate.replicates(np.array([row])))))
    return np.array(errors)


MAPS = {
    "condition": "trial_type",
    "contrasts": {"a-b": {"a": 1, "b": -1}},
    "frequencies": [10, 20],
    "window": [-0.3, 0.5],
    "baseline": [-0.3, -0.1],
    "preprocess": UNFILTERED | {"reject": False},
}
SPECTRA = {"condition": "trial_type", "until": "next", "segment": 1.0, "preprocess": MAPS["preprocess"]}
KERNELS = {
    "auditory": {"trial_type": "a"},
    "asynchrony": "asynchrony",
    "signal": "voltage",
    "region": "all",
    "preprocess": UNFILTERED,
}


def audiovisual():
    asynchronies = np.random.default_rng(0).choice([-0.48, -0.41, -0.18, -0.13, -0.11, 0.12, 0.19], 80)
    return two_kinds(80).assign(trial_type="a", asynchrony=asynchronies)


CASES = [
    ("timefrequency", MAPS, two_kinds()),
    ("timefrequency", MAPS | {"subtract_evoked": True}, two_kinds()),
    ("spectrum", SPECTRA, two_kinds(40)),
    ("spectrum", {"preprocess": UNFILTERED}, two_kinds()),
    ("multisensory", KERNELS, audiovisual()),
]


@pytest.mark.parametrize(("method", "keys", "events"), CASES)
def test_each_channel_gets_what_it_would_alone_with_its_gaps_masked(method, keys, events):
    signal = with_gaps(noise(), share=0.05, fill=1e-3)
    ours = run(method, signal, events, **keys)
    for row in (0, 2):
        alone = run(method, masked_in_all(signal, row), events, **keys)
        if method == "multisensory":  # the predictions depend on how the trials are dealt into folds
            kept = {label: curve for label, curve in alone.labelled.items() if "prediction" not in label.term}
            alone = replace(alone, labelled=kept)
        assert_row_equal(ours, alone, row)
        ratios = errors_of(method, ours, keys, row) / errors_of(method, alone, keys, row)
        assert len(ratios) and np.abs(ratios - 1).max() < (0.25 if row == 0 else 1e-3)
    assert ours.table("usage")["used"].lt(1).tolist() == [True, True, False]


@pytest.mark.parametrize(("method", "keys", "events"), CASES)
def test_a_channel_that_is_one_gap_is_unknown_and_the_group_does_without_it(method, keys, events):
    results = []
    for seed in range(3):
        signal = noise(seed=seed)
        gaps = Gaps({0: np.array([[0, 24000]])} if seed == 0 else {})
        signal = replace(signal, gaps=gaps, sensors=_sensors(3, "eeg").assign(hemisphere="L"))
        results.append(run(method, signal, events, **keys))
    assert "methods.lost-to-gaps" in results[0].details[NOTE_CODES]
    for values in results[0].labelled.values():
        assert np.isnan(values.data[0][..., 1:]).all() and np.isfinite(values.data[1]).any()
    group = group_level(results, settings_of(method, **keys), np.random.default_rng(0))
    assert all(np.isfinite(values.data[0]).any() for values in group.labelled.values())
