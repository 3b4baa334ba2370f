"""Spectra of states, their bands, and the aperiodic fit."""

import mne
import numpy as np
import pytest
from scipy import signal

from bids_app.methods.spectrum import METHOD
from bids_app.numerics.signal.aperiodic import fit_aperiodic
from bids_app.report.parts.content import Layer
from bids_app.report.plotting.style import drawing
from bids_app.simulate.signals import band_noise, pink_noise
from tests.datasets import UNTOUCHED, analyse, output, result, write_run

SPECTRUM = UNTOUCHED + '[analysis.psd]\nmethod = "spectrum"\n'


@pytest.mark.parametrize("keys", ["", 'until = "next"\nlongest = 20'])
def test_each_condition_has_the_spectrum_of_its_own_time(tmp_path, rng, keys):
    volts = 1e-5 * pink_noise(rng, (2, 8000))
    events = {"onset": [0, 10, 20, 45, 60], "duration": [10, 10, 20, 1, 20], "trial_type": list("aabxb")}
    write_run(tmp_path, volts, 100, events=events)
    analyse(
        tmp_path, SPECTRUM + f'events = {{ trial_type = {{ not = "x" }} }}\ncondition = "trial_type"\n{keys}'
    )
    found, expected, typical = result(tmp_path, "psd"), {}, {}
    for name, starts in (("a", [0]), ("b", [2000, 6000])):
        parts = [signal.welch(volts[:, s : s + 2000], 100, "hamming", 400) for s in starts]
        rows = found.table("spectrum").query("condition == @name")
        expected[name] = np.mean([part[1] for part in parts], axis=0)[:, np.isin(parts[0][0], rows.frequency)]
        np.testing.assert_allclose(rows["power"], expected[name].ravel(), rtol=0.02)
        windows = [signal.spectrogram(volts[:, s : s + 2000], 100, "hamming", 400, 200)[2] for s in starts]
        typical[name] = np.mean(10 * np.log10(windows), axis=(0, 3))[:, np.isin(parts[0][0], rows.frequency)]
    decibels = (typical["b"] - typical["a"]).ravel()
    np.testing.assert_allclose(
        found.table("contrasts").query("contrast == 'b - a'")["decibels"], decibels, atol=0.1
    )


def test_a_band_that_is_cut_is_missing_and_only_conditions_add_their_column(tmp_path, rng):
    write_run(tmp_path, 1e-5 * pink_noise(rng, (2, 3000)), 100)
    analyse(tmp_path, SPECTRUM + "range = [2, 40]")
    summary = result(tmp_path, "psd").table("summary")
    assert summary.columns[summary.isna().all()].drop("peak_frequency").tolist() == ["delta", "gamma"]
    assert "condition" not in summary
    analyse(tmp_path, SPECTRUM + "bands = { mu = [9, 11] }")
    assert result(tmp_path, "psd").table("summary")["mu"].notna().all()


def test_the_group_finds_a_planted_rise_in_alpha_and_draws_it(tmp_path, rng):
    ticks = {"onset": np.arange(60), "trial_type": np.repeat(["eyes open", "eyes shut"], 30)}
    for subject in range(8):
        volts = 1e-5 * pink_noise(rng, (4, 6000))
        volts[:, 3000:] += 1e-5 * band_noise(rng, (4, 3000), 100, 9, 11)
        write_run(tmp_path, volts, 100, events=ticks, stem=f"sub-0{subject}_task-t")
    assert {outcome.name for outcome in analyse(tmp_path)} == {"anatomy", "spectrum", "states"}
    analyse(tmp_path, level="group", no_reports=False)
    clusters = result(tmp_path, "states", "group").table("clusters").query("p < 0.05").set_index("measure")
    best = clusters.loc["eyes shut - eyes open"]
    assert best.sign == 1 and 6 < best.fmin < 10 < best.fmax < 14
    assert "eyes shut - eyes open@alpha" in clusters.index
    assert "bars, which mark the clusters" in (output(tmp_path) / "group.html").read_text()


