import numpy as np
import pytest

from bids_app.errors import Unsupported
from bids_app.simulate.signals import add_responses, band_noise, bump, pink_noise
from tests.datasets import UNTOUCHED, analyse, notes, result, write_run, write_table
from tests.preprocess.test_cleaning import CAP, PLAIN, cleaned

RATE = 400
LEADS = [f"{lead}{number}" for lead in "AB" for number in range(1, 7)]
RAW = PLAIN | {"resample": False}
ONSETS = np.arange(2, 58, 1.1)


def noise(rng, n=12, seconds=60):
    return 3e-5 * pink_noise(rng, (n, seconds * RATE))


def clean(root, volts, reference, names=LEADS, kind="ECOG", events=None, **settings):
    write_run(root, volts, RATE, names, events, kind=kind)
    return cleaned(root, **RAW | {"reference": reference} | settings)


def gapped(signal):
    return [signal.channels[row] for row in sorted(signal.gaps.spans)]


def spoil(trace, fault):
    span = slice(20 * RATE, 21 * RATE)
    if fault == "gross":
        trace[span] += 2e-2 * bump(np.arange(RATE) / RATE, 0.3, 0.02)
    else:
        trace[span] = {"missing": np.nan, "clipped": 1.0}[fault]


@pytest.mark.parametrize("fault", ["missing", "clipped", "gross"])
@pytest.mark.parametrize("reference", ["average", "median", "shaft"])
def test_a_fault_stays_in_its_contact_and_the_reference_does_not_step(tmp_path, rng, fault, reference):
    volts = noise(rng) + 5 * noise(rng, 1) + rng.normal(0, 5e-3, (12, 1))
    sound = clean(tmp_path, volts, reference)[0]
    spoil(volts[2], fault)
    signal, quality, _ = clean(tmp_path, volts, reference)
    assert signal.valid.all() and gapped(signal) == ["A3"]
    assert {gap[-1] for gap in quality.gaps} == {"A3"}
    error = np.delete(signal.data - sound.data, 2, axis=0)
    assert np.abs(error - np.median(error, axis=1, keepdims=True)).max() < 6e-5
    assert np.ptp(signal.data[2]) <= 1.05 * np.ptp(sound.data[2])


@pytest.mark.parametrize(
    ("reference", "expected"),
    [("bipolar", ["A2-A3", "A3-A4"]), ("laplacian", ["A2", "A3", "A4"]), (("A3", "B1", "B2"), ["A3"])],
)
def test_gaps_follow_the_reference(tmp_path, rng, reference, expected):
    volts = noise(rng)
    spoil(volts[2], "missing")
    signal = clean(tmp_path, volts, reference)[0]
    assert signal.valid.all() and gapped(signal) == expected


def test_a_gap_of_the_only_reference_masks_all(tmp_path, rng):
    volts = noise(rng)
    spoil(volts[2], "missing")
    signal = clean(tmp_path, volts, ("A3",))[0]
    assert not signal.gaps and not signal.valid[20 * RATE : 21 * RATE].any()


@pytest.mark.parametrize("fault", ["missing", "gross"])
def test_a_fault_that_many_contacts_share_masks_all(tmp_path, rng, fault):
    volts = noise(rng)
    for trace in volts[:7]:
        spoil(trace, fault)
    signal = clean(tmp_path, volts, "average")[0]
    assert not signal.valid[round(20.3 * RATE)] and signal.valid.mean() > 0.95


@pytest.mark.parametrize(("seconds", "n_channels"), [(20, 12), (40, 11)])
def test_a_contact_that_is_mostly_gaps_is_bad(tmp_path, rng, seconds, n_channels):
    volts = noise(rng)
    volts[2, : seconds * RATE] = np.nan
    signal = clean(tmp_path, volts, "average")[0]
    assert len(signal.channels) == n_channels and signal.valid.all()


def test_pairs_that_clip_in_turn_cost_only_their_own_trials(tmp_path, rng):
    volts = noise(rng, 96, 146)
    for pair in range(48):
        for pulse in range(3):
            start = (1 + 3 * pair + pulse) * RATE
            volts[2 * pair : 2 * pair + 2, start : start + 80] = [[3e-3], [-3e-3]]
    signal = clean(tmp_path, volts, "average", [f"G{number}" for number in range(1, 97)])[0]
    assert signal.valid.all() and len(signal.channels) == 96
    assert signal.gaps.kept_shares(signal.valid, 96).min() > 0.98 and np.abs(signal.data).max() < 3e-4


def test_a_marked_span_of_a_scalp_channel_is_its_gap(tmp_path, rng):
    names = list(CAP.names[:20])
    volts = rng.normal(0, 0.3, (20, 4)) @ noise(rng, 4) + 0.05 * noise(rng, 20)
    sound = clean(tmp_path, volts, "average", names, "EEG", detect_bad_channels=False)[0]
    volts[3, 20 * RATE : 22 * RATE] += 1e-2
    events = {"onset": [20], "duration": [2], "trial_type": ["BAD_pop"], "channel": [names[3]]}
    signal = clean(tmp_path, volts, "average", names, "EEG", events, detect_bad_channels=False)[0]
    assert signal.valid.all() and gapped(signal) == [names[3]]
    assert np.abs(np.delete(signal.data - sound.data, 3, axis=0)).max() < 1e-5


