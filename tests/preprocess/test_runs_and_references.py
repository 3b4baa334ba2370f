"""Stated references, runs that contradict each other, and faults that hide from the rules for one channel."""

import json
from pathlib import Path

import numpy as np
import pytest

from bids_app.preprocess.settings import Defaults, Preprocess
from bids_app.results.notes import Notes
from bids_app.simulate.scalp import Cap, place
from bids_app.simulate.signals import pink_noise
from tests.datasets import ERP, analyse, notes, oddball, result, write_run
from tests.preprocess.test_cleaning import cleaner_of

RATE, CAP = 100, Cap()
NAMES = list(CAP.names)
CZ, FZ = NAMES.index("Cz"), NAMES.index("Fz")
LEAD = [f"LA{number}" for number in range(1, 9)]
UNFILTERED = {"line_noise": False, "highpass": False, "lowpass": False, "ica": False}


def write(root, volts, names=NAMES, run=1, reference="n/a", **options):
    kind = "SEEG" if names[0].startswith("LA") else "EEG"
    stem = write_run(root, volts, RATE, names, stem=f"sub-01_task-t_run-{run}", kind=kind, **options)
    sidecar = Path(f"{stem}_eeg.json" if kind == "EEG" else f"{stem}_ieeg.json")
    key = "EEGReference" if kind == "EEG" else "iEEGReference"
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | {key: reference}))


def clean(root, **settings):
    """Return the signal, the bad channels, and the text of each warning by its code."""
    found = Notes()
    signal, quality = cleaner_of(root).voltage(Preprocess(**UNFILTERED | settings), Defaults(), found)
    bad = [name for what, name, *_ in quality.removed if what == "channel"]
    warnings = {note.code.removeprefix("preprocess."): note.text for note in found if note.level == "warning"}
    return signal, bad, warnings


def scalp(rng, seconds=30):
    """Draw the background that the cap shares, and as much again at each electrode's own surroundings."""
    mixing = np.hstack([CAP.around(position, 45) for position in CAP.positions])
    return CAP.background(rng, seconds * RATE) + 4e-6 * mixing @ pink_noise(rng, (32, seconds * RATE))


def depth(rng, seconds=30):
    return 3e-5 * pink_noise(rng, (len(LEAD), seconds * RATE))


KINDS = pytest.mark.parametrize(("draw", "names"), [(scalp, NAMES), (depth, LEAD)])


def assert_averaged(signal, volts, names=NAMES):
    rows = [signal.channels.index(name) for name in names]
    np.testing.assert_allclose(signal.data[rows], volts - volts.mean(axis=0), atol=1e-9)


@pytest.mark.parametrize("stated", ["Cz", "placed on Cz (online), ground at AFz", "VREF"])
def test_an_absent_reference_is_restored_under_the_average(tmp_path, rng, stated):
    volts = scalp(rng)
    write(tmp_path, (volts - volts[CZ])[:CZ], NAMES[:CZ], reference=stated)
    signal, bad, warnings = clean(tmp_path)
    assert_averaged(signal, volts)
    assert not bad and not warnings
    assert np.linalg.norm(signal.sensors[["x", "y", "z"]].to_numpy(float)[-1] - place("Cz")) < 10
    assert "Cz" in clean(tmp_path, reference=("T7", "T8"))[0].channels
    assert "Cz" not in clean(tmp_path, restore_reference=False)[0].channels
    assert "Cz" not in clean(tmp_path, reference="none")[0].channels


@pytest.mark.parametrize("stated", ["Cz", "n/a"])
def test_a_flat_channel_named_vref_is_the_reference(tmp_path, rng, stated):
    volts, names = scalp(rng), [*NAMES[:CZ], "VREF"]
    write(tmp_path, volts - volts[CZ], names, reference=stated)
    signal, bad, _ = clean(tmp_path)
    assert_averaged(signal, volts, names)
    assert not bad and signal.sensors["x"].notna().all()


def test_a_restored_reference_suits_ica_and_interpolation(tmp_path, rng):
    brain = scalp(rng, 62)
    volts = brain.copy()
    CAP.add_blinks(volts, RATE, rng)
    write(tmp_path, (volts - volts[CZ])[:CZ], NAMES[:CZ], reference="Cz", bad=["CP1"])
    signal = clean(tmp_path, ica=True)[0]
    for name in ("Cz", "CP1"):
        truth = brain[NAMES.index(name)] - brain.mean(axis=0)
        assert np.corrcoef(signal.data[signal.channels.index(name)], truth)[0, 1] > 0.8


