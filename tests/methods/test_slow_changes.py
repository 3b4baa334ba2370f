"""`multisensory` and `tracking` when the conditions depend on time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.calibration import multisensory as study
from benchmarks.calibration.designs import Design
from benchmarks.calibration.noise import Simulated
from benchmarks.calibration.running import NOTE_CODES, Person, analyse, group_level
from benchmarks.calibration.tables import Case
from bids_app.methods.multisensory import METHOD
from bids_app.methods.multisensory.report import class_findings, describe
from bids_app.methods.tracking.confounds import Order, _recurs
from bids_app.numerics.inference.sequence import labels_trend
from bids_app.numerics.regression.habituation import Habituation, slow_courses
from bids_app.numerics.regression.interaction import Spans, TrialDesign
from bids_app.simulate.multisensory import kernel_shapes
from bids_app.simulate.signals import add_responses, band_noise
from tests.group.cohorts import noted
from tests.methods.test_shared_stimuli import SETTINGS, calibrated, listeners
from tests.methods.tiny import cohort_of, result_of

VOLTAGE = study.SETTINGS.model_copy(update={"signal": "voltage"})
ASYNCHRONIES = np.array([-0.4, -0.1, 0.2])
REPEATED_BLOCKS = np.tile(np.repeat(ASYNCHRONIES, 8), 3)


def habituating(rng, asynchronies, interaction=0.0, interval=2.4, reports="same", settings=VOLTAGE):
    """Return the result of a person whose responses fall to a third of their size."""
    (signal,) = Simulated(100, 180, "ecog", alpha=0)(rng, 1, 4)
    signal = replace(signal, data=(1e-5 * rng.standard_normal(signal.data.shape)).astype(np.float32))
    onsets, times = 2 + interval * np.arange(len(asynchronies)), np.arange(100) / 100
    shapes, gains = kernel_shapes(times), 1e-5 * (1 + 2 * np.exp(-np.linspace(0, 3, len(onsets))))
    for onset, asynchrony, gain in zip(onsets, asynchronies, gains, strict=True):
        is_active = (times > asynchrony + 1e-6) & (times <= asynchrony + 0.6 + 1e-6)
        heard = gain * shapes["auditory"] + 1e-5 * interaction * shapes["interaction"] * is_active
        add_responses(signal.data, 100, [onset], np.tile(heard, (4, 1)))
        add_responses(signal.data, 100, [onset + asynchrony], np.tile(gain * shapes["visual"], (4, 1)))
    events = pd.DataFrame({"onset": onsets, "asynchrony": asynchronies, "report": reports})
    sensors = signal.sensors.assign(hemisphere="L", y=np.nan)
    person = Person(replace(signal, sensors=sensors), events.assign(kind="trial", condition="unedited"))
    return analyse(person, settings, rng)


def test_the_model_of_time_equals_least_squares_with_changing_kernels(rng):
    design = TrialDesign(np.tile([-0.5, -0.2, 0.0, 0.3], 10), np.ones(40, bool), 10.0, Spans())
    values, kept = rng.standard_normal((40, 2, len(design.lags))), np.arange(40) != 7
    sticks = design.matrices[design.kind].astype(float)
    changes = [sticks[..., : design.n_additive] * course[:, None, None] for course in slow_courses(40).T]
    matrix = np.vstack(np.concatenate([sticks, *changes], axis=2)[kept])
    expected = np.linalg.lstsq(matrix, np.hstack(values[kept]).T)[0][: sticks.shape[2]]
    np.testing.assert_allclose(Habituation(design).fit(values, kept, True), expected, atol=2e-3)


def test_labels_follow_time_as_kruskal_and_wallis_say(rng):
    for slope in np.linspace(0, 0.6, 40):
        labels = (rng.random(90) + slope * np.linspace(0, 1, 90)) > 0.5 + slope / 2
        p = stats.kruskal(np.flatnonzero(labels), np.flatnonzero(~labels)).pvalue
        assert labels_trend(labels) == (p < 0.002)
    assert labels_trend(np.repeat([0, 1, 1, 0], 20))


def test_habituation_over_blocks_is_no_interaction_and_a_planted_one_is_found(rng):
    null = pd.concat([calibrated(habituating(rng, REPEATED_BLOCKS), "summary") for _ in range(5)])
    assert abs(null["interaction"].mean()) < 0.05e-5 and np.mean(null["interaction_p"] < 0.05) <= 0.15
    planted = habituating(rng, REPEATED_BLOCKS, -1.0)
    rows = calibrated(planted, "summary")
    assert rows["interaction"].mean() == pytest.approx(-1e-5, rel=0.15) and rows["interaction_p"].max() < 0.01
    assert "allowed to change smoothly" in describe(planted, VOLTAGE)


def test_a_random_order_keeps_the_plain_model_and_draws_no_warning(rng):
    result = habituating(rng, rng.permutation(REPEATED_BLOCKS))
    assert not result.details["models_time"]
    assert "multisensory.response-outlasts-kernel" not in result.details[NOTE_CODES]


@pytest.mark.parametrize(
    ("asynchronies", "interval", "reason"),
    [
        (np.sort(REPEATED_BLOCKS), 2.4, "told from time"),
        (np.tile(ASYNCHRONIES, 24), 1.5, "most of the baseline"),
    ],
)
def test_an_interaction_that_cannot_be_tested_has_its_reason_at_both_levels(
    rng, asynchronies, interval, reason
):
    results = [habituating(rng, asynchronies, interval=interval) for _ in range(3)]
    assert calibrated(results[0], "summary")["interaction_p"].isna().all()
    assert reason in next(class_findings(results[0])).text
    group = group_level(results, VOLTAGE, rng)
    tests = calibrated(group, "tests").set_index("test").loc[["interaction_evidence", "model_comparison"]]
    assert tests["p"].isna().all() and tests["note"].str.contains(reason).all()
    assert reason in next(class_findings(group)).text
    amplitudes = {measure.label.term: measure for measure in METHOD.measures(cohort_of(*results), VOLTAGE)}
    assert amplitudes["interaction"].read(results[0]) is None and amplitudes["visual"].read(results[0])


def test_an_earlier_result_joins_unless_its_asynchronies_come_in_blocks(rng):
    results = []
    for asynchronies in [REPEATED_BLOCKS, *rng.permuted(np.tile(REPEATED_BLOCKS, (3, 1)), axis=1)]:
        result = habituating(rng, asynchronies)
        tables = dict(result.tables)
        for suffix, column in {"summary": "note", "responses": "response_detrended"}.items():
            tables[suffix] = replace(tables[suffix], rows=tables[suffix].rows.drop(columns=column))
        results.append(replace(result, tables=tables))
    test = (
        calibrated(group_level(results, VOLTAGE, rng), "tests").set_index("test").loc["interaction_evidence"]
    )
    assert test["n"] == 3 and "without sub-00, where it needs a new participant level" in test["note"]


@pytest.mark.parametrize("is_real", [False, True])
def test_a_report_that_grows_commoner_differs_only_if_it_does_so_beside_time(rng, is_real):
    results = []
    for _ in range(6):
        asynchronies = rng.permutation(REPEATED_BLOCKS)
        is_first = asynchronies < 0 if is_real else rng.random(72) < np.linspace(0, 1, 72)
        results.append(habituating(rng, asynchronies, reports=np.where(is_first, "first", "second")))
    test = calibrated(group_level(results, VOLTAGE, rng), "tests").set_index("test").loc["percept"]
    assert abs(test["statistic"]) > 4 and (test["p"] < 0.05) == is_real


def test_a_response_that_outlasts_its_kernel_draws_a_warning(rng):
    (signal,) = study.SIMULATED(rng, 1, 4)
    person = study.person(signal, Case(study.SIMULATED, design=Design.RANDOM), rng)
    result = analyse(person, study.SETTINGS.model_copy(update={"kernel_length": 0.6}), rng)
    assert "multisensory.response-outlasts-kernel" in result.details[NOTE_CODES]


@pytest.mark.parametrize(
    ("orders", "is_warned", "is_declined"),
    [
        (["aaabbb"] * 6, True, True),
        (["ab"] * 6, True, True),
        (["aaaaaabbbbbb" * 2] * 6, True, True),
        (["aabbaabb"] * 6, True, False),
        (["aaabbb", "bbbaaa"] * 3, False, False),
        (["abbaabba"] * 6, False, False),
    ],
)
def test_tracking_compares_conditions_unless_their_blocks_come_in_one_order(orders, is_warned, is_declined):
    cohort = cohort_of(*[result_of({"trials": {"condition": list(heard)}}) for heard in orders])
    found = Order.of(cohort)
    assert ("'a' before 'b'" in noted(cohort)) == is_warned
    assert bool(found.why_no_test(["a", "b"])) == is_declined and not found.why_no_test(["a"])


def test_no_contrast_of_tracking_has_a_p_in_halves_of_one_order(rng):
    group = group_level(listeners(rng, range(6), "aaabbb"), SETTINGS, rng)
    tests = calibrated(group, "tests").set_index("condition")
    assert tests["p"]["a"].max() < 0.05 and tests["p"]["difference"].isna().all()
    assert tests["note"]["difference"].str.contains("fixed order").all()
    for name in ("envelope", "accuracy", "coherence"):
        assert "fixed order" in group.details["untestable"][f"{name}:difference"]


def test_only_a_stimulus_that_repeats_itself_counts_as_periodic(rng):
    speech, slow = band_noise(rng, (3200,), 64, 0.5, 8), np.cumsum(rng.standard_normal(3200))
    assert not _recurs(speech, 33) and not _recurs(slow, 33)
    assert _recurs(np.tile(speech[:200], 16), 33) and _recurs(np.sin(np.arange(3200) / 3), 33)
