"""Participants who were recorded otherwise than the rest: reference, passband, gain and channel names."""

from dataclasses import replace

import numpy as np
import pytest

from bids_app.entities import Key
from bids_app.group.design import make_design
from bids_app.group.measures import Contrast, Measure
from bids_app.group.membership import gather
from bids_app.group.question import Factor, Question
from bids_app.preprocess.quality import CleaningSteps, Quality, Recorded
from bids_app.preprocess.reference import AS_RECORDED
from bids_app.results import Label, Notes, Provenance
from tests.group.cohorts import TIMES, WAVE, cohort_of, contacts, noted, scalp, with_curve
from tests.group.designs import column_of

SCALP, CONTACTS = scalp(), contacts(["L insula"] * 4)


def person(stated="Cz", band=(None, None), gain=1.0, applied=AS_RECORDED, sensors=SCALP):
    steps = CleaningSteps(reference=applied, highpass=0.1, lowpass=40.0, rate=200.0)
    spectra = np.vstack([np.arange(50.0), np.full((3, 50), 1e-12 * gain**2)])
    quality = Quality(steps, arrays={"after": spectra}, recorded=Recorded(["a.edf"], [stated], [list(band)]))
    return quality.attach(with_curve(np.ones((4, 10)), sensors))


def gathered(people):
    return gather(((f"{index:02d}", result) for index, result in enumerate(people)), Notes(), 0)


def codes(cohort):
    return [note.code.removeprefix("group.") for note in cohort.notes]


OTHERS = [
    ({"stated": "linked mastoids"}, "stated-references"),
    ({"applied": "the common average"}, "mixed-references"),
    ({"band": (None, 20)}, "stated-passbands"),
    ({"band": (1, None)}, "stated-passbands"),
    ({"gain": 10}, "other-gain"),
    ({"gain": 0.1}, "other-gain"),
]


@pytest.mark.parametrize("sensors", [SCALP, CONTACTS], ids=["scalp", "contacts"])
@pytest.mark.parametrize(("other", "code"), OTHERS)
def test_somebody_with_another_setup_is_named(other, code, sensors):
    usual = {"stated": "average", "sensors": sensors}
    cohort = gathered([person(**usual), person(**usual), person(**usual | other)])
    assert codes(cohort) == [code] and "sub-02" in noted(cohort)


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ({}, {"stated": None}),
        ({"applied": "the common average"}, {"stated": "nose"}),
        ({"stated": "G1", "sensors": CONTACTS}, {"stated": "LA4"}),
        ({"band": (0.016, 250)}, {"band": (0.1, 70)}),
        ({"band": (0.5, 30)}, {"band": (0.53, 32)}),
        ({}, {"gain": 3}),
    ],
)
def test_differences_that_change_nothing_are_silent(usual, other):
    assert not codes(gathered([person(**usual), person(**usual), person(**usual | other)]))


@pytest.mark.parametrize(("other", "code"), OTHERS)
@pytest.mark.parametrize(("groups", "is_confounded"), [("aaaabbbb", True), ("abababab", False)])
def test_a_setup_that_goes_with_the_groups_passes_for_their_effect(other, code, groups, is_confounded):
    cohort = gathered([*(person() for _ in range(4)), *(person(**other) for _ in range(4))])
    make_design(Question(Factor(column_of("group", list(groups)), ["a", "b"])), cohort, list(cohort.members))
    assert codes(cohort) == [code, *["setup-confounded"] * is_confounded]


def test_a_reference_that_goes_with_the_sessions_passes_for_their_effect():
    results, sessions = [], {}
    for label in "123":
        for session, stated in {"a": "Cz", "b": "nose"}.items():
            record = Provenance(Key(label, session), "erp", "deconvolution", {})
            results.append((label, replace(person(stated), provenance=record)))
            sessions[str(record.key)] = session
    cohort = gather(results, Notes(), 0)
    column = replace(column_of("session", ["a"]), labels=sessions)
    make_design(Question(within=Factor(column, ["a", "b"])), cohort, list("123"))
    assert "passes for an effect of 'session'" in noted(cohort)


def named(*names, sensors=SCALP):
    rows = sensors.rows[: len(names)].assign(channel=names)
    return with_curve(np.ones((len(names), 10)), replace(sensors, rows=rows))


@pytest.mark.parametrize(
    ("montages", "counts"),
    [
        ([["T3", "T6"], ["T7", "P8"], ["EEG T3-Ref", " p8"]], {"T7": 3, "P8": 3}),
        ([["F7-T3"], ["F7-T7"]], {"F7-T7": 2}),
        ([["T3", "T5"], ["T3", "T5"]], {"T3": 2, "T5": 2}),
        ([["T3", "T7"], ["T3"], ["T7"]], {"T3": 2, "T7": 2}),
    ],
)
def test_old_and_new_temporal_names_are_one_channel(montages, counts):
    cohort = cohort_of(*(named(*names) for names in montages))
    present = np.isfinite(cohort.stack(Measure(WAVE)).data[..., 0]).sum(axis=0)
    assert dict(zip(cohort.channels, present, strict=True)) == counts
    assert ("count as one channel" in noted(cohort)) == ("T3" not in counts)


def test_contacts_called_t3_and_t7_are_not_renamed():
    cohort = cohort_of(named("T3", sensors=CONTACTS), named("T7", sensors=contacts(["R insula"])))
    assert cohort.channels == ["L insula", "R insula"] and not noted(cohort)


@pytest.mark.parametrize(
    ("shift", "reason"), [(0.0, ""), (0.05, "different grids"), (None, "no values of b")]
)
def test_a_contrast_that_cannot_be_made_says_why(shift, reason):
    first = with_curve(np.ones((4, 10)))
    second = None if shift is None else with_curve(np.ones((4, 10)), times=TIMES + shift).labelled[WAVE]
    contrast = Contrast([1, -1], [Measure(WAVE), Measure(Label("b"), lambda result: second)])
    cohort = cohort_of(first)
    assert (cohort.stack(Measure(Label("x"), contrast)) is None) == bool(reason) == bool(noted(cohort))
    assert reason in noted(cohort)
