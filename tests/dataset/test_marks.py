"""Breaks, bad spans and triggers, wherever they are written."""

import numpy as np
import pytest

from tests.dataset.writers import (
    WRITERS,
    Opened,
    Scene,
    eeglab_events,
    noise,
    start_run,
    write_bdf,
    write_brainvision,
    write_edf,
    write_eeglab,
    write_mef,
)
from tests.datasets import ERP, UNTOUCHED, analyse, notes, result

TWO_FORMATS = pytest.mark.parametrize("write", [write_brainvision, write_edf])


def with_rows(root, rng, rows, column="trial_type", write=write_edf, data=None, **more):
    """A run whose table has two tones and these rows, each (onset, duration, label)."""
    onset, duration, label = zip((1, 0.1, "tone"), (2, 0.1, "tone"), *rows, strict=True)
    stem = start_run(root, events={"onset": onset, "duration": duration, column: label} | more)
    write(stem, Scene(noise(rng) if data is None else data))


@TWO_FORMATS
@pytest.mark.parametrize("column", ["trial_type", "value", "remark"])
@pytest.mark.parametrize("label", ["BAD boundary", "EDGE boundary", "New Segment/", "Comment/bad_boundary"])
def test_a_break_is_found_in_any_column(tmp_path, rng, write, column, label):
    with_rows(tmp_path, rng, [(7, 0, label), (7, 0, "EDGE boundary")], column, write)
    found = Opened(tmp_path)
    assert found.breaks == [700] and len(found.events) == 2


@TWO_FORMATS
@pytest.mark.parametrize("label", ["boundary", "-99"])
@pytest.mark.parametrize(("step", "onset", "breaks"), [(250, 7, [700]), (0, 6.995, [700]), (0, 7, [])])
def test_a_plain_boundary_is_a_cut_where_the_data_or_its_time_say_so(
    tmp_path, rng, write, label, step, onset, breaks
):
    data = noise(rng)
    data[:, 700:] += step
    with_rows(tmp_path, rng, [(onset, 3, label)], "value", write, data)
    found = Opened(tmp_path)
    assert found.breaks == breaks and len(found.events) == 3 - len(breaks) and not found.spans
    assert Opened(tmp_path, break_labels=[label]).breaks == [700]


def test_numeric_eeglab_events_mark_a_cut_with_minus_99(tmp_path, rng):
    events = eeglab_events([(5.0, 101.0, 0.0), (-99.0, 700.5, 30.0)])
    write_eeglab(start_run(tmp_path), Scene(noise(rng)), event=events)
    found = Opened(tmp_path)
    assert (found.breaks, found.kinds) == ([700], [(100, "5")])


def test_a_mef_pause_keeps_later_samples_at_their_true_time(tmp_path, rng):
    write_mef(start_run(tmp_path), scene := Scene(noise(rng)), pause=(700, 2.5))
    found = Opened(tmp_path)
    assert [(s.start, s.onset) for s in found.recording.samples.stretches] == [(0, 0), (700, 9.5)]
    np.testing.assert_allclose(found.microvolts, scene.microvolts, atol=1e-3)


@TWO_FORMATS
@pytest.mark.parametrize(("length", "breaks"), [(5, [500, 1000, 1500]), (4.99, [500, 1000, 1500]), (7, [])])
def test_a_sidecar_splits_a_file_into_epochs_that_fit(tmp_path, rng, write, length, breaks):
    write(start_run(tmp_path, RecordingType="epoched", EpochLength=length), Scene(noise(rng)))
    found = Opened(tmp_path)
    assert found.breaks == breaks and ("does not divide" in found.warnings) == (not breaks)


@TWO_FORMATS
@pytest.mark.parametrize("column", ["trial_type", "value", "event_type"])
@pytest.mark.parametrize(
    "label", ["BAD", "bad blink", "BAD-move", "Bad Interval/Userdefined", "muscle artefact"]
)
def test_a_bad_span_is_found_in_any_spelling(tmp_path, rng, write, column, label):
    with_rows(tmp_path, rng, [(7, 1.5, label)], column, write)
    found = Opened(tmp_path)
    assert found.spans == [(700, 150)] and len(found.events) == 2
    assert not Opened(tmp_path, event_labels=[label]).spans


@pytest.mark.parametrize(
    "rows",
    [[(5, 1, "bad"), (7, 2, "good")], [(onset, 0.1, "bad word") for onset in (5, 6, 7)], [(5, 1, "badge")]],
)
def test_a_condition_that_sounds_bad_stays_an_event_unless_it_is_listed(tmp_path, rng, rows):
    with_rows(tmp_path, rng, rows)
    assert len(Opened(tmp_path).events) == 2 + len(rows)
    assert Opened(tmp_path, bad_labels=[rows[0][2]]).spans[0][0] == 500


