"""An events table, held against itself, its sidecar and the recording's markers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bids_app.dataset.index import Dataset
from bids_app.dataset.onsets import listed_events
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.errors import DataError
from bids_app.plan.task_data import open_unit
from bids_app.results import Notes
from tests.dataset.writers import Scene, noise, start_run, write_bdf, write_brainvision, write_edf
from tests.datasets import write_table

SECONDS = 120
TIMES = np.round(3 + np.cumsum(np.random.default_rng(0).uniform(1, 2, 70)), 2)
REGULAR = 5 + 1.5 * np.arange(70)


def opened(root, **settings):
    """Return the unit's events, and its warnings by their codes."""
    notes = Notes()
    task_data = open_unit(Dataset(root).units("01")[0], EventSettings(**settings), RecordingSettings(), notes)
    warnings = {note.code: note.text for note in notes if note.level == "warning"}
    return task_data.events, warnings


def write(root, rng, events, markers=(), entities="", datatype="ieeg", seconds=SECONDS, label="S  1"):
    stem = start_run(root, events=events, entities=entities, datatype=datatype)
    marks = [(round(time * 100), 0, label) for time in markers]
    write_brainvision(stem, Scene(noise(rng, seconds=seconds), marks=marks))


def tones(onsets=TIMES, **more):
    return pd.DataFrame({"onset": onsets, "duration": 0, "trial_type": "tone", "value": 1} | more)


def state_units(root, **units):
    (root / "task-t_events.json").write_text(json.dumps({name: {"Units": units[name]} for name in units}))


@pytest.mark.parametrize("datatype", ["eeg", "ieeg"])
@pytest.mark.parametrize(
    "copies",
    [
        tones(),
        tones()[::7],
        tones(value="n/a"),
        tones(value="1.0"),
        tones(TIMES + 1e-5),
        tones(duration="n/a"),
    ],
)
def test_an_event_that_is_listed_twice_counts_once(tmp_path, rng, datatype, copies):
    table = pd.concat([copies, tones()])
    numbers = np.arange(len(table))
    write(
        tmp_path, rng, table.sort_values("onset").assign(line=numbers, index=numbers[::-1]), datatype=datatype
    )
    events, warnings = opened(tmp_path)
    np.testing.assert_allclose(events.onset, TIMES, atol=1e-4)
    assert set(events.labels("value")) == {"1"}
    assert f"drops {len(copies)} rows" in warnings["events.listed-twice"]


def test_a_table_that_was_appended_to_itself_counts_once(tmp_path, rng):
    write(tmp_path, rng, pd.concat([tones(), tones()]).assign(event_number=np.arange(140)))
    assert len(opened(tmp_path)[0]) == len(listed_events(Dataset(tmp_path).units("01")[0].runs[0])) == 70


@pytest.mark.parametrize(
    "table",
    [
        pd.concat([tones(), tones(trial_type="flash")]),
        pd.concat([tones(), tones(value=2)]),
        pd.concat([tones(value="n/a"), tones(trial_type="n/a")]),
        pd.concat([tones(), tones()]).assign(item=np.random.default_rng(0).permutation(140)),
    ],
)
def test_different_events_at_one_time_stay(tmp_path, rng, table):
    write(tmp_path, rng, table)
    events, warnings = opened(tmp_path)
    assert len(events) == 140 and not warnings


@pytest.mark.parametrize("offset", [0.64, -0.15, 11.0])
@pytest.mark.parametrize(
    ("listed", "markers"),
    [(TIMES, TIMES), (TIMES[::4], TIMES), (TIMES, TIMES[10:30]), (REGULAR[:60], REGULAR[:60])],
)
def test_a_shifted_table_is_reported_and_mended(tmp_path, rng, listed, markers, offset):
    write(tmp_path, rng, tones(listed + offset), markers)
    assert f"delay = {-offset:.3f}" in opened(tmp_path)[1]["events.shifted-from-markers"]
    for delay in (-offset, "markers"):
        events, warnings = opened(tmp_path, delay=delay)
        np.testing.assert_allclose(events.onset, listed, atol=1e-6)
        assert not warnings
    assert not opened(tmp_path, check_markers=False)[1]


