"""After any history of changes, failures and kills, the output equals a fresh run's or says what is stale."""

import errno
import itertools
import multiprocessing
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import HealthCheck, event, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

import bids_app
from bids_app.derivatives import paths
from bids_app.derivatives.logs import load_warnings
from bids_app.errors import UnbraidError
from tests.datasets import ERP, oddball, write_table

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

PEOPLE, TASKS, SEEDS = st.sampled_from(["01", "02", "03"]), st.sampled_from("tu"), st.integers(10, 99)
LABELS = st.sampled_from([("a", "b"), ("b", "a"), ("a", "c"), ("a", "b") * 11 + ("c",)])
PSD = '[analysis.psd]\nmethod = "spectrum"\n'
ANALYSES = [
    ERP,
    ERP + PSD,
    ERP + "window = [-0.1, 0.5]\n",
    ERP + 'task = "t"\n' + PSD,
    PSD.replace("psd", "erp"),
    "",
]
ANALYSES += [ERP.replace(".erp", ".renamed"), ERP + "contrasts.x = { typo = 1 }\n" + PSD]
MEASURE = 'measures.m = { regions = "Cz", window = [0.2, 0.4] }\n'
ANALYSES += [ERP + MEASURE, ERP + MEASURE.replace("Cz", "Pz") + PSD]
SHARED = ["", '[preprocess]\nreference = "average"\n', '[participant."01"]\nbad_channels = ["Oz"]\n']
SHARED += [
    '[localize]\nmontage = "biosemi64"\n',
    '[localize]\nmontage = "absent.elc"\n',
    "[events]\ndelay = 0.02\n",
]
FILTERS = st.fixed_dictionaries(
    {},
    optional={
        "participant_label": PEOPLE,
        "task_label": TASKS,
        "analysis": st.just("erp"),
        "save": st.just("trials"),
    },
)
PLANNED = {"measures", "courses", "topographies", "trials", "effects", "cells"}
"""Measures that are added later are taken from the stored single precision, and differ in the last digits."""
EXCUSES = {"workflow.unchecked-participants", "workflow.plan-outdated", "group.runs-not-included"}
"""The group joins results of which it gives one of these warnings."""


def run(root, out, level="participant", **options):
    """Run a level, and return its outcomes, or None if it refuses to start."""
    with suppress(UnbraidError):
        outcomes = bids_app.run(
            root, out, level, nprocs=1, skip_bids_validation=True, no_reports=True, **options
        )
        assert not [outcome.traceback for outcome in outcomes if outcome.exit_code == 70]
        return outcomes
    return None


def contents(out, owner):
    """Return the numbers of each finished result of a participant, or of the group, by its key and name."""
    found = {}
    for record in out.glob(f"{f'sub-{owner}' if owner else 'group'}/eeg/*_provenance.json"):
        with suppress(UnbraidError):  # the report says that it is damaged
            result = bids_app.load(record)
            numbers = [table.rows.to_csv() for name, table in result.tables.items() if name not in PLANNED]
            if "measures" in result.tables:
                numbers.append((1e6 * result.table("measures")["mean"]).round(2).to_csv())
            numbers += [array.data.tobytes() for array in result.labelled.values()]
            found[result.provenance.key, result.provenance.name] = numbers, result
    return found


def fails_at(step, failure):
    """Make a renaming or removal of a file fail, after so many have been done."""
    steps = itertools.count()

    def failing(operation):
        def call(*arguments, **keys):
            if next(steps) == step:
                failure()
            return operation(*arguments, **keys)

        return call

    return mock.patch.multiple(Path, replace=failing(Path.replace), unlink=failing(Path.unlink))