@pytest.mark.parametrize(
    ("cell", "channels"),
    [("A2", ["A2"]), ("a1, A3", ["A1", "A3"]), ("['A1', 'A2']", ["A1", "A2"]), ("all", []), ("n/a", [])],
)
def test_a_bad_span_may_name_its_channels(tmp_path, rng, cell, channels):
    with_rows(tmp_path, rng, [(7, 1, "BAD_pop")], channel=["n/a", "n/a", cell])
    found = Opened(tmp_path)
    assert found.spans == [(700, 100, *channels)] and not found.warnings


@pytest.mark.parametrize(
    ("length", "channels", "note"),
    [
        (4000, ["A1", "A3"], "too long"),
        (1500, ["A1", "A2", "A3"], "15.0 s"),
        (100, ["A1", "A2", "A3"], "1.0 s"),
    ],
)
@pytest.mark.parametrize("in_table", [True, False])
def test_one_channels_bad_span_costs_that_channel_if_it_is_long(
    tmp_path, rng, in_table, length, channels, note
):
    data = noise(rng, seconds=60)
    data[1, 500 : 500 + length] += 5000
    tones = np.sort(rng.uniform(1, 58, 50)).round(2).tolist()
    events = {
        "onset": [5, *tones],
        "duration": [length / 100] + [0] * 50,
        "trial_type": ["BAD_x"] + ["tone"] * 50,
    }
    events["channel"] = ["A2"] + ["n/a"] * 50
    if not in_table:
        events = {column: cells[1:] for column, cells in events.items()}
    write_edf(
        start_run(tmp_path, events=events), Scene(data, marks=[(500, length, "BAD_x@@A2")] * (not in_table))
    )
    analyse(tmp_path, UNTOUCHED + ERP)
    found = result(tmp_path)
    assert found.table("sensors")["channel"].tolist() == channels and note in notes(found)
    assert found.curves["tone"].n >= 48 and np.abs(found.curves["tone"].data).max() < 1e-5


TRIGGERS = [(150, "7"), (420, "130"), (425, "3"), (1800, "7")]


def trigger_codes():
    codes = np.zeros(2000, int)
    for sample, code in TRIGGERS:
        codes[sample : sample + 5] = int(code)
    codes[1799] = 4  # one line of the port is early
    return codes


@pytest.mark.parametrize("form", [form for form in WRITERS if form != "BDF"])
def test_triggers_are_the_events_of_a_run_without_a_table(tmp_path, rng, form):
    names = ["A1", "A2", "A3", "DC1"]
    stem = start_run(tmp_path, {"name": names, "type": ["SEEG"] * 3 + ["TRIG"]})
    WRITERS[form](stem, Scene(np.vstack([noise(rng), trigger_codes()]), names))
    assert Opened(tmp_path).kinds == TRIGGERS


@pytest.mark.parametrize("idle", [0, 0xFF00])
def test_biosemi_triggers_are_read_without_the_amplifiers_bits_and_only_once(tmp_path, rng, idle):
    scene = Scene(noise(rng), marks=[(150, 0, "tone")], breaks=[900])
    write_bdf(start_run(tmp_path), scene, trigger_codes() + idle)
    assert Opened(tmp_path).kinds == [(150, "tone"), *TRIGGERS[1:]]
    start_run(tmp_path, events={"onset": [3], "trial_type": ["listed"]})
    assert Opened(tmp_path).kinds == [(300, "listed")]


def test_an_analogue_trigger_channel_draws_a_warning(tmp_path, rng):
    write_brainvision(start_run(tmp_path, {"type": ["SEEG", "SEEG", "TRIG"]}), Scene(noise(rng)))
    found = Opened(tmp_path)
    assert not len(found.events) and "A3 holds a signal and not codes" in found.warnings


@pytest.mark.parametrize("rows", [[], [("go", 51.0, 0.0), ("press", 81.0, 0.0), ("go", 551.0, 0.0)]])
def test_each_event_of_an_epoch_keeps_its_time(tmp_path, rng, rows):
    scene = Scene(noise(rng))
    data = scene.microvolts.reshape(3, 4, 500).swapaxes(1, 2)
    write_eeglab(start_run(tmp_path), scene, data=data, pnts=500, trials=4, event=eeglab_events(rows))
    found = Opened(tmp_path)
    assert found.kinds == [(latency - 1, kind) for kind, latency, _ in rows] and found.breaks == [
        500,
        1000,
        1500,
    ]
    np.testing.assert_allclose(found.microvolts, scene.microvolts, atol=1e-4)


def test_latin_1_annotations_stay_apart(tmp_path, rng):
    path = write_edf(start_run(tmp_path), Scene(noise(rng), marks=[(100, 0, "T@ne"), (200, 0, "T#ne")]))
    path.write_bytes(path.read_bytes().replace(b"T@ne", b"T\xf6ne").replace(b"T#ne", b"T\xe4ne"))
    assert Opened(tmp_path).kinds == [(100, "Töne"), (200, "Täne")]
