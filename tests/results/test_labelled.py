"""A labelled array keeps its axes with its values, and hands both to xarray and MNE."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose, assert_array_equal

from bids_app.results.axes import Axis
from bids_app.results.labelled import LabelledArray, at_channels
from bids_app.results.labels import Label
from bids_app.results.result import Result
from tests.group.cohorts import NAMES, scalp

SENSORS, FREQUENCIES, TIMES = scalp(), np.array([4.0, 8, 20]), np.arange(-1, 4) / 8
DATA = np.arange(60.0).reshape(4, 3, 5)
POWER = at_channels(DATA, SENSORS.rows, "%", 7, frequencies=FREQUENCIES, times=TIMES)
CURVE = replace(POWER.select("frequency", 0), unit="V", name="face")


def test_data_must_fit_axes_that_have_names_of_their_own():
    lags = Axis("lag", [1, 2])
    with pytest.raises(ValueError, match=r"shape \(3,\) do not fit"):
        LabelledArray(np.zeros(3), (lags,), "1")
    with pytest.raises(ValueError, match="a name of its own"):
        LabelledArray(np.zeros((2, 2)), (lags, lags), "1")


def test_a_curve_has_no_frequencies():
    with pytest.raises(AttributeError, match="no axis 'frequency'"):
        _ = CURVE.frequencies
    assert CURVE.on_lattice.shape == (4, 1, 5) and POWER.select("time", 0).on_lattice.shape == (4, 3, 1)


@pytest.mark.parametrize("chosen", [[1, 3], slice(1, None, 2), np.array([False, True, False, True])])
def test_chosen_channels_keep_their_values_and_their_sensors(chosen):
    part = POWER.select("channel", chosen)
    assert part.axes[0].points.tolist() == part.axes[0].sensors["channel"].tolist() == ["Cz", "C3"]
    assert_array_equal(part.data, DATA[1::2])


def test_a_mean_within_a_span_holds_both_ends_and_drops_the_axis():
    band = POWER.mean_within("frequency", (8, 20))
    assert (band.dims, band.unit, band.n) == (("channel", "time"), "%", 7)
    assert_allclose(band.data, DATA[:, 1:].mean(axis=1))


def test_xarray_gets_the_values_at_their_coordinates_with_the_units():
    found = replace(POWER, name="face").to_xarray()
    assert (found.name, found.dims, found.attrs) == ("face", POWER.dims, {"units": "%", "n": 7})
    assert found.sel(channel="Pz", frequency=8, time=0.25) == DATA[2, 1, 3]
    assert (found["frequency"].attrs, found["time"].attrs) == ({"units": "Hz"}, {"units": "s"})
    assert LabelledArray(np.array(2.5), (), "s").to_xarray().item() == 2.5


@pytest.mark.parametrize(("unit", "theirs"), [("V", FIFF.FIFF_UNIT_V), ("%", FIFF.FIFF_UNIT_NONE)])
def test_a_curve_becomes_an_evoked(unit, theirs):
    evoked = replace(CURVE, unit=unit).to_mne()
    assert isinstance(evoked, mne.Evoked) and (evoked.ch_names, evoked.nave, evoked.comment) == (
        NAMES,
        7,
        "face",
    )
    assert evoked.info["chs"][0]["unit"] == theirs and evoked.get_montage() is not None
    assert_allclose(evoked.times, TIMES)
    assert_array_equal(evoked.data, DATA[:, 0])


def test_a_map_and_a_spectrum_become_mnes():
    power, spectrum = POWER.to_mne(), POWER.select("time", 2).to_mne()
    assert isinstance(power, mne.time_frequency.AverageTFR) and power.nave == 7
    np.testing.assert_equal([power.data, power.freqs, power.times], [DATA, FREQUENCIES, TIMES])
    np.testing.assert_equal(spectrum.get_data(return_freqs=True), (DATA[..., 2], FREQUENCIES))


@pytest.mark.parametrize(
    "array", [CURVE.select("time", [0, 1, 4]), CURVE.select("time", 0), POWER.select("channel", 0)]
)
def test_what_mne_cannot_hold_is_referred_to_xarray(array):
    with pytest.raises(ValueError, match=r"Use to_xarray\(\)"):
        array.to_mne()


def test_an_array_and_a_result_of_any_size_print_briefly():
    assert repr(CURVE) == "<LabelledArray 'face' (channel: 4, time: 5 from -0.125 to 0.375 s), in V, n = 7>"
    labelled = {Label(f"term{number}"): CURVE for number in range(100)}
    text = repr(Result({"sensors": SENSORS}, labelled | {Label("face", "itc"): POWER}))
    assert "curves (100): term0, " in text and "maps (1): face (itc)" in text and len(text) < 250