class History(RuleBasedStateMachine):
    """The dataset, the configuration and the output change in any order. Each finished run is checked."""

    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.root, self.out = self.folder / "bids", self.folder / "out"

    def teardown(self):
        shutil.rmtree(self.folder)

    @initialize(analyses=st.sampled_from(ANALYSES[:3]))
    def start(self, analyses):
        for seed, stem in enumerate(["00_task-t", "01_task-t", "01_task-u", "02_task-t"]):
            oddball(self.root, seed, f"sub-{stem}_run-1", seconds=30, labels=("a", "b"))
        (self.root / "code").mkdir()
        (self.root / "code" / "unbraid.toml").write_text(analyses)
        run(self.root, self.out)
        run(self.root, self.out, "group")

    @rule(data=st.data(), filters=FILTERS)
    def change_and_run_participants(self, data, filters):
        self.change(data)
        outcomes = run(self.root, self.out, **filters)
        if outcomes is None:
            return
        fresh = self.fresh_output()
        for label in {outcome.key.subject for outcome in outcomes} - {""}:
            found, expected = contents(self.out, label), contents(fresh, label)
            told = [note.facts for note in load_warnings(self.out, label) if note.cause == "outdated"]
            stale = {(facts["unit"], facts["analysis"]) for facts in told}
            for (key, name), (numbers, _) in found.items():
                event(f"a result is called stale: {(str(key), name) in stale}")
                assert (str(key), name) in stale or numbers == expected.get((key, name), [None])[0], (
                    key,
                    name,
                )
            if not filters and all(outcome.status != "failed" for outcome in outcomes):
                assert expected.keys() <= found.keys()
                assert not stale & {(str(key), name) for key, name in expected}
                self.check_exports(found)

    @rule(data=st.data(), participants_first=st.booleans())
    def change_and_run_group(self, data, participants_first):
        self.change(data)
        if participants_first:
            run(self.root, self.out)
        outcomes = run(self.root, self.out, "group")
        if outcomes is None:
            return
        fresh = self.fresh_output()
        run(self.root, fresh, "group")
        warnings, expected = load_warnings(self.out, ""), contents(fresh, "")
        unchecked = [name for note in warnings for name in note.facts.get("results", ())]
        for (key, name), (numbers, result) in contents(self.out, "").items():
            codes = {note.code for note in [*warnings, *result.provenance.notes]}
            if f"{name} of {key}" in unchecked or codes & EXCUSES or name == paths.ANATOMY:
                event("a group result is called stale")
                continue
            for label in result.details["participants"]:
                member, fresh_member = (
                    [
                        found
                        for (unit, analysis), (found, _) in contents(out, label).items()
                        if (unit.group, analysis) == (key, name)
                    ]
                    for out in (self.out, fresh)
                )
                assert member == fresh_member, (label, key, name)
            event(f"the group leaves somebody out: {'group.not-joined' in codes}")
            assert "group.not-joined" in codes or numbers == expected[key, name][0], (key, name)

    def fresh_output(self):
        shutil.rmtree(self.folder / "fresh", ignore_errors=True)
        run(self.root, self.folder / "fresh")
        return self.folder / "fresh"

    def check_exports(self, found):
        for _, result in found.values():
            for name, size in result.provenance.export_sizes.items():
                file = paths.folder(self.out, result.provenance.key) / name
                assert not file.exists() or file.stat().st_size == size

    def change(self, data):
        changes = [
            self.record,
            self.remove,
            self.swap,
            self.inherit,
            self.place,
            self.configure,
            self.configure,
        ]
        changes += [self.damage_input, self.damage_output, self.kill, self.fill_disk]
        for change in data.draw(st.lists(st.sampled_from(changes), min_size=1, max_size=3)):
            event(change.__name__)
            change(data.draw)

    def files(self, draw, pattern, folder=None):
        """Draw the files that match in a random order. sub-00 never changes, so the study stays the same."""
        return draw(st.permutations(sorted((folder or self.root).glob(f"sub-0[1-9]/eeg/{pattern}"))))

    def record(self, draw):
        stem = f"sub-{draw(PEOPLE)}_task-{draw(TASKS)}_run-{draw(st.integers(1, 2))}"
        oddball(self.root, draw(SEEDS), stem, seconds=30, labels=draw(LABELS))

    def remove(self, draw):
        pattern = draw(
            st.sampled_from(["", "/eeg/*task-u*", "/eeg/*run-2*", "/eeg/*events.tsv", "/eeg/*electrodes.tsv"])
        )
        for path in self.root.glob(f"sub-{draw(PEOPLE)}{pattern}"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()

    def swap(self, draw):
        files = self.files(draw, "*.eeg")[:2]
        times = [file.stat().st_mtime_ns for file in files]
        for file, content, time in zip(
            files, [file.read_bytes() for file in files[::-1]], times, strict=True
        ):
            file.write_bytes(content)
            os.utime(file, ns=(time, time))

    def inherit(self, draw):
        table = self.root / "task-t_channels.tsv"
        if table.exists():
            table.unlink()
            return
        status = draw(st.permutations(["bad", "good", "good", "good"]))
        write_table(table, {"name": ["Fz", "Cz", "Pz", "Oz"], "type": "EEG", "units": "µV", "status": status})
        for file in self.files(draw, "*channels.tsv")[:2]:
            file.unlink()

    def place(self, draw):
        label, task = draw(PEOPLE), draw(st.sampled_from(["", "_task-t", "_task-u"]))
        folder = self.root / f"sub-{label}" / "eeg"
        if folder.is_dir():
            positions = {
                "x": [draw(st.integers(0, 9)), 0, 0, 0],
                "y": [70, 0, -70, -95],
                "z": [90, 120, 90, 30],
            }
            write_table(
                folder / f"sub-{label}{task}_electrodes.tsv", {"name": ["Fz", "Cz", "Pz", "Oz"]} | positions
            )
            (folder / f"sub-{label}_coordsystem.json").write_text('{"EEGCoordinateSystem": "CapTrak"}')

    def configure(self, draw):
        text = draw(st.sampled_from(SHARED)) + draw(st.sampled_from(ANALYSES))
        (self.root / "code" / "unbraid.toml").write_text(text)

    def damage_input(self, draw):
        for file in self.files(draw, "*.vhdr")[:1]:
            file.write_text("damaged")

    def damage_output(self, draw):
        for file in self.files(draw, "*desc-*", self.out)[:1]:
            os.truncate(file, file.stat().st_size // 2)

    def kill(self, draw):
        options = draw(FILTERS) | {"overwrite": draw(st.booleans()), "level": "participant"}
        if draw(st.integers(0, 3)) == 0:
            options["level"] = "group"
        job = multiprocessing.get_context("fork").Process(
            target=run, args=[self.root, self.out], kwargs=options
        )
        with fails_at(draw(st.integers(5, 80)), lambda: os._exit(9)):
            job.start()
        job.join()

    def fill_disk(self, draw):
        def fail():
            raise OSError(errno.ENOSPC, "No space left on device")

        with fails_at(draw(st.integers(5, 80)), fail), suppress(OSError):
            run(self.root, self.out, overwrite=draw(st.booleans()))


def test_the_plans_contrasts_do_not_outlive_the_automatic_plan(tmp_path):
    root, out, fresh = (tmp_path / name for name in ("bids", "out", "fresh"))
    oddball(root, 0, "sub-00_task-t_run-1", seconds=30, labels=("a", "b"))
    run(root, out, analysis="erp")
    config = {"analysis": {"erp": {"method": "deconvolution"}}}
    refused = [one for one in run(root, out, "group", config=config) if one.name == "erp"]
    assert refused and all("automatic plan's contrasts" in one.reason for one in refused)
    run(root, out, config=config)
    run(root, fresh, config=config)
    for key, (numbers, _) in contents(fresh, "00").items():
        assert contents(out, "00")[key][0] == numbers


TestHistory = History.TestCase
TestHistory.settings = settings(
    max_examples=20, stateful_step_count=6, suppress_health_check=list(HealthCheck)
)
