"""Levels of sessions that participants.tsv gives, and the comparisons that are on offer."""

import shutil

import numpy as np
import pandas as pd
import pytest

from bids_app.dataset.session_columns import session_variables
from bids_app.entities import Key
from bids_app.errors import DataError, UsageError
from bids_app.group.asking import ask
from bids_app.group.offers import offered_comparisons
from bids_app.group.settings import Comparison, FactorSettings
from bids_app.group.study import Study
from bids_app.results import Notes
from tests.datasets import analyse, output, write_run, write_table

LABELS = [f"{number:02d}" for number in range(1, 13)]
FIRST, SECOND = ["ON", "OFF"] * 6, ["OFF", "ON"] * 6


def study_of(root, factor=None, sessions=("01", "02"), **columns):
    write_table(root / "participants.tsv", {"participant_id": [f"sub-{n}" for n in LABELS]} | columns)
    keys = [Key(label, session, "t", "", "eeg") for label in LABELS for session in sessions]
    factors = {"drug": FactorSettings(of="session", **factor)} if factor else {}
    return Study(root, LABELS, keys, Notes(), factors)


@pytest.mark.parametrize(
    ("columns", "sessions", "variable"),
    [
        (["Sess1_Drug", "Sess2_Drug"], ["01", "02"], "Drug"),
        (["age_ses-1", "age_ses-2"], ["1", "2"], "age"),
        (["SAS_1stVisit", "SAS_2ndVisit"], ["session1", "session2"], "SAS"),
        (["dose_pre", "dose_post"], ["pre", "post"], "dose"),
        (["item_1", "item_2"], ["1", "2"], None),
        (["responses1", "responses2"], ["1", "2"], None),
    ],
)
def test_columns_that_differ_in_a_session_are_one_variable(columns, sessions, variable):
    expected = {variable: dict(zip(sessions, columns, strict=True))} if variable else {}
    assert session_variables(columns, sessions) == expected


@pytest.mark.parametrize(
    ("within", "factor", "columns"),
    [
        ({"Med": ["ON", "OFF"]}, None, {"sess1_Med": FIRST, "sess2_Med": SECOND}),
        ({"drug": ["ON", "OFF"]}, {"columns": ["a", "b"]}, {"a": FIRST, "b": SECOND}),
        (
            "drug",
            {"columns": {"2": "b", "1": "a"}, "levels": {"ON": 1, "OFF": 0}},
            {"a": [1, 0] * 6, "b": [0, 1] * 6},
        ),
        ("drug", {"levels": {"ON": "on", "OFF": "off"}}, {"on": [1, 2] * 6, "off": ["ses-02", "ses-01"] * 6}),
    ],
)
def test_each_session_gets_its_participants_level(tmp_path, within, factor, columns):
    study = study_of(tmp_path, factor, **columns)
    found = ask(Comparison(within=within), study, LABELS).within
    assert found.levels == ["ON", "OFF"]
    assert [found.level_of(key) for key in study.keys] == np.column_stack([FIRST, SECOND]).ravel().tolist()


@pytest.mark.parametrize(
    ("factor", "error", "message"),
    [
        ({"columns": ["a"]}, UsageError, "lists 1 columns, but the sessions are 01, 02"),
        ({"columns": {"01": "a", "03": "b"}}, UsageError, "nobody has the session '03'"),
        ({"columns": ["a", "a"]}, UsageError, "a different column for each"),
        ({"levels": {"x": "a", "y": "b"}}, UsageError, "list them as 'columns'"),
        ({"columns": ["a", "bb"]}, UsageError, "no column 'bb'"),
        ({"levels": {"x": "c", "y": "d"}}, DataError, "sub-01 has the session '01' in two levels"),
    ],
)
def test_a_wrong_factor_is_refused(tmp_path, factor, error, message):
    study = study_of(tmp_path, factor, a=FIRST, b=SECOND, c=1, d=1)
    with pytest.raises(error, match=message):
        ask(Comparison(within="drug"), study, LABELS)


def test_columns_that_name_sessions_are_warned_of_as_levels(tmp_path):
    study = study_of(tmp_path, {"columns": ["on", "off"]}, on=[1, 2] * 6, off=[2, 1] * 6)
    codes = [note.code for note in ask(Comparison(within="drug"), study, LABELS).notes]
    assert "group.levels-are-sessions" in codes