def test_each_run_is_moved_by_the_offset_of_its_triggers(tmp_path, rng):
    codes = np.zeros(SECONDS * 100, int)
    codes[np.round(TIMES * 100).astype(int)] = 7
    for run, offset in enumerate([0.5, 0, 1000], 1):
        stem = start_run(tmp_path, events=tones(TIMES + offset), entities=f"_run-{run}", datatype="eeg")
        write_bdf(stem, Scene(noise(rng, seconds=SECONDS)), codes)
    np.testing.assert_allclose(opened(tmp_path, delay="markers")[0].onset, np.tile(TIMES, 3), atol=1e-6)
    assert "events.delay-misses-markers" in opened(tmp_path, delay=-0.5)[1]


@pytest.mark.parametrize(
    ("listed", "code"),
    [
        (TIMES, None),
        (TIMES + 0.5, "events.shifted-from-markers"),
        (TIMES * 1.001, "events.drift-from-markers"),
    ],
)
def test_the_triggers_of_a_large_file_are_checked_at_both_ends(tmp_path, rng, monkeypatch, listed, code):
    monkeypatch.setattr("bids_app.dataset.markers._MOST_VALUES", 20_000)
    codes = np.zeros(SECONDS * 100, int)
    codes[np.round(TIMES * 100).astype(int)] = 7
    write_bdf(start_run(tmp_path, events=tones(listed)), Scene(noise(rng, seconds=SECONDS)), codes)
    assert [name for name in opened(tmp_path)[1] if name.startswith("events.")] == ([code] if code else [])


@pytest.mark.parametrize(("offset", "drift"), [(0, 6e-4), (0.4, -2e-3), (0, 0.024), (1, 0.01)])
@pytest.mark.parametrize("listed", [TIMES, TIMES[::2], REGULAR])
def test_a_drifting_clock_is_reported_and_mended(tmp_path, rng, listed, offset, drift):
    write(tmp_path, rng, tones(offset + listed * (1 + drift)), listed if listed is REGULAR else TIMES)
    assert "events.drift-from-markers" in opened(tmp_path)[1]
    np.testing.assert_allclose(opened(tmp_path, delay="markers")[0].onset, listed, atol=0.005)


@pytest.mark.parametrize(
    ("listed", "markers"),
    [
        (TIMES + 0.034, TIMES),
        (REGULAR, REGULAR),
        (REGULAR[5:40], REGULAR),
        (REGULAR[5:], REGULAR[:-5]),
        (REGULAR[:60], REGULAR + 0.4),
        (TIMES, np.arange(1, 119, 0.5)),
        (TIMES, np.sort([*TIMES, *(TIMES - 0.5)])),
        (np.sort([*TIMES, *(TIMES + 0.3)]), TIMES),
        (TIMES, np.sort(np.random.default_rng(1).uniform(0, 119, 400))),
    ],
)
def test_sound_onsets_draw_no_warning_from_the_markers(tmp_path, rng, listed, markers):
    write(tmp_path, rng, tones(listed), markers, label="Sync")
    events, warnings = opened(tmp_path)
    np.testing.assert_allclose(events.onset, listed, atol=1e-6)
    assert not warnings and not opened(tmp_path, delay=0.03)[1]


def test_regular_markers_leave_the_offset_of_some_of_them_in_doubt(tmp_path, rng):
    write(tmp_path, rng, tones(REGULAR[10:40] + 0.4), REGULAR)
    warnings = opened(tmp_path)[1]
    assert "-0.400" in warnings["events.shifted-from-markers"] and "events.offset-ambiguous" in warnings


def test_a_run_without_markers_cannot_follow_them(tmp_path, rng):
    write(tmp_path, rng, tones())
    assert list(opened(tmp_path, delay="markers")[1]) == ["events.no-markers"]


def write_splits(root, rng, layout, datatype="ieeg"):
    for index, start in enumerate([0, 40, 80]):
        within = TIMES[(start <= TIMES) & (start + 40 > TIMES)]
        onsets = {"each": within - start, "from first": within, "copies": TIMES}.get(layout)
        if layout == "only first" and not index:
            onsets = TIMES
        events = None if onsets is None else tones(onsets, sample=np.round(onsets * 100))
        write(root, rng, events, within - start, f"_split-0{index + 1}", datatype, 40)
    if layout == "one":
        write_table(root / "sub-01" / datatype / "sub-01_task-t_events.tsv", tones(sample=TIMES * 100))


