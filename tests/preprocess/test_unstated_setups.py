"""Auxiliary inputs among the contacts, references that nothing states, and runs that are not used."""

import numpy as np
import pytest

from bids_app.dataset.leads import auxiliary_inputs
from bids_app.preprocess.settings import Defaults, Preprocess
from bids_app.results.notes import Notes
from tests.datasets import write_table
from tests.group.test_setups import codes, gathered, with_curve
from tests.preprocess.test_cleaning import cleaner_of
from tests.preprocess.test_runs_and_references import (
    CZ,
    KINDS,
    LEAD,
    NAMES,
    UNFILTERED,
    clean,
    depth,
    scalp,
    write,
)

DC_LEAD = [*LEAD[:4], "DC1", "DC2", "DC3", "DC4"]


def quality_of(root):
    return cleaner_of(root).voltage(Preprocess(**UNFILTERED, reference="none"), Defaults(), Notes())[1]


@pytest.mark.parametrize("inputs", ["DC01 DC02 DC03 DC16", "Pleth OSAT SpO2 PR", "Pulse Photic MKR1+ BEAT"])
def test_auxiliary_inputs_are_no_contacts(tmp_path, rng, inputs):
    write(tmp_path, depth(rng), LEAD[:4] + inputs.split())
    assert clean(tmp_path, reference="none")[0].channels == LEAD[:4]


@pytest.mark.parametrize(
    "names", ["A1 DC1 DC2 DC3", "A01 DC01 DC02", "PR1 PR2 PR3 PR-4", "SPO1 SPO2 SPO3", "PL PR", "DC01 DC02"]
)
def test_leads_with_like_names_are_no_auxiliary_inputs(names):
    assert not auxiliary_inputs(names.split())


def test_a_lead_called_dc_is_kept_and_doubted_unless_it_has_positions(tmp_path, rng):
    write(tmp_path, depth(rng), DC_LEAD)
    signal, _, warnings = clean(tmp_path, reference="none")
    assert signal.channels == DC_LEAD and "DC1, DC2, DC3, DC4." in warnings["may-be-dc-inputs"]
    positions = {"name": DC_LEAD, "x": list(range(10, 50, 5)), "y": [0] * 8, "z": [10] * 8}
    write_table(tmp_path / "sub-01/ieeg/sub-01_electrodes.tsv", positions)
    assert not clean(tmp_path, reference="none")[2]


@KINDS
@pytest.mark.parametrize("is_stated", [False, True])
def test_a_run_against_one_of_its_channels_is_named(tmp_path, rng, draw, names, is_stated):
    row, volts = CZ if names is NAMES else 2, draw(rng)
    write(tmp_path, draw(rng), names, 1)
    write(tmp_path, volts - volts[row], names, 2, names[row] if is_stated else "n/a")
    text = clean(tmp_path)[2].get("flat-may-be-reference", "")
    assert text.startswith(f"{names[row]} is flat in sub-01_task-t_run-2") != is_stated


@KINDS
def test_a_dead_channel_is_not_suspected_of_being_the_reference(tmp_path, rng, draw, names):
    write(tmp_path, draw(rng), names, 1)
    write(tmp_path, draw(rng) * (np.arange(len(names)) != 2)[:, None], names, 2)
    assert "flat-may-be-reference" not in clean(tmp_path)[2]


@KINDS
def test_participants_of_whom_only_some_were_averaged_are_told_apart(tmp_path, rng, draw, names):
    volts, people = draw(rng), []
    averaged = volts - volts.mean(axis=0)
    for index, data in enumerate([volts, averaged, averaged[:-1]]):
        write(tmp_path / str(index), data, names[: len(data)])
        people.append(quality_of(tmp_path / str(index)).attach(with_curve(np.ones((4, 10)))))
    plain, whole, one_dropped = people
    assert "stated-references" in codes(gathered([plain, plain, whole]))
    assert "stated-references" not in codes(gathered([plain, plain, plain]))
    assert "stated-references" not in codes(gathered([whole, whole, one_dropped]))


@pytest.mark.parametrize(("seconds", "is_used"), [(30, False), (10, True)])
def test_a_run_that_is_masked_whole_has_no_say(tmp_path, rng, seconds, is_used):
    write(tmp_path, scalp(rng), run=1, reference="nose")
    write(tmp_path, 10 * scalp(rng), run=2, reference="linked ears")
    span = {"onset": [0], "duration": [seconds], "trial_type": ["BAD_gain"]}
    write_table(tmp_path / "sub-01/eeg/sub-01_task-t_run-2_events.tsv", span)
    assert ("run-gain-differs" in clean(tmp_path)[2]) == is_used
    assert quality_of(tmp_path).recorded.references == ["nose", "linked ears" if is_used else None]


def test_a_run_that_is_left_out_gives_the_group_no_reference(tmp_path, rng):
    write(tmp_path, scalp(rng), run=1, reference="nose")
    write(tmp_path, scalp(rng), run=2, reference="linked ears", bad=NAMES)
    assert quality_of(tmp_path).recorded.references == ["nose", None]
