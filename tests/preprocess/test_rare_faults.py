"""Bad channels, artefacts and faults that clean recordings never show."""

import numpy as np
import pytest

from bids_app.preprocess.artefacts import classify
from bids_app.preprocess.bad_channels import bad_contacts, bad_scalp_channels
from bids_app.preprocess.loading import stuck_spans
from bids_app.preprocess.sample import Sample, draw_sample
from bids_app.simulate.scalp import Cap, place
from tests.datasets import write_run, write_table
from tests.preprocess.test_cleaning import PLAIN, cleaned
from tests.preprocess.test_rules import timeline_of


def test_bad_contacts_of_the_second_kind_are_named_by_their_own_rows(rng):
    sizes = np.array([20, 20, 20, 20, 0, 1, 0.01, 1, 8, 1, 1])
    sample = Sample(1e-5 * np.outer(sizes, rng.standard_normal(400)), 100)
    bad = bad_contacts(sample, ["ecog"] * 4 + ["seeg"] * 7)
    assert bad == {4: "flat", 6: "abnormally low amplitude", 8: "outlying amplitude"}


@pytest.mark.parametrize(
    ("sizes", "rows"),
    [
        ([1, 1, 9], []),
        ([1, 1, 1, 9], [3]),
        ([0.5, 0.5, 1, 1, 2, 2, 35, 38, 0.5], [7]),  # the limit is 2 ** (3.5 * 1.4826) = 36.5
    ],
)
def test_an_outlying_contact_needs_four_of_its_kind_and_must_exceed_their_spread(rng, sizes, rows):
    sample = Sample(1e-5 * np.outer(sizes, rng.standard_normal(400)), 100)
    assert list(bad_contacts(sample, ["seeg"] * len(sizes))) == rows


def test_dropping_contacts_of_both_kinds_keeps_each_signal_with_its_name(tmp_path, rng):
    names = [f"{lead}{n}" for lead in "GD" for n in range(1, 7)]
    volts = 1e-5 * rng.standard_normal((12, 2000))
    volts[:6] *= 8
    volts[8] *= 8
    stem = write_run(tmp_path, volts, 200, names, kind="ECOG")
    kinds, status = ["ECOG"] * 6 + ["SEEG"] * 6, ["good", "bad"] + ["good"] * 10
    write_table(f"{stem}_channels.tsv", {"name": names, "type": kinds, "units": "µV", "status": status})
    signal, quality, _ = cleaned(tmp_path, **PLAIN)
    assert [entry[1:3] for entry in quality.removed] == [
        ("G2", "marked bad in channels.tsv"),
        ("D3", "outlying amplitude"),
    ]
    assert signal.sensors["channel"].tolist() == np.delete(names, [1, 8]).tolist()
    np.testing.assert_allclose(signal.data, np.delete(volts, [1, 8], axis=0), atol=1e-9)


@pytest.mark.parametrize(("shared", "own", "is_bad"), [(0, 0, False), (300, 0, False), (0, 300, True)])
def test_a_large_amplitude_is_a_fault_only_if_the_neighbours_lack_it(rng, shared, own, is_bad):
    cap = Cap()
    volts = cap.background(rng, 6000) + 1e-6 * shared * cap.around(place("Oz"), 50) * np.sin(
        np.arange(6000) * 0.6
    )
    volts[row := cap.names.index("Oz")] += 1e-6 * own * np.sin(np.arange(6000) * 0.7)
    assert list(bad_scalp_channels(Sample(volts.astype(np.float32), 100), cap.positions)) == [row] * is_bad


@pytest.mark.parametrize(("n", "r", "rows"), [(9, 0.35, [0, 4]), (9, 0.45, [0]), (8, 0.35, [0])])
def test_among_eight_live_channels_one_that_correlates_below_four_tenths_is_bad(n, r, rows):
    phase = 2 * np.pi * np.arange(400) / 20
    data = np.tile(np.sin(phase), (n, 1))
    data[0], data[4] = 0, r * np.sin(phase) + np.sqrt(1 - r**2) * np.cos(phase)
    assert sorted(bad_scalp_channels(Sample(1e-5 * data, 100), np.full((n, 3), np.nan))) == rows


@pytest.mark.parametrize(
    ("value", "length", "stuck"), [(5, 19, 0), (5, 20, 1), (-5, 20, 1), (0.5, 249, 0), (0.5, 250, 1)]
)
def test_a_signal_is_clipped_after_20_ms_and_flat_after_250(rng, value, length, stuck):
    row = rng.uniform(-1, 1, 1000)
    row[100 : 100 + length] = value
    assert stuck_spans(row, 1000).tolist() == [[100, 100 + length]] * stuck


@pytest.mark.parametrize(
    ("helper", "hertz", "r", "kind"),
    [
        ("eog", 2, -0.75, "eye"),
        ("eog", 2, 0.65, None),
        ("eog", 8, 0.95, None),
        ("ecg", 8, 0.65, "heart"),
        ("ecg", 8, 0.55, None),
    ],
)
def test_a_component_that_follows_an_eye_or_heart_channel_is_an_artefact(helper, hertz, r, kind):
    phase = 2 * np.pi * np.arange(1000) / 100
    sources = Sample(np.sin(np.outer([11, hertz], phase)), 100)
    channel = r * np.sin(hertz * phase) + np.sqrt(1 - r**2) * np.cos(hertz * phase)
    helpers = dict.fromkeys(["eog", "ecg"], np.empty((0, 1000))) | {helper: np.array([0 * phase, channel])}
    labels = classify(sources, np.eye(2), np.full((2, 3), np.nan), helpers)
    assert [label.kind if label.removed else None for label in labels] == [None, kind]


def test_the_sample_is_five_minutes_from_all_over_the_valid_data():
    wave = np.sin(2 * np.pi * np.arange(70_000) / 10)
    data = (wave * np.repeat(np.arange(1, 71), 1000))[None].astype(np.float32)
    sample = draw_sample(data, timeline_of(70_000), np.arange(70_000) >= 10_000)
    sizes = np.sqrt(2) * sample.windows(10).std(axis=2)[0]
    assert sample.seconds == 300 and sizes[[0, -1]] == pytest.approx([11, 70], rel=0.02)


def test_a_repair_ignores_good_channels_without_a_position(tmp_path, rng):
    names, common = ["Nowhere", *Cap().names], 1e-5 * rng.standard_normal(1000)
    volts = np.tile(common, (len(names), 1))
    volts[[0, 5]] = 1e-5 * rng.standard_normal((2, 1000))
    write_run(tmp_path, volts, 200, names, bad=[names[5]])
    signal = cleaned(tmp_path, **PLAIN, detect_bad_channels=False)[0]
    np.testing.assert_allclose(signal.data[[0, 5]], [volts[0], common], atol=1e-9)


def test_gross_amplitude_is_blamed_on_the_worst_channel_first(tmp_path, rng):
    volts = 1e-5 * rng.standard_normal((4, 6000))
    volts[2, [1050, 2050]] = volts[1, 3050] = 2e-3
    write_run(tmp_path, volts, 200)
    (removed,) = cleaned(tmp_path, **PLAIN, detect_bad_channels=False)[1].removed
    assert removed[2].index("Pz") < removed[2].index("Cz") and "Fz" not in removed[2]
