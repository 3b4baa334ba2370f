"""Times, samples and masks on a timeline, against values worked out by hand."""

import numpy as np
import pytest

from bids_app.dataset.formats.base import Stretch
from bids_app.preprocess.loading import stuck_spans
from bids_app.preprocess.spans import bridge, widened
from bids_app.preprocess.timeline import Segment, Timeline, whole_trials
from bids_app.results.notes import Notes

# At 100 Hz: the first run holds 0 to 1 s and 5 to 6 s, and the second run 0 to 1 s.
TIMELINE = Timeline(
    100.0,
    (
        Segment(0, Stretch(0, 100, 0.0), 100.0, slice(0, 100)),
        Segment(0, Stretch(100, 200, 5.0), 100.0, slice(100, 200)),
        Segment(1, Stretch(0, 100, 0.0), 100.0, slice(200, 300)),
    ),
)


def mask_of(samples):
    return np.isin(np.arange(300), samples)


def test_events_fall_on_their_samples_after_a_gap_and_in_a_later_run():
    onsets = TIMELINE.locate(np.array([0, 0, 1]), np.array([0.254, 5.106, 0.5]))
    assert onsets.samples.tolist() == [25, 111, 250]
    assert onsets.limits.tolist() == [[0, 100], [100, 200], [200, 300]]
    np.testing.assert_allclose(onsets.late, [0.4, -0.4, 0], atol=1e-9)


def test_a_window_includes_both_of_its_ends():
    assert TIMELINE.lags((-0.1, 0.2)) == range(-10, 21)


def test_a_span_in_seconds_covers_exactly_its_samples():
    mask = TIMELINE.during(0, np.array([0.07, 5.1]), np.array([0.1, 5.125]))
    assert np.flatnonzero(mask).tolist() == [7, 8, 9, 110, 111, 112]


def test_a_resampled_sample_is_valid_only_if_all_that_it_spans_was():
    carried = TIMELINE.carry(~mask_of([11, 12, 199]), TIMELINE.resampled(50.0))
    assert np.flatnonzero(~carried).tolist() == [5, 6, 99]


@pytest.mark.parametrize(
    ("seconds", "whole"),
    [
        (0.09, False),
        (0.1, True),
        (0.29, True),
        (0.3, False),
        (0.6, False),
        (0.61, True),
        (0.79, True),
        (0.8, False),
    ],
)
def test_one_sample_decides_whether_a_trial_is_whole(seconds, whole):
    onsets = TIMELINE.locate(np.array([0]), np.array([seconds]))
    assert whole_trials(TIMELINE, ~mask_of([50]), onsets, (-0.1, 0.2), Notes()).tolist() == [whole]


def test_a_mask_is_widened_equally_on_both_sides():
    assert np.flatnonzero(widened(mask_of([50]), 100.0, 0.02)).tolist() == [48, 49, 50, 51, 52]


def test_a_bridge_is_a_line_that_never_reaches_into_another_segment():
    data = np.arange(300.0)[None].copy()
    unusable = mask_of([10, 11, 12, 98, 99])
    data[:, unusable] = 1e6
    bridge(data, TIMELINE, unusable)
    np.testing.assert_allclose(data[0, unusable], [10, 11, 12, 97, 97])


def test_a_short_plateau_is_stuck_only_at_the_extreme(rng):
    row = rng.uniform(-1, 1, 2000)
    row[100:130], row[500:530], row[1000:1250] = 2.0, 0.5, 0.5
    assert stuck_spans(row, 1000.0).tolist() == [[100, 130], [1000, 1250]]
