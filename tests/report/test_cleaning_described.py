"""The methods text says what was done, with other settings than the defaults too."""

import pytest

from bids_app.preprocess.quality import CleaningSteps
from bids_app.report.methods import _cleaning, _signal


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ({"line": [60]}, "notched at 60 Hz"),
        ({"detect": True}, "detected automatically"),
        ({"components": 20}, "Independent components"),
        ({"reject": True}, "were rejected"),
    ],
)
def test_a_step_is_described_only_if_it_ran(step, words):
    assert words in _cleaning(CleaningSteps(**step), scalp=True)
    assert words not in _cleaning(CleaningSteps(), scalp=True)


def test_contacts_are_said_to_be_dropped_and_scalp_channels_interpolated():
    assert "dropped" in _cleaning(CleaningSteps(), scalp=False)
    assert "interpolated" in _cleaning(CleaningSteps(), scalp=True)


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ({"highpass": 0.5, "lowpass": 30}, "high-passed at 0.5 Hz and low-passed at 30 Hz with"),
        ({"highpass": None, "lowpass": None, "rate": 204.8}, "Voltage was analysed at 204.8 Hz"),
        ({"power": "morlet", "centres": [70, 150]}, "Morlet wavelets, centred from 70 to 150 Hz"),
        ({"power": "hilbert", "centres": [80, 170]}, "Butterworth bands, centred from 80 to 170 Hz"),
    ],
)
def test_the_signal_is_described_with_its_own_frequencies(steps, words):
    assert words in _signal(CleaningSteps(**steps))
