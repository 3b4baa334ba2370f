"""A group's planned sentences say what was really measured, and with which model."""

import pandas as pd

from tests.datasets import ERP, analyse, oddball, output, result, write_table

MEASURE = 'measures.m = { regions = "back", window = [0.2, 0.4], conditions = ["target", "targt"] }\n'


def test_absent_channels_and_conditions_and_the_covariates_are_named(tmp_path):
    labels = [f"sub-0{number}" for number in range(6)]
    for seed, label in enumerate(labels):
        oddball(
            tmp_path, seed, f"{label}_task-t", seconds=30, names=["Fz", "Cz", "Pz", "Oz" if seed else "O1"]
        )
    people = {"participant_id": labels, "group": list("ababab"), "age": [20, 31, 42, 25, 33, 51]}
    write_table(tmp_path / "participants.tsv", people)
    analyse(tmp_path, ERP)
    comparison = '[comparison.c]\nbetween = "group"\ncovariates = "age"\n'
    config = '[regions]\nback = ["Pz", "Oz", "PO88"]\n' + ERP + MEASURE + comparison
    outcomes = analyse(tmp_path, config, "group", no_reports=False)
    told = " ".join(note.text for outcome in outcomes for note in outcome.notes)
    assert "Nobody has 'PO88'" in told and "'Oz' of the region 'back' is absent in sub-00" in told
    assert "names 'targt'" in told
    page = (output(tmp_path) / "group.html").read_text(encoding="utf-8")
    assert "at back (Pz, Oz) from" in page and "Oz, PO88)" not in page and "n = 6; adjusted for age)" in page


def test_the_intercept_beside_a_spline_is_measured_only_if_it_is_named(tmp_path):
    oddball(tmp_path)
    term = 'terms.all = { events = {}, formula = "1 + bs(loudness, df=4)" }\n'
    measure = 'measures.m = { regions = "Cz", window = [0.2, 0.4]%s }\n'
    analyse(tmp_path, ERP + term + measure % "")
    assert all("@" in name for name in result(tmp_path).table("measures")["condition"])
    analyse(tmp_path, ERP + term + measure % ', conditions = "all"')
    assert "lowest value" in result(tmp_path).table("measures")["note"].item()


def test_a_spectrograms_trials_are_counted_for_the_group(tmp_path):
    stem = oddball(tmp_path, seconds=30)
    for level in ("participant", "group"):
        analyse(tmp_path, ERP + 'signal = "spectrogram"\nfrequencies = [8, 10]\nflips = 0', level)
    (quality,) = result(tmp_path, owner="group").table("quality").itertuples()
    assert quality.trials == len(pd.read_csv(f"{stem}_events.tsv", sep="\t")) and quality.lost_trials == 0