def test_an_absent_contact_is_restored_on_its_lead(tmp_path, rng):
    volts = depth(rng)
    write(tmp_path, np.delete(volts - volts[3], 3, axis=0), LEAD[:3] + LEAD[4:], reference="LA4")
    signal = clean(tmp_path)[0]
    assert len(signal.channels) == 7
    np.testing.assert_allclose(signal.data[signal.channels.index("LA4-LA5")], volts[3] - volts[4], atol=1e-9)


@pytest.mark.parametrize("stated", ["CMS/DRL", "linked mastoids", "ground at Cz", "between Cz and CPz"])
def test_what_is_not_one_electrode_is_not_restored(tmp_path, rng, stated):
    write(tmp_path, scalp(rng)[:CZ], NAMES[:CZ], reference=stated)
    assert clean(tmp_path)[0].channels == NAMES[:CZ]


def test_nothing_is_restored_to_data_that_were_averaged_since(tmp_path, rng):
    volts = scalp(rng)[:CZ]
    write(tmp_path, volts - volts.mean(axis=0), NAMES[:CZ], reference="Cz")
    assert clean(tmp_path)[0].channels == NAMES[:CZ]


def test_a_restored_reference_does_not_make_a_cap_large_enough_to_average(tmp_path, rng):
    write(tmp_path, scalp(rng)[:15], NAMES[:15], reference="Cz")
    assert clean(tmp_path)[0].channels == NAMES[:15]


@pytest.mark.parametrize("is_stored", [True, False])
def test_runs_against_two_electrodes_get_one_reference(tmp_path, rng, is_stored):
    runs = [scalp(rng), scalp(rng)]
    for run, (volts, row) in enumerate(zip(runs, (CZ, FZ), strict=True), 1):
        rows = [other for other in range(32) if is_stored or other != row]
        write(tmp_path, (volts - volts[row])[rows], [NAMES[other] for other in rows], run, NAMES[row])
    signal, bad, warnings = clean(tmp_path)
    assert_averaged(signal, np.hstack(runs))
    assert not bad and not warnings


@KINDS
@pytest.mark.parametrize("sign", ["stated", "sum", "flat"])
def test_runs_that_keep_different_references_are_named(tmp_path, rng, draw, names, sign):
    first, second = draw(rng), draw(rng)
    second -= {"stated": 0, "sum": second.mean(axis=0), "flat": second[2].copy()}[sign]
    write(tmp_path, first, names, 1, "linked ears" if sign == "stated" else "n/a")
    write(tmp_path, second, names, 2, "nose" if sign == "stated" else "n/a")
    warnings = clean(tmp_path, reference="none")[2]
    assert "run-1" in warnings["references-differ"] and "run-2" in warnings["references-differ"]
    assert "run-gain-differs" not in warnings
    assert "references-differ" not in clean(tmp_path)[2]


@KINDS
def test_sound_runs_draw_no_warning(tmp_path, rng, draw, names):
    for run, (gain, stated) in enumerate([(1, "linked ears"), (1.3, "Linked earlobes"), (0.9, "n/a")], 1):
        write(tmp_path, gain * draw(rng), names, run, stated)
    assert not clean(tmp_path, reference="none")[2]


@KINDS
def test_a_dead_channel_is_not_taken_for_another_reference(tmp_path, rng, draw, names):
    write(tmp_path, draw(rng), names, 1)
    write(tmp_path, draw(rng) * (np.arange(len(names)) != 2)[:, None], names, 2)
    _, bad, warnings = clean(tmp_path, reference="none")
    assert bad == [names[2]] and "references-differ" not in warnings


@KINDS
@pytest.mark.parametrize(
    ("gains", "size"), [((1, 10, 1), "large"), ((1, 0.1), "small"), ((1, 2, 1), "large")]
)
def test_a_run_with_another_gain_is_named_with_its_factor(tmp_path, rng, draw, names, gains, size):
    for run, gain in enumerate(gains, 1):
        write(tmp_path, gain * draw(rng), names, run)
    text = clean(tmp_path)[2]["run-gain-differs"]
    assert text.startswith("sub-01_task-t_run-2") and f"as {size} as sub-01_task-t_run-1" in text
    assert float(text.split()[3]) == pytest.approx(max(gains) / min(gains), rel=0.11)


def test_closed_eyes_are_no_other_gain(tmp_path, rng):
    alpha = 6e-5 * rng.standard_normal((32, 1)) * np.sin(2 * np.pi * 10 * np.arange(30 * RATE) / RATE)
    write(tmp_path, scalp(rng), run=1)
    write(tmp_path, 1.3 * scalp(rng) + alpha, run=2)
    assert "run-gain-differs" not in clean(tmp_path)[2]


