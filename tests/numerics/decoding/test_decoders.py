"""The models, folds and relabellings of decoding, against scikit-learn and `mne.decoding`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne.decoding import GeneralizingEstimator, LinearModel, SlidingEstimator
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression, Ridge, RidgeClassifier
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bids_app.numerics.decoding import relabellings, ridge, scores
from bids_app.numerics.decoding.folds import make_folds, training_trials
from bids_app.numerics.decoding.validation import Fold, corrected_p, mean_over_folds, one_sided_p

SEEDS = st.integers(0, 2**32 - 1)


def trials(rng, n_classes, n_channels, n=60, n_times=3, size=0.5):
    """Return volts with an effect at the second time, the outcomes, and their targets. 0 means a number."""
    outcomes = rng.permutation(n) % n_classes if n_classes else rng.normal(5, 1, n)
    targets = scores.class_targets(outcomes, n_classes) if n_classes else outcomes[:, None]
    noise = rng.normal(size=(n, n_channels, n_times)) + rng.normal(size=(n, 1, n_times))
    noise[:, :, 1] += size * targets @ rng.normal(size=(targets.shape[1], n_channels))
    return 1e-5 * noise * rng.uniform(0.2, 5, (n_channels, 1)), outcomes, targets


def pipeline(n_classes, n_features):
    model = RidgeClassifier if n_classes else Ridge
    return make_pipeline(StandardScaler(), model(alpha=ridge.penalty(n_features)))


def scorer(model, features, outcomes):
    if isinstance(model[-1], Ridge):
        return np.corrcoef(model.predict(features), outcomes)[0, 1]
    decisions = model.decision_function(features)
    return roc_auc_score(outcomes if decisions.ndim == 1 else np.eye(decisions.shape[1])[outcomes], decisions)


def folds_of(targets, orders, has_classes=True):
    numbers = np.arange(len(targets)) * 5 // len(targets)
    return [Fold.of(numbers != fold, numbers == fold, targets, orders, has_classes) for fold in range(5)]


@pytest.mark.parametrize("n_channels", [4, 30, 70])
@pytest.mark.parametrize("n_classes", [0, 2, 3])
def test_every_score_equals_that_of_mne_with_the_same_pipeline(rng, monkeypatch, n_classes, n_channels):
    monkeypatch.setattr(ridge, "BATCH_VALUES", 500)
    volts, outcomes, targets = trials(rng, n_classes, n_channels)
    orders, is_test = relabellings.rotations(60, 40, rng), np.arange(60) >= 40
    fold = Fold.of(~is_test, is_test, targets, orders, bool(n_classes))
    course, (window, _) = fold.over_time(volts), fold.over_window(volts)
    flat = volts.reshape(60, -1)
    for index in (0, 1, 40):
        labels = outcomes[orders[index]]
        training, test = (volts[~is_test], labels[~is_test]), (volts[is_test], labels[is_test])
        sliding = SlidingEstimator(pipeline(n_classes, n_channels), scorer).fit(*training)
        np.testing.assert_allclose(course[index], sliding.score(*test), atol=1e-9)
        whole = pipeline(n_classes, flat.shape[1]).fit(flat[~is_test], labels[~is_test])
        assert window[index] == pytest.approx(scorer(whole, flat[is_test], labels[is_test]), abs=1e-9)
    across = GeneralizingEstimator(pipeline(n_classes, n_channels), scorer)
    across.fit(volts[~is_test], outcomes[~is_test])
    expected = across.score(volts[is_test], outcomes[is_test])
    np.testing.assert_allclose(fold.across_times(volts), expected, atol=1e-9)


@pytest.mark.parametrize("usual", [LogisticRegression(), LinearDiscriminantAnalysis("lsqr", "auto")])
def test_scores_are_close_to_those_of_the_usual_classifiers(rng, usual):
    volts, outcomes, targets = trials(rng, 2, 32, n=200, size=0.15)
    ours, theirs = [], []
    for fold in folds_of(targets, np.arange(200)[None]):
        ours.append(fold.over_time(volts)[0])
        sliding = SlidingEstimator(make_pipeline(StandardScaler(), usual), "roc_auc")
        sliding.fit(volts[fold.is_training], outcomes[fold.is_training])
        theirs.append(sliding.score(volts[fold.is_test], outcomes[fold.is_test]))
    assert np.mean(ours, axis=0)[1] > 0.7
    np.testing.assert_allclose(np.mean(ours, axis=0), np.mean(theirs, axis=0), atol=0.03)


def test_a_pattern_is_mnes_and_shows_the_effect_and_not_the_channel_that_cancels_noise(rng):
    classes = rng.permutation(400) % 2
    targets, shared = scores.class_targets(classes, 2), rng.normal(size=400)
    volts = np.column_stack([4 * classes + shared, shared + 0.1 * rng.normal(size=400)])
    fold = folds_of(targets, np.arange(400)[None])[0]
    pattern = fold.patterns(volts[:, :, None])[0, :, 0]
    np.testing.assert_allclose(pattern, [4, 0], atol=0.3)
    scaler = StandardScaler().fit(volts[fold.is_training])
    model = LinearModel(RidgeClassifier(alpha=ridge.penalty(2)))
    model.fit(scaler.transform(volts[fold.is_training]), classes[fold.is_training])
    theirs = model.patterns_ * scaler.scale_
    np.testing.assert_allclose(pattern / pattern[0], theirs / theirs[0])


@given(SEEDS)
def test_scores_do_not_depend_on_a_channels_unit_or_offset(seed):
    rng = np.random.default_rng(seed)
    volts, _, targets = trials(rng, 0, rng.integers(1, 60))
    fold = folds_of(targets, relabellings.rotations(60, 3, rng), False)[2]
    changed = volts * 10 ** rng.uniform(-6, 6, (volts.shape[1], 1))
    changed += 100 * changed.std(axis=0)
    np.testing.assert_allclose(fold.over_time(changed), fold.over_time(volts), atol=1e-7)
    np.testing.assert_allclose(fold.over_window(changed)[0], fold.over_window(volts)[0], atol=1e-7)


@pytest.mark.parametrize(("n_classes", "chance"), [(2, 0.5), (0, 0.0)])
def test_flat_channels_score_chance(rng, n_classes, chance):
    fold = folds_of(trials(rng, n_classes, 3)[2], np.arange(60)[None], bool(n_classes))[0]
    flat = np.full((60, 3, 2), 0.1)
    assert np.all(fold.over_time(flat) == chance) and fold.over_window(flat)[0] == chance


@given(st.lists(st.integers(0, 100), min_size=2, max_size=50))
def test_a_windows_p_is_the_share_that_reaches_it_on_either_side_of_chance(percents):
    scores = np.array(percents) / 100
    p = one_sided_p(scores, 0.5)
    assert p == pytest.approx(np.mean(scores >= scores[0]))
    assert scores[0] <= 0.5 or p == corrected_p(scores[:, None], 0.5)[0]


def test_the_corrected_test_finds_only_the_planted_time_and_holds_its_rate(rng):
    def p_of(size):
        volts, _, targets = trials(rng, 2, 4, n=50, size=size)
        folds = folds_of(targets, relabellings.rotations(50, 39, rng))
        return corrected_p(mean_over_folds([fold.over_time(volts) for fold in folds], 0.5), 0.5)

    assert (p_of(1.5) <= 0.05).tolist() == [False, True, False]
    assert 5 <= sum(p_of(0).min() <= 0.05 for _ in range(300)) <= 24


@pytest.mark.parametrize(("n_classes", "size"), [(2, 0), (2, 0.3), (3, 0), (3, 0.3), (0, 0), (0, 0.3)])
def test_an_interval_covers_the_expected_score(n_classes, size):
    found, intervals, numbers = [], [], np.arange(80) // 16
    for seed in range(150):
        rng = np.random.default_rng(seed)
        _, _, targets = trials(rng, n_classes, 6, n=80)
        volts = rng.normal(size=(80, 6, 1))
        volts[:, : targets.shape[1], 0] += 2 * size * targets
        folds = folds_of(targets, np.arange(80)[None], bool(n_classes))
        if all(np.isfinite(fold.over_time(volts)) for fold in folds):
            found.append(np.mean([fold.over_time(volts) for fold in folds]))
            spread = scores.chance_spread(targets, numbers, bool(n_classes))
            intervals.append(scores.interval(found[-1], spread, bool(n_classes)))
    low, high = np.transpose(intervals)
    assert np.mean((low <= np.mean(found)) & (np.mean(found) <= high)) >= 0.92
    assert np.mean(high - low) < 2 * 3.92 * np.std(found)


def test_a_common_class_is_not_chosen_for_being_common(rng):
    classes = (rng.random(4000) < 0.1).astype(int)
    predictions = 0.2 * (classes - 0.1 + rng.normal(size=4000))[:, None]
    chosen = scores.predicted_classes(predictions, classes, np.arange(4000) // 800)
    hits = [np.mean(chosen[classes == index] == index) for index in (0, 1)]
    np.testing.assert_allclose(hits, 0.69, atol=0.05)


@given(SEEDS, st.integers(1, 14), st.integers(2, 4))
def test_folds_are_stretches_of_time_that_hold_every_class(seed, n_runs, n_classes):
    rng = np.random.default_rng(seed)
    classes = rng.permutation(np.append(np.arange(10 * n_classes) % n_classes, np.zeros(40, int)))
    runs = np.sort(rng.integers(n_runs, size=len(classes)))
    folds = make_folds(runs, scores.class_targets(classes, n_classes), True)
    assert 2 <= len(folds) <= 10
    assert folds.is_split_by_outcome or np.all(np.diff(folds.numbers) >= 0)
    for fold in range(len(folds)):
        assert np.bincount(classes[folds.numbers == fold], minlength=n_classes).min() >= 2
    if folds.kind == "runs":
        assert all(len(set(folds.numbers[runs == run])) == 1 for run in set(runs))


@given(SEEDS, st.integers(1, 40))
def test_exactly_the_trials_that_share_no_sample_with_a_test_trial_train(seed, length):
    rng = np.random.default_rng(seed)
    onsets, is_test = np.sort(rng.integers(600, size=30)), rng.random(30) < 0.2
    is_apart = np.all(np.abs(onsets[:, None] - onsets[is_test]) >= length, axis=1)
    assert training_trials(is_test, onsets, length).tolist() == is_apart.tolist()


def test_relabellings_keep_every_trial_beside_its_neighbours(rng):
    orders = relabellings.rotations(30, 1000, rng)
    assert len(np.unique(orders, axis=0)) == len(orders) == 60 and orders[0].tolist() == list(range(30))
    assert set(np.diff(orders).ravel() % 30) == {1, 29}
    alternating = scores.class_targets(np.arange(30) % 2, 2)
    assert relabellings.share_of_repeats(alternating, orders) == 1
    assert relabellings.share_of_repeats(rng.normal(size=(30, 1)), orders) == 1 / 60