@pytest.mark.parametrize("datatype", ["eeg", "ieeg"])
@pytest.mark.parametrize("layout", ["one", "copies", "only first", "from first", "each"])
def test_each_split_gets_its_events(tmp_path, rng, layout, datatype):
    write_splits(tmp_path, rng, layout, datatype)
    events, warnings = opened(tmp_path)
    np.testing.assert_allclose(events.onset + 40 * events.run, TIMES, atol=1e-6)
    assert not warnings


def test_a_missing_split_is_refused_if_the_onsets_count_it(tmp_path, rng):
    write_splits(tmp_path, rng, "one")
    for path in tmp_path.rglob("*split-02*"):
        path.unlink()
    with pytest.raises(DataError, match="a split before this one is missing"):
        opened(tmp_path)


def test_runs_that_inherit_one_table_each_have_all_of_it(tmp_path, rng):
    for run in (1, 2):
        write(tmp_path, rng, None, entities=f"_run-{run}")
    write_table(tmp_path / "task-t_events.tsv", tones())
    np.testing.assert_allclose(opened(tmp_path)[0].onset, np.tile(TIMES, 2))


def trigger_events(root, rng, trial, form="BrainVision", rest=0, **settings):
    """Repeat a trial of (code, samples) in a trigger channel, and return the third one's (sample, code)."""
    pattern = np.concatenate([np.full(length, code) for code, length in trial])
    codes = np.zeros(2000, int)
    codes[100:1900] = np.tile(np.pad(pattern, (0, 150 - len(pattern))), 12)
    if form == "BDF":
        codes[::70] += 1 << 17
        write_bdf(start_run(root, datatype="eeg"), Scene(noise(rng)), codes ^ rest)
    else:
        names = ["A1", "A2", "A3", "Status"]
        stem = start_run(root, {"name": names, "type": ["SEEG"] * 3 + ["TRIG"]})
        write_brainvision(stem, Scene(np.vstack([noise(rng), codes ^ rest]), names))
    events = opened(root, **settings)[0]
    found = zip(np.round(events.onset * 100).astype(int) - 400, events.texts("trial_type"), strict=True)
    return [(sample, int(code)) for sample, code in found if 0 <= sample < 150]


@pytest.mark.parametrize(("form", "rest"), [("BrainVision", 0), ("BrainVision", 1 << 20), ("BDF", 0xF000)])
@pytest.mark.parametrize(
    ("trial", "expected"),
    [
        ([(3, 30), (259, 5), (3, 25)], [(0, 3), (30, 256)]),
        ([(3, 60), (259, 1), (3, 60)], [(0, 3), (60, 256)]),
        ([(48, 30), (49, 5), (48, 10), (50, 5), (48, 40)], [(0, 48), (30, 1), (45, 2)]),
        ([(3, 30), (259, 5), (256, 10)], [(0, 3), (30, 256)]),
        ([(2, 20), (3, 4), (2, 20), (0, 10), (3, 10)], [(0, 2), (20, 1), (54, 3)]),
        ([(1, 20), (257, 4), (1, 20), (2, 20)], [(0, 1), (20, 256), (44, 2)]),
        ([(1, 10), (2, 10), (3, 10), (1, 10)], [(0, 1), (10, 2), (20, 3), (30, 1)]),
        ([(1, 10), (3, 10), (7, 10)], [(0, 1), (10, 3), (20, 7)]),
        ([(1, 1), (3, 5), (1, 1)], [(1, 3)]),
        ([(5, 120)], [(0, 5)]),
    ],
)
def test_a_line_that_pulses_in_a_held_code_is_an_event_apart(tmp_path, rng, form, rest, trial, expected):
    assert trigger_events(tmp_path, rng, trial, form, rest) == expected


def test_a_channel_that_one_run_calls_t3_and_another_t7_is_one(tmp_path, rng):
    for run, name in ((1, "T3"), (2, "T7")):
        names = ["Cz", "Pz", name]
        write_edf(start_run(tmp_path, {"name": names}, None, "eeg", f"_run-{run}"), Scene(noise(rng), names))
    task_data = open_unit(Dataset(tmp_path).units("01")[0], EventSettings(), RecordingSettings(), Notes())
    assert len({recording.channels[2].name for recording in task_data.recordings}) == 1