def test_a_drugs_effect_is_found_in_either_order_and_follows_the_table(tmp_path, rng):
    study_of(tmp_path, sess1_Med=FIRST, sess2_Med=SECOND)
    for label, first in zip(LABELS[:6], FIRST, strict=False):
        for session in ("01", "02"):
            gain = 2 if (first == "ON") == (session == "01") else 1
            write_run(
                tmp_path,
                gain * 1e-5 * rng.standard_normal((2, 2000)),
                100,
                stem=f"sub-{label}_ses-{session}_task-t",
            )
    plan = """
        analysis.psd = { method = "spectrum", measures.alpha = { regions = "Cz", band = [8, 13] } }
        factor.drug = { of = "session", columns = ["sess1_Med", "sess2_Med"] }
        comparison.drug.within = { drug = ["ON", "OFF"] }
    """

    def effect():
        analyse(tmp_path, level="group")
        (file,) = output(tmp_path).glob("group/eeg/*comparison-drug*_effects.tsv")
        return pd.read_csv(file, sep="\t")["estimate"].item()

    analyse(tmp_path, plan)
    assert effect() == pytest.approx(6.0, abs=0.5)
    study_of(tmp_path, sess1_Med=SECOND, sess2_Med=FIRST)
    assert effect() == pytest.approx(-6.0, abs=0.5)


def test_only_comparisons_that_make_sense_are_offered(tmp_path, rng):
    ages = rng.permutation(12) + 20
    columns = {"original_id": 800 + np.arange(12), "age": ages, "year_of_birth": 2020 - ages}
    columns |= {"start": ["09:00", "14:00"] * 6, "tested": ["2020-01-02", "2020-02-03"] * 6}
    columns |= {f"mood_{item}": rng.permutation(12) for item in range(5)}
    columns |= {"included": [1, 1, 0] * 4, "sess1_Med": FIRST, "sess2_Med": SECOND, "arm": list("aabb") * 3}
    offers = offered_comparisons(study_of(tmp_path, **columns))
    assert [offer.name for offer in offers] == ["session", "Med", "age", "arm"]


def test_of_many_variables_the_usual_factors_stay_on_offer(tmp_path, rng):
    columns = {letter * 3: rng.permutation(12) for letter in "abcdefghijkl"} | {"group": list("pc") * 6}
    names = [offer.name for offer in offered_comparisons(study_of(tmp_path, sessions=[""], **columns))]
    assert len(names) == 8 and "group" in names


def test_the_drug_order_of_a_public_study_is_read(data):
    root = data / "studies" / "ds003490"
    keys = [Key(label, session) for label in ("001", "002", "004") for session in ("01", "02")]
    study = Study(root, ["001", "002", "004"], keys, Notes())
    table = pd.read_csv(root / "participants.tsv", sep="\t", index_col=0)
    factor = ask(Comparison(within={"Med": ["ON", "OFF"]}), study, study.labels).within
    for key in keys:
        stated = table.loc[f"sub-{key.subject}", f"sess{int(key.session)}_Med"]
        assert factor.level_of(key) == (stated if stated in ("ON", "OFF") else None)


def test_the_age_in_a_public_studys_scans_is_read_and_offered(data, tmp_path):
    root = shutil.copytree(data / "studies" / "ds004577", tmp_path / "bids")
    labels = [f"NORB0000{number}" for number in range(1, 6)]
    for number, label in enumerate(labels[2:]):  # the copy holds two participants
        (folder := root / f"sub-{label}" / "ses-1").mkdir(parents=True)
        scans = {"filename": [f"eeg/sub-{label}_ses-1_task-EEG_eeg.edf"], "age_acq_time": 0.5 + number / 10}
        write_table(folder / f"sub-{label}_ses-1_scans.tsv", scans)
    study = Study(root, labels, [Key(label, "1", "EEG", "", "eeg") for label in labels], Notes())
    ages = ask(Comparison(between="age_acq_time"), study, labels).between.column.numbers
    assert [ages[label] for label in labels[:2]] == [0.4071, 0.3907]
    assert 'between = "age_acq_time"' in [offer.setting for offer in offered_comparisons(study)]
