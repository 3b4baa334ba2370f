"""The methods' own arithmetic, against SciPy or a direct calculation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_app.methods.deconvolution.estimates import Jackknife, contrast
from bids_app.methods.deconvolution.outputs import mean_p, summary_rows
from bids_app.methods.multisensory.models import Models
from bids_app.methods.multisensory.responses import Responses, against_baselines
from bids_app.methods.multisensory.statistics import group_tests
from bids_app.methods.phase_opposition.compact import combined, scores
from bids_app.methods.phase_opposition.maps import false_discovery
from bids_app.methods.phase_opposition.rise import rise_tests
from bids_app.methods.sensitivity.followup import by_participant, calibrated_tests, published_tests
from bids_app.methods.spectrum.outputs import Spectra, spectrum_tables
from bids_app.methods.spectrum.settings import Spectrum
from bids_app.methods.tracking.backward import _decisions
from bids_app.methods.tracking.folds import RecordedTrial, assign_folds
from bids_app.methods.tracking.forward import ForwardModel
from bids_app.methods.tracking.outputs import root_mean_square
from bids_app.methods.tracking.trials import Trial
from bids_app.numerics.regression.interaction import Spans, TrialDesign
from bids_app.numerics.regression.penalties import PenaltyGrid
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Timeline
from bids_app.results.axes import Axis
from bids_app.results.labelled import LabelledArray, at_channels
from tests.group.cohorts import scalp


def test_a_contrast_lines_up_the_lags_of_its_parts():
    def ramp(name, lags, df, n):
        kernel = at_channels(np.array([lags], float), scalp(["Cz"]).rows, "V", n, times=np.array(lags) / 10)
        folds = Axis("fold", range(2))
        replicates = LabelledArray(np.array([kernel.data, 2 * kernel.data]), (folds, *kernel.axes), "V", n)
        return {name: Jackknife(kernel, replicates, np.ones(2), df, np.ones(1))}

    found = contrast("c", {"a": 3, "b": -1}, ramp("a", range(-2, 4), 19, 30) | ramp("b", range(1, 7), 9, 50))
    difference, replicates = found.kernel, found.replicates
    assert (difference.times.tolist(), found.df, difference.n) == ([0.1, 0.2, 0.3], 9, 30)
    assert difference.data.tolist() == [[2, 4, 6]]
    assert replicates.data[1].tolist() == [[4, 8, 12]]
    assert found.variances.tolist() == [10, 10]


def test_a_kernels_summary_is_two_sided_and_keeps_the_sign_of_its_peak():
    kernel = at_channels(np.array([[1.0, -3, 2]]), scalp(["Cz"]).rows, "V", 10, times=[0, 0.1, 0.2])
    mean, error = np.array([-1.0]), np.array([0.4])
    row = summary_rows("a", kernel, mean, error, mean_p(mean, error, 4)).iloc[0]
    assert row.p == pytest.approx(2 * stats.t.sf(2.5, 4))
    assert (row.peak, row.peak_time) == (-3, 0.1)


def test_a_band_holds_its_lower_edge_and_not_its_upper():
    frequencies = np.arange(1.0, 50)
    density = at_channels(frequencies[None], scalp(["Cz"]).rows, "V²/Hz", 1, frequencies=frequencies)
    spectra = {None: Spectra(density, np.zeros(1))}
    summary = spectrum_tables(spectra, {}, pd.DataFrame(), Spectrum(method="spectrum"))["summary"].rows
    assert summary[["delta", "theta", "alpha", "beta", "gamma"]].iloc[0].tolist() == [2, 5.5, 10, 21, 37]


def test_each_band_is_referred_to_the_runs_baseline_or_to_the_trials(rng):
    bands = rng.uniform(1, 2, (2, 40))
    baseline = 10 * np.arange(4)[:, None] + np.arange(3)
    window = baseline + 5
    pooled, levels, single = against_baselines(bands, window, baseline, np.array([0, 0, 1, 1]), True)
    of_run = bands[:, baseline[2:].ravel()].mean(axis=1, keepdims=True)
    of_trial = bands[:, baseline[3]].mean(axis=1, keepdims=True)
    np.testing.assert_allclose(pooled[3], 100 * (bands[:, window[3]] / of_run - 1).mean(axis=0))
    np.testing.assert_allclose(single[3], 100 * (bands[:, window[3]] / of_trial - 1).mean(axis=0))
    assert levels[3] == pytest.approx(100 * (of_trial / of_run - 1).mean())


def test_the_interactions_jackknife_and_halves_equal_plain_least_squares(rng):
    asynchrony = np.repeat([-0.5, -0.2, 0.0, 0.3], 10)
    trials = pd.DataFrame({"asynchrony": asynchrony, "heard": True, "natural": False})
    design = TrialDesign(asynchrony, np.ones(40, bool), 10.0, Spans())
    values = rng.standard_normal((40, 1, len(design.lags)))
    responses = Responses(values, np.zeros((40, 1)))
    row = Models(design, trials, np.ones(40, bool), responses, "calibrated").summary().iloc[0]

    def amplitude(chosen):
        matrix = np.vstack(design.matrices[design.kind[chosen]]).astype(float)
        return np.linalg.lstsq(matrix, values[chosen].ravel())[0][design.places["interaction"]].mean()

    number = np.arange(40)
    replicates = np.array([amplitude(number % 20 != part) for part in range(20)])
    error = np.sqrt(19 / 20 * np.sum((replicates - replicates.mean()) ** 2))
    assert row.interaction_p == pytest.approx(2 * stats.t.sf(abs(amplitude(number)) / error, 19), rel=1e-3)
    assert row.interaction_half1 == pytest.approx(amplitude(number[::2]), abs=1e-5)
    assert row.interaction_half2 == pytest.approx(amplitude(number[1::2]), abs=1e-5)


def test_calibrated_multisensory_tests_cross_the_halves_and_count_participants(rng):
    columns = ["error_additive", "error_interaction", "interaction_peak_time"]
    for kernel in ("auditory", "visual", "interaction"):
        columns += [kernel, f"{kernel}_half1", f"{kernel}_half2"]
    contacts = pd.DataFrame(rng.standard_normal((30, len(columns))), columns=columns)
    contacts = contacts.assign(participant=np.repeat(list("abcde"), 6), channel=list("uvwxyz") * 5)
    contacts = contacts.assign(variant="calibrated", hemisphere="L", y=np.nan, interaction_p=0.5)
    contacts["interaction_half1"] = -contacts["visual_half2"]
    contacts["interaction_half2"] = -contacts["visual_half1"]
    cells = contacts[["participant", "channel", "variant"]].assign(condition="c", n=5)
    heard, seen = rng.standard_normal((2, 30))
    cells = pd.concat([cells.assign(outcome="ba", response=heard), cells.assign(outcome="va", response=seen)])
    tests = pd.DataFrame(group_tests(contacts, cells, "calibrated")).set_index("test")

    errors = contacts.groupby("participant")[["error_interaction", "error_additive"]].mean().to_numpy()
    assert tests["p"]["model_comparison"] == pytest.approx(stats.ttest_rel(*errors.T, alternative="less")[1])
    assert tests["estimate"]["visual_interaction"] < -0.99
    differences = (heard - seen).reshape(5, 6).mean(axis=1)
    assert tests["note"]["percept"] == "ba minus va"
    assert tests["estimate"]["percept"] == pytest.approx(differences.mean())
    assert tests["p"]["percept"] == pytest.approx(stats.ttest_1samp(differences, 0).pvalue)


def test_the_published_z_leaves_the_observed_labelling_out(rng):
    values = rng.standard_normal((12, 3))
    labelings = rng.permuted(np.tile(np.arange(12) < 5, (20, 1)), axis=1)
    z, published = scores({"trials/broadband": values[None], "labelings": labelings}, "broadband", 0)
    differences = np.array([values[first].mean(axis=0) - values[~first].mean(axis=0) for first in labelings])
    np.testing.assert_allclose(z, stats.zscore(differences), atol=1e-5)
    np.testing.assert_allclose(published, stats.zmap(differences[:1], differences[1:])[0], atol=1e-5)


def test_a_participant_with_many_contacts_counts_once_except_as_published(rng):
    a, b, c = stats.zscore(rng.standard_normal((3, 20, 4)), axis=1).astype(np.float32)
    z, stouffer = combined([[(a, a[0]), (b, b[0])], [(c, c[0])], []], (20, 4))
    np.testing.assert_allclose(z, stats.zscore(stats.zscore(a + b) + c), atol=1e-5)
    np.testing.assert_allclose(stouffer, (a + b + c)[0] / np.sqrt(3), atol=1e-5)


def test_false_discovery_follows_the_tail():
    z = stats.norm.isf([[0.01, 0.98]])
    np.testing.assert_allclose(false_discovery(z, 1), [[0.02, 0.98]])
    np.testing.assert_allclose(false_discovery(z, 0), [[0.04, 0.04]])


def test_a_rise_in_power_is_one_sided_and_corrected_for_eight_steps(rng):
    powers = {outcome: rng.standard_normal((20, 5)) + np.arange(5) for outcome in "ab"}
    last = rise_tests({name: np.diff(power) for name, power in powers.items()}, "calibrated")[-1]
    expected = stats.ttest_rel(powers["b"][:, 4], powers["b"][:, 3], alternative="greater")
    assert (last["condition"], last["time"]) == ("b", 0)
    assert last["p"] == pytest.approx(8 * expected.pvalue)


def test_the_follow_up_takes_lower_minus_upper_flank_and_expects_a_negative_frequency_effect(rng):
    power, controlled = rng.standard_normal((2, 6, 5))
    frequency = rng.standard_normal(6)
    rows = pd.DataFrame({"participant": np.repeat(list("abcdef"), 5), "offset": [-2, -1, 0, 1, 2] * 6})
    rows = rows.assign(power_effect=power.ravel(), controlled_effect=controlled.ravel())
    rows = rows.assign(frequency_effect=np.repeat(frequency, 5))
    np.testing.assert_allclose(by_participant(rows)["asymmetry"], power @ [0.5, 0.5, 0, -0.5, -0.5])
    p = pd.DataFrame(published_tests(rows)).set_index("test")["p"]
    np.testing.assert_allclose(p["power_around_peak"], stats.ttest_1samp(power, 0).pvalue)
    np.testing.assert_allclose(
        p["frequency_controlled"], stats.ttest_1samp(controlled, 0, alternative="less")[1]
    )
    assert p["frequency_uncontrolled"] == pytest.approx(
        stats.ttest_1samp(frequency, 0, alternative="less")[1]
    )


@pytest.mark.parametrize(
    ("frequency", "below", "above"), [(-1, 3, -3), (-3, 1, -3), (-3, 3, -1), (-3, 3, 0.5)]
)
def test_a_true_slowing_is_as_doubtful_as_the_weakest_of_its_three_signs(rng, frequency, below, above):
    values = stats.zscore(rng.standard_normal((9, 3)), ddof=1) + np.array([frequency, below, above])
    rows = pd.DataFrame({"participant": np.repeat(range(9), 5), "offset": [-2, -1, 0, 1, 2] * 9})
    power = np.column_stack([values[:, 1], rng.standard_normal((9, 3)), values[:, 2]])
    rows = rows.assign(power_effect_adjusted=power.ravel(), power_effect=0.0, frequency_effect=0.0)
    rows = rows.assign(frequency_effect_adjusted=np.repeat(values[:, 0], 5))
    tests = pd.DataFrame(calibrated_tests(rows, rng)).set_index("test")
    assert tests["p"]["frequency_controlled"] == pytest.approx(
        stats.t.sf(3 * min(-frequency, below, -above), 8)
    )
    assert (
        np.isnan(tests["p"]["asymmetry_frequency"])
        and "new participant level" in tests["note"]["power_frequency"]
    )


def recorded_trials(features, responses, stimuli):
    """features, responses: (trials, samples), at 10 Hz."""
    valid = np.ones(features.shape[1], bool)
    signal = Signal(responses.reshape(1, -1), Timeline(10.0, ()), valid, pd.DataFrame(), "V")
    indices = np.arange(responses.size).reshape(responses.shape)
    trials = []
    for feature, index, stimulus in zip(features, indices, stimuli, strict=True):
        trial = Trial(0, 0.0, "all", feature[None], valid, stimulus=stimulus)
        trials.append(RecordedTrial(trial, signal, index, valid))
    return trials


def test_a_forward_kernel_and_its_error_equal_ridge_regression_without_each_trial(rng):
    features, responses = rng.standard_normal((2, 4, 50))
    trials, lags = recorded_trials(features, responses, range(4)), range(1)
    model = ForwardModel(
        trials, assign_folds(trials, 4, lags, 10.0), lags, [np.ones(1, bool)], PenaltyGrid(np.ones(1))
    )
    kernel, error = model.kernels(np.array([100.0]))

    def slope(kept, penalty):
        x, y = features[kept].ravel(), responses[kept].ravel()
        return (x - x.mean()) @ y / (len(x) * x.var() + penalty)

    replicates = [slope(np.arange(4) != trial, 75) for trial in range(4)]
    assert kernel.item() == pytest.approx(slope(np.arange(4), 100))
    assert error.item() == pytest.approx(np.sqrt(3 * np.var(replicates)))


def test_folds_in_time_are_a_whole_kernel_apart(rng):
    trials = recorded_trials(*rng.standard_normal((2, 2, 90)), stimuli=[0, 0])
    fold_of = assign_folds(trials, 3, range(4), 10.0).of_stimulus[0]
    assert fold_of.tolist() == [0] * 26 + [-1] * 4 + [1] * 26 + [-1] * 4 + [2] * 30


def test_decoding_counts_the_whole_windows_in_which_the_attended_talker_wins(rng):
    trial = rng.standard_normal((3, 205))
    wins = []
    for start in range(0, 200, 20):
        _, attended, ignored = np.corrcoef(trial[:, start : start + 20])[0]
        wins.append(attended > ignored)
    assert np.mean(wins) != 0.5
    heard = Trial(0, 0.0, "all", trial[:1], np.ones(205, bool), stimulus=3)
    rows = _decisions(heard, np.vstack([trial, np.arange(205) / 10]), [2.0, 60.0], 10.0)
    assert rows == [("all", 2.0, 3, pytest.approx(0.95 + 2 * k), win) for k, win in enumerate(wins)]


def test_the_root_mean_square_holds_both_ends_of_its_window():
    kernel, times = np.array([9.0, 1, 7, 9]), np.array([-0.1, 0, 0.1, 0.2])
    assert root_mean_square(kernel, times, (0, 0.1)) == 5