def test_a_line_that_rests_high_and_a_key_that_counts_every_change(tmp_path, rng):
    trial = [(3, 20), (259, 5), (3, 20)]
    assert trigger_events(tmp_path, rng, trial, rest=256) == [(0, 3), (20, 256)]
    assert trigger_events(tmp_path, rng, trial, trigger_lines=0) == [(0, 3), (20, 259), (25, 3)]


def test_random_codes_that_never_return_to_zero_all_count(tmp_path, rng):
    codes = 1 + np.cumsum(rng.integers(1, 3, 80)) % 3
    channel = np.repeat(codes, rng.integers(3, 60, 80))
    names = ["A1", "TRIG"]
    stem = start_run(tmp_path, {"name": names, "type": ["SEEG", "TRIG"]})
    write_brainvision(stem, Scene(np.vstack([noise(rng, 1, 50)[:, : len(channel)], channel]), names))
    assert opened(tmp_path)[0].numbers("trial_type").tolist() == codes[1:].tolist()


UNITS = {
    "ms": 1e3,
    "msec": 1e3,
    "Milliseconds": 1e3,
    "milisecond": 1e3,
    "time (ms)": 1e3,
    "µs": 1e6,
    "samples": 100,
}


@pytest.mark.parametrize(("unit", "factor"), [*UNITS.items(), ("s", 1)])
def test_stated_units_are_honoured(tmp_path, rng, unit, factor):
    write(tmp_path, rng, tones(TIMES * factor, duration=0.2 * factor, RT=0.45 * factor))
    state_units(tmp_path, onset=unit, duration=unit, RT=unit)
    Path(tmp_path / "sub-01/ieeg/sub-01_task-t_ieeg.json").write_text('{"SamplingFrequency": 100}')
    events, warnings = opened(tmp_path)
    np.testing.assert_allclose(events.onset, TIMES)
    np.testing.assert_allclose(listed_events(Dataset(tmp_path).units("01")[0].runs[0]).onset, TIMES)
    np.testing.assert_allclose([events.seconds("duration"), events.seconds("rt")], [[0.2] * 70, [0.45] * 70])
    assert not warnings and events.numbers("RT")[0] == pytest.approx(0.45 * factor)


def test_runs_may_state_different_units(tmp_path, rng):
    for run, lag in ((1, 0.3), (2, 300)):
        write_edf(
            start_run(tmp_path, events=tones(lag=lag), entities=f"_run-{run}"), Scene(noise(rng, 3, SECONDS))
        )
    (tmp_path / "task-t_run-2_events.json").write_text('{"lag": {"Units": "ms"}}')
    np.testing.assert_allclose(opened(tmp_path)[0][np.arange(60, 80)].seconds("lag"), 0.3)


def test_onsets_in_seconds_prevail_over_their_sidecar(tmp_path, rng):
    write(tmp_path, rng, tones(duration=0.5))
    state_units(tmp_path, onset="ms", duration="ms")
    events, warnings = opened(tmp_path)
    np.testing.assert_allclose(events.onset, TIMES)
    assert not warnings and events.seconds("duration")[0] == 0.5


@pytest.mark.parametrize(
    ("value", "stated", "true"),
    [(450, "n/a", "milliseconds"), (450, "s", "milliseconds"), (0.45, "ms", "seconds")],
)
def test_times_that_do_not_fit_their_unit_are_refused(tmp_path, rng, value, stated, true):
    write(tmp_path, rng, tones(response_time=value))
    state_units(tmp_path, response_time=stated)
    with pytest.raises(DataError, match=f"looks like {true}"):
        opened(tmp_path)[0].seconds("response_time")
    np.testing.assert_allclose(
        opened(tmp_path, units={"response_time": true})[0].seconds("response_time"), 0.45
    )


def test_durations_that_can_only_be_milliseconds_draw_a_warning(tmp_path, rng):
    write(tmp_path, rng, tones(duration=500))
    assert list(opened(tmp_path)[1]) == ["events.durations-too-long"]
    events, warnings = opened(tmp_path, units={"duration": "milliseconds"})
    assert not warnings and events.seconds("duration")[0] == 0.5