def test_closing_the_eyes_raises_alpha_in_real_recordings_that_are_joined_with_ticks(data, tmp_path):
    folders = [path.parent for path in sorted((data / "recordings" / "motor_fists").rglob("*closed_eeg.edf"))]
    for folder in folders:
        raws = [
            mne.io.read_raw(next(folder.glob(f"*{t}_eeg.edf")), verbose="error") for t in ("open", "closed")
        ]
        volts = np.hstack([raw.get_data(stop=60 * 160) for raw in raws])
        ticks = {"onset": np.arange(120), "trial_type": np.repeat(["T1", "T2"], 60)}
        write_run(tmp_path, volts, 160, raws[0].ch_names, ticks, stem=f"{folder.parent.name}_task-t", line=60)
    assert {o.name for o in analyse(tmp_path, "[preprocess]\nica = false")} == {
        "anatomy",
        "spectrum",
        "states",
    }
    analyse(tmp_path, level="group")
    alpha = result(tmp_path, "states", "group").table("summary").set_index(["condition", "channel"])["alpha"]
    rise = 10 * np.log10(alpha["T2"] / alpha["T1"])
    assert rise[["O1", "Oz", "O2"]].min() > 6


@pytest.mark.parametrize("exponent", [0.5, 1, 2.5])
def test_the_aperiodic_fit_recovers_a_power_law_beneath_peaks(rng, exponent):
    frequencies = np.arange(2, 40.1, 0.25)
    peaks = np.exp(-((frequencies - 10) ** 2) / 4) + 0.4 * np.exp(-((frequencies - 21) ** 2) / 12)
    log_power = -11 - exponent * np.log10(frequencies) + peaks + rng.normal(0, 0.02, len(frequencies))
    assert fit_aperiodic(frequencies, 10**log_power) == pytest.approx((exponent, -11), abs=0.05)
    assert np.isnan(fit_aperiodic(frequencies, 0 * frequencies)).all()


@pytest.mark.filterwarnings("ignore")
def test_the_aperiodic_fit_agrees_with_specparam_on_real_spectra(data):
    from specparam import SpectralModel

    differences = []
    for path in sorted((data / "recordings" / "mental_arithmetic").glob("sub-*/eeg/*rest*_eeg.edf"))[:10]:
        raw = mne.io.read_raw(path, verbose="error")
        frequencies, density = signal.welch(
            raw.get_data([0, 8, 14]), raw.info["sfreq"], "hamming", 4 * raw.info["sfreq"]
        )
        kept = (frequencies >= 2) & (frequencies <= 40)
        for row in density[:, kept]:
            model = SpectralModel(peak_width_limits=(1, 8), max_n_peaks=6, verbose=False)
            model.fit(frequencies[kept], row)
            differences.append(fit_aperiodic(frequencies[kept], row) - model.get_params("aperiodic")[::-1])
    assert np.median(np.abs(differences)) < 0.01 and np.abs(differences).max() < 0.15


def test_a_participants_contrast_is_stored_and_worded_and_no_layer_takes_its_name(tmp_path, rng):
    volts = 1e-5 * pink_noise(rng, (2, 12_000))
    volts += 2e-5 * band_noise(rng, volts.shape, 100, 9, 11) * (np.arange(12_000) // 500 % 2)
    write_run(tmp_path, volts, 100, events={"onset": 5 * np.arange(24), "duration": 5, "eyes": [*"os"] * 12})
    name = "s (dB from the median)"
    analyse(tmp_path, SPECTRUM + f'condition = "eyes"\ncontrasts."{name}" = {{ s = 1, o = -1 }}')
    found = result(tmp_path, "psd")
    contrast = found.by_name()[name]
    assert (contrast.dims, contrast.unit) == (("channel", "frequency"), "dB")
    np.testing.assert_allclose(contrast.data.ravel(), found.table("contrasts")["decibels"], atol=1e-4)

    with drawing():
        items = list(METHOD.report(found, METHOD.settings(**found.provenance.settings["analysis"])))
    assert items[0].is_effect and items[0].text.startswith("s against o: power rises at")
    layers = {item.name: item.values for item in items if isinstance(item, Layer)}
    assert list(layers) == ["o (dB from the median)", f"{name} #2"]
    decibels = 10 * np.log10(found.table("spectrum").query("condition == 's'")["power"])
    np.testing.assert_allclose(layers[f"{name} #2"].data.ravel(), decibels - decibels.median(), atol=1e-4)
