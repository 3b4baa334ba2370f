import numpy as np
import pytest

from bids_app.numerics import design_efficiency
from bids_app.numerics.regression.interaction import Spans, TrialDesign

# An early and a late picture, two sounds alone and a picture alone, at 10 Hz.
DESIGN = TrialDesign(np.array([-0.3, 0.2, np.nan, np.nan, 0]), np.arange(5) < 4, 10.0, Spans())
ALL = np.ones(5, bool)
AUDITORY, VISUAL, INTERACTION = np.arange(1.0, 10), 10 * np.arange(1.0, 10), 100 * np.arange(1.0, 6)
COEFFICIENTS = np.concatenate([AUDITORY, VISUAL, INTERACTION])[:, None]
RESPONSES = np.array(  # from -0.3 to 1.1 s
    [
        [0, 10, 20, 30, 141, 252, 363, 74, 85, 96, 7, 8, 9, 0, 0],
        [0, 0, 0, 0, 1, 2, 313, 424, 535, 46, 57, 68, 79, 80, 90],
        [0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 0, 0],
        [0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 0, 0],
        [0, 0, 0, 0, 10, 20, 30, 40, 50, 60, 70, 80, 90, 0, 0],
    ],
    float,
)[:, None]


def test_the_interaction_acts_from_visual_onset_until_its_reach():
    np.testing.assert_allclose(DESIGN.times, np.arange(-3, 12) / 10)
    np.testing.assert_allclose([DESIGN.predict_mean(COEFFICIENTS, one) for one in np.eye(5) > 0], RESPONSES)
    np.testing.assert_allclose(DESIGN.predict_mean(COEFFICIENTS, ALL), RESPONSES.mean(axis=0), rtol=1e-6)


def test_a_trial_starts_at_least_a_tenth_of_a_second_early():
    assert TrialDesign(np.zeros(1), ALL[:1], 50.0, Spans()).lags == range(-5, 51)


def test_each_channels_offset_is_subtracted_before_the_fit():
    offset = np.array([3.0, -8])
    found = DESIGN.fit(RESPONSES + offset[:, None], ALL, True, offset)
    np.testing.assert_allclose(found, np.tile(COEFFICIENTS, 2), atol=1e-4)


def test_an_amplitude_is_the_mean_of_the_first_half_second():
    assert DESIGN.amplitude(COEFFICIENTS**2, "auditory") == pytest.approx([11])
    assert DESIGN.amplitude(COEFFICIENTS, "visual") == pytest.approx([30])


def test_sticks_that_no_trial_reaches_are_unknown_and_leave_the_amplitude():
    found = DESIGN.fit(RESPONSES, np.arange(5) > 0, True)
    assert np.flatnonzero(np.isnan(found)).tolist() == [18, 19]
    assert DESIGN.amplitude(found, "interaction") == pytest.approx([400])
    np.testing.assert_allclose(DESIGN.predict_mean(found, np.arange(5) == 1), RESPONSES[1], atol=1e-4)


def test_the_additive_model_has_no_interaction_and_one_kind_of_trial_has_no_fit():
    additive = DESIGN.fit(RESPONSES, np.arange(5) > 1, False)
    np.testing.assert_allclose(additive[:, 0], [*AUDITORY, *VISUAL, *[np.nan] * 5])
    assert np.isnan(DESIGN.amplitude(additive, "interaction")).all()
    failed = DESIGN.fit(RESPONSES, np.arange(5) == 0, False)
    assert np.isnan(failed).all() and np.isnan(DESIGN.predict_mean(failed, ALL)).all()


def test_expected_errors_with_unisensory_trials_equal_those_by_hand():
    # The last 49 auditory sticks each share XᵀX = [[9, 4], [4, 16]] with one of the first 49 visual ones.
    found = design_efficiency([0.5], 4, auditory_only=5, visual_only=12, interaction=False, noise=6)
    auditory = np.repeat([1 / 9, 16 / 128], [50, 49])
    visual = np.repeat([9 / 128, 1 / 16], [49, 50])
    assert (found.regressors, found.rank) == (198, 198)
    for kernel, variances in {"auditory": auditory, "visual": visual}.items():
        assert found.inflation[kernel] == pytest.approx(144 / 128)
        assert found.stick_error[kernel] == pytest.approx(6 * np.sqrt(variances).mean())
        assert found.amplitude_error[kernel] == pytest.approx(6 * np.sqrt(variances[:50].sum()) / 50)


def test_slow_noise_widens_the_error_of_an_amplitude_but_not_of_a_stick():
    found = design_efficiency([-1.0, 1.0], [3, 6], interaction=False, noise_timescale=0.1)
    lags = np.arange(1, 50)
    variance_of_mean = (50 + 2 * (50 - lags) @ np.exp(-lags / 10)) / 50**2
    assert found.stick_error["visual"] == pytest.approx(1 / 3)
    assert found.amplitude_error["visual"] == pytest.approx(np.sqrt(variance_of_mean) / 3)