@pytest.mark.parametrize("spikes", ["count", "mask"])
def test_spikes_are_counted_in_their_contact_and_do_not_reach_the_others(tmp_path, rng, spikes):
    volts = noise(rng)
    sound = clean(tmp_path, volts, "average", spikes=False)[0]
    times = np.arange(0, 0.5, 1 / RATE)
    spike = -2e-3 * bump(times, 0.05, 0.01) + 4e-4 * bump(times, 0.2, 0.05)
    add_responses(volts[4], RATE, np.array([5.0, 14.3, 22.1, 37.7, 51.2]), spike)
    signal = clean(tmp_path, volts, "average", spikes=spikes)[0]
    assert "spikes" not in sound.sensors
    assert signal.sensors["spikes"].tolist() == [0] * 4 + [5] + [0] * 7
    assert signal.valid.all() and gapped(signal) == ["A5"]
    assert np.abs(np.delete(signal.data - sound.data, 4, axis=0)).max() < 4e-5


def test_the_references_match_their_definitions(tmp_path, rng):
    volts = noise(rng)
    leads = volts.reshape(2, 6, -1)
    mirrored = np.pad(leads, ((0, 0), (1, 1), (0, 0)), "reflect")
    expected = {
        "median": volts - np.median(volts, axis=0),
        "shaft": leads - leads.mean(axis=1, keepdims=True),
        "laplacian": leads - (mirrored[:, 2:] + mirrored[:, :-2]) / 2,
    }
    for reference, values in expected.items():
        signal = clean(tmp_path, volts, reference, kind="SEEG")[0]
        assert signal.channels == LEADS and signal.unit == "V"
        np.testing.assert_allclose(signal.data, values.reshape(12, -1), atol=1e-9)


def test_the_scalp_takes_a_median_and_no_reference_of_contacts(tmp_path, rng):
    volts = noise(rng, 5)
    signal = clean(tmp_path, volts, "median", None, "EEG", reject=False)[0]
    np.testing.assert_allclose(signal.data, volts - np.median(volts, axis=0), atol=1e-9)
    for reference in ("shaft", "white", "quiet"):
        with pytest.raises(Unsupported, match="is for intracranial contacts"):
            cleaned(tmp_path, reference=reference)


def test_white_matter_serves_as_the_reference_although_it_is_excluded(tmp_path, rng):
    volts = noise(rng)
    with pytest.raises(Unsupported, match="needs a good contact in white matter"):
        clean(tmp_path, volts, "white", kind="SEEG", events={"onset": ONSETS, "trial_type": "tone"})
    labels = ["white"] * 3 + ["grey"] * 9
    columns = {"name": LEADS, "x": np.nan, "y": np.nan, "z": np.nan, "size": 1, "tissue": labels}
    write_table(tmp_path / "sub-01/ieeg/sub-01_electrodes.tsv", columns | {"soz": ["yes"] + ["no"] * 11})
    signal = cleaned(tmp_path, **RAW | {"reference": "white"})[0]
    np.testing.assert_allclose(signal.data, volts - volts[:3].mean(axis=0), atol=1e-9)
    config = UNTOUCHED.replace('"none"', '"white"') + '[contacts]\nexclude = ["white", "soz"]\n'
    analyse(tmp_path, config + '[analysis.erp]\nmethod = "deconvolution"\n')
    found = result(tmp_path)
    assert found.table("sensors")["channel"].tolist() == LEADS[3:]
    assert "2 contacts in white matter: A2, A3" in notes(found)


def respond(volts, rng, signal, rows):
    times = np.arange(0, 0.6, 1 / RATE)
    for row in rows:
        wave = np.zeros(volts.shape[1])
        add_responses(wave, RATE, ONSETS, bump(times, 0.2, 0.06))
        carrier = band_noise(rng, (1, len(wave)), RATE, 70, 150)[0]
        volts[row] += 1e-4 * wave if signal == "voltage" else 3e-5 * wave * carrier


@pytest.mark.parametrize("n_responding", [3, 8])
@pytest.mark.parametrize("signal", ["voltage", "broadband power"])
def test_an_average_that_responds_is_warned_of_and_quiet_avoids_it(tmp_path, rng, signal, n_responding):
    volts = noise(rng) + noise(rng, 1)
    respond(volts, rng, signal, range(n_responding))
    told = clean(tmp_path, volts, "auto", events={"onset": ONSETS, "trial_type": "tone"})[2]
    assert f"responds to the events, in {signal}," in told and 'reference = "quiet"' in told
    found, quality, told = cleaned(tmp_path, **RAW | {"reference": "quiet"})
    used = [LEADS.index(name) for name in quality.steps.reference_channels]
    assert min(used) >= n_responding and len(used) >= 11 - n_responding and "itself responds" not in told
    np.testing.assert_allclose(found.data, volts - volts[used].mean(axis=0), atol=1e-9)


def test_in_noise_nothing_is_warned_of_and_quiet_takes_nearly_all(tmp_path, rng):
    told = clean(tmp_path, noise(rng), "average", events={"onset": ONSETS, "trial_type": "tone"})[2]
    assert "responds" not in told
    assert len(cleaned(tmp_path, reference="quiet")[1].steps.reference_channels) >= 10


def test_without_events_quiet_is_the_common_average(tmp_path, rng):
    _, quality, told = clean(tmp_path, noise(rng), "quiet")
    assert quality.steps.reference == "the common average" and "too few usable events" in told