@KINDS
def test_a_run_that_copies_another_is_named(tmp_path, rng, draw, names):
    volts = draw(rng)
    for run, signals in enumerate([volts, draw(rng), volts[:, : 20 * RATE]], 1):
        write(tmp_path, signals, names, run)
    text = clean(tmp_path)[2]["runs-identical"]
    assert "run-1" in text and "run-2" not in text and "run-3" in text


def test_a_run_with_its_channels_in_another_order_is_named(tmp_path, rng):
    for run in (1, 2, 3):
        write(tmp_path, scalp(rng)[rng.permutation(32) if run == 1 else slice(None)], run=run)
    assert clean(tmp_path)[2]["run-channels-differ"].startswith("The channels of sub-01_task-t_run-1")


@KINDS
@pytest.mark.parametrize("fault", ["marked", "nearly", 0.0, np.nan])
def test_a_bad_run_costs_its_time_and_no_channel(tmp_path, rng, draw, names, fault):
    first = draw(rng) if isinstance(fault, str) else np.full_like(draw(rng), fault)
    write(tmp_path, first, names, 1, bad={"marked": names, "nearly": names[2:]}.get(fault, ()))
    write(tmp_path, draw(rng), names, 2)
    signal, bad, warnings = clean(tmp_path)
    assert not bad and "run-1" in warnings["run-left-out"]
    assert np.array_equal(signal.valid, signal.timeline.runs == 1) and np.isfinite(signal.data).all()


def test_a_nearly_bad_run_can_be_kept(tmp_path, rng):
    write(tmp_path, depth(rng), LEAD, 1)
    write(tmp_path, depth(rng), LEAD, 2, bad=LEAD[2:])
    signal, bad, _ = clean(tmp_path, drop_bad_runs=False)
    assert bad == LEAD[2:] and signal.valid.all()


def test_the_other_runs_give_the_response_and_keep_their_numbers(tmp_path):
    for run in (1, 2, 3):
        oddball(tmp_path, run, f"sub-01_task-t_run-{run}", bad=["Fz", "Cz", "Pz", "Oz"] * (run == 1))
    analyse(tmp_path, ERP + '[participant."01"]\nbad_spans = [{ run = 3, start = 5.0, stop = 6.0 }]\n')
    found = result(tmp_path)
    assert found.curves["target"].data.max() == pytest.approx(10e-6, rel=0.1)
    n_events = len(next(tmp_path.rglob("*run-1_events.tsv")).read_text().splitlines()) - 1
    assert f"Left out sub-01_task-t_run-1_eeg.vhdr with its {n_events} events" in notes(found)
    assert found.table("spans")[["run", "start"]].to_numpy().tolist() == [[1, 0], [3, 5]]


@pytest.mark.parametrize(("draw", "names", "size"), [(scalp, NAMES, 2.5e-5), (depth, LEAD, 2.5e-4)])
def test_a_common_mode_hides_no_loose_channel_and_makes_none(tmp_path, rng, draw, names, size):
    volts = draw(rng) + 4 * size * pink_noise(rng, (1, 30 * RATE))
    write(tmp_path, volts, names)
    assert clean(tmp_path)[1] == []
    volts[3] += size * rng.standard_normal(30 * RATE)
    write(tmp_path, volts, names)
    assert clean(tmp_path)[1] == [names[3]]


@pytest.mark.parametrize("noise", [0, 0.3e-6])
@pytest.mark.parametrize("n_channels", [4, 32])
def test_bridged_electrodes_are_named(tmp_path, rng, noise, n_channels):
    volts = scalp(rng)[:n_channels]
    volts[2:4] = volts[2:4].mean(axis=0) + noise * rng.standard_normal((2, 30 * RATE))
    write(tmp_path, volts, NAMES[:n_channels])
    _, bad, warnings = clean(tmp_path)
    assert not bad and ": F7 = F3." in warnings["channels-bridged"]


def test_the_flat_pair_of_a_duplicated_contact_is_left_out(tmp_path, rng):
    volts = depth(rng)
    volts[4] = volts[3]
    write(tmp_path, volts, LEAD)
    signal, _, warnings = clean(tmp_path)
    assert ": LA4 = LA5." in warnings["channels-bridged"] and "LA4-LA5" in warnings["flat-pairs"]
    assert len(signal.channels) == 6 and "LA4-LA5" not in signal.channels
