import numpy as np
import pandas as pd
import pytest

from bids_app.dataset import contact_marks
from bids_app.dataset.tables import read_table
from bids_app.errors import UsageError
from bids_app.workflow.configuration import parse_configuration
from tests.datasets import analyse, notes, output, result, write_run, write_table

NAMES = ["A1", "A2", "A3", "A4", "B1", "B2", "B3", "B4"]
SPECTRUM = '[analysis.psd]\nmethod = "spectrum"\n'
UNREFERENCED = SPECTRUM + '[preprocess]\nreference = "none"\n'


def implant(root, electrodes=None, channels=None, subject="01", names=NAMES):
    volts = 30e-6 * np.random.default_rng(0).standard_normal((len(names), 3000))
    write_run(root, volts, 200, names, stem=f"sub-{subject}_task-t", kind="SEEG")
    folder = root / f"sub-{subject}" / "ieeg"
    if electrodes:
        unplaced = dict.fromkeys(("x", "y", "z", "size"), "n/a")
        write_table(folder / f"sub-{subject}_electrodes.tsv", {"name": NAMES} | unplaced | electrodes)
    if channels:
        (path,) = folder.glob("*_channels.tsv")
        write_table(path, read_table(path, ["name"]).cells.assign(**channels))


def at_a2(marked, other):
    return [marked if name == "A2" else other for name in NAMES]


def excluding(rules, analysis=UNREFERENCED):
    return f"{analysis}[contacts]\nexclude = {rules}\n"


@pytest.mark.parametrize(
    ("rule", "table", "column", "marked", "other"),
    [
        ("soz", "electrodes", "soz", "yes", "no"),
        ("soz", "electrodes", "seizure_zone", "IrritativeZone, SOZ", "EarlyPropagationZone"),
        ("soz", "channels", "SeizureOnsetZone", "TRUE", "FALSE"),
        ("soz", "channels", "status_description", "resect,soz", "non-SOZ"),
        ("resected", "channels", "resection", 1, 0),
        ("resected", "channels", "status_description", "resect", "edge of resection"),
        ("white", "electrodes", "whitematter", "yes", "no"),
        ("white", "electrodes", "tissue", "white", "gray"),
        ("white", "electrodes", "anatomy", "Left-Cerebral-White-Matter", "Left-Hippocampus"),
        ("outside", "electrodes", "screw", "yes", "no"),
        ("outside", "channels", "description", "out of brain", "StereoEEG"),
    ],
)
def test_a_marked_contact_is_left_out_in_any_spelling(tmp_path, rule, table, column, marked, other):
    implant(tmp_path, **{table: {column: at_a2(marked, other)}})
    analyse(tmp_path, excluding(f'["{rule}"]'))
    found = result(tmp_path, "psd")
    assert found.channels == [name for name in NAMES if name != "A2"]
    assert "[contacts] exclude leaves out" in notes(found)


@pytest.mark.parametrize(
    ("study", "table", "in_onset_zone", "resected"),
    [
        ("studies/ds003848", "electrodes", 18, 27),
        ("studies/ds004457", "electrodes", 13, 0),
        ("studies/ds004770", "channels", 92, 0),
        ("studies/ds005398", "channels", 26, 76),
        ("layouts/ds004100", "channels", 24, 87),
        ("layouts/ds003844", "electrodes", 0, 69),
    ],
)
def test_the_marks_of_public_studies_are_all_found(data, study, table, in_onset_zone, resected):
    tables = [read_table(path, ["name"]).cells for path in (data / study).rglob(f"ieeg/*_{table}.tsv")]
    assert sum(contact_marks.SEIZURE_ONSET.rows(cells).sum() for cells in tables) == in_onset_zone
    assert sum(contact_marks.RESECTED.rows(cells).sum() for cells in tables) == resected


def test_without_exclusion_the_marks_reach_the_sensors_and_are_counted(tmp_path):
    electrodes = {"soz": at_a2("yes", "no"), "eccentricity": np.arange(8.0), "region": "deep"}
    implant(tmp_path, electrodes, {"status_description": at_a2("resect", "n/a")})
    analyse(tmp_path, SPECTRUM)
    found = result(tmp_path, "psd")
    sensors = found.sensors.set_index("channel").loc[["A1-A2", "A2-A3", "A3-A4"]]
    assert sensors["soz"].tolist() == sensors["resected"].tolist() == ["yes", "yes", "no"]
    assert sensors["eccentricity"].tolist() == [0.5, 1.5, 2.5]
    assert "2 of the 6 analysed channels have a contact in the seizure onset zone" in notes(found)


def test_selectors_and_words_combine_and_precede_the_reference(tmp_path):
    implant(tmp_path, {"soz": at_a2(1, 0), "impedance": [1, 1, 1, 1, 1, 1, 1, 90]})
    analyse(tmp_path, excluding('["soz", { impedance = { min = 50 } }]', SPECTRUM))
    assert result(tmp_path, "psd").channels == ["A3-A4", "B1-B2", "B2-B3"]


def test_a_recorded_pair_is_left_out_for_either_contact(tmp_path):
    implant(tmp_path, {"soz": at_a2("yes", "no")}, names=["A1-A2", "A2-A3", "A3-A4", "B1-B2"])
    analyse(tmp_path, excluding('"soz"'))
    assert result(tmp_path, "psd").channels == ["A3-A4", "B1-B2"]


def test_a_patient_without_the_column_is_warned_of_and_a_typo_is_refused(tmp_path):
    implant(tmp_path, {"edge": at_a2("yes", "no")})
    implant(tmp_path, subject="02")
    analyse(tmp_path, excluding('["soz", { edge = "yes" }]'))
    said = notes(result(tmp_path, "psd", "sub-02"))
    assert "lack the column 'edge'" in said and "nothing says which" in said
    outcomes = analyse(tmp_path, excluding('{ egde = "yes" }'), failing=True)
    assert any("'egde'" in outcome.reason and "'edge'" in outcome.reason for outcome in outcomes)


def test_the_methods_name_only_the_exclusions_that_took_place(tmp_path):
    for subject in ("01", "02"):
        implant(tmp_path, {"soz": at_a2("yes", "no"), "lesion": at_a2("yes", "no")}, subject=subject)
    analyse(tmp_path, excluding('["soz", "resected", { lesion = "Yes" }]'))
    assert "Their values are no, yes" in notes(result(tmp_path, "psd"))
    analyse(tmp_path, level="group", no_reports=False)
    page = (output(tmp_path) / "group.html").read_text(encoding="utf-8")
    assert "Contacts in the seizure onset zone were excluded" in page
    assert "resected, but no patient" in notes(result(tmp_path, "psd", "group"))


def test_a_new_exclusion_redoes_the_result(tmp_path):
    implant(tmp_path, {"soz": at_a2("yes", "no")})
    analyse(tmp_path, UNREFERENCED)
    analyse(tmp_path, excluding('["soz"]'))
    assert "A2" not in result(tmp_path, "psd").channels


def test_an_unknown_word_is_refused_with_the_nearest():
    with pytest.raises(UsageError, match="resected"):
        parse_configuration({"contacts": {"exclude": ["resection"]}})


def test_names_of_contacts_are_no_marks():
    cells = pd.DataFrame({"name": ["WM", "SOZ"], "group": ["WM", "SOZ"]})
    assert not contact_marks.WHITE.rows(cells).any() and not contact_marks.SEIZURE_ONSET.is_stated(cells)
