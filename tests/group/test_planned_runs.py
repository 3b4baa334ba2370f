"""Planned effects from the command, on a simulated study and on real recordings."""

import csv

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from bids_app.simulate.signals import add_responses, bump, pink_noise
from tests.datasets import ERP, UNTOUCHED, analyse, output, write_run, write_table

CONDITIONS = ["face-up", "face-down", "house-up", "house-down"]
DESIGN = """
measures.P3 = { regions = ["Cz"], window = [0.2, 0.4], polarity = "positive" }

[factor.category]
of = "condition"
levels = { face = ["face-up", "face-down"], house = ["house-up", "house-down"] }

[factor.orientation]
of = "condition"
levels = { up = ["face-up", "house-up"], down = ["face-down", "house-down"] }

[comparison.all]
within = ["category", "orientation"]
between = "group"

[comparison.stimuli]
within = "category"
items = "picture"
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Gives the group's folder for nine people, in whom faces evoke more than houses."""
    root, rng = tmp_path_factory.mktemp("faces"), np.random.default_rng(0)
    for person in range(9):
        onsets, kinds = np.round(1 + np.cumsum(rng.uniform(1, 1.3, 32)), 2), rng.permutation(32)
        volts = 2e-6 * pink_noise(rng, (2, 4200))
        for chosen, height in (kinds % 4 < 2, 9e-6), (kinds % 4 >= 2, 5e-6):
            add_responses(volts, 100, onsets[chosen], height * bump(np.arange(60) / 100, 0.3, 0.05))
        events = {"onset": onsets, "trial_type": np.array(CONDITIONS)[kinds % 4], "picture": kinds}
        write_run(root, volts, 100, events=events, stem=f"sub-{person}_ses-01_task-t")
    people = {"participant_id": [f"sub-{person}" for person in range(9)], "group": list("aaaabbbbb")}
    people |= {"age": ["n/a", "20,5", *range(21, 28)], "mean": "doesn't say", "Description": 'a "b'}
    write_table(root / "participants.tsv", people)
    terms = "".join(f'terms.{name} = {{ events = {{ trial_type = "{name}" }} }}\n' for name in CONDITIONS)
    analyse(root, UNTOUCHED + ERP + terms + DESIGN, save="trials")
    analyse(root, level="group")
    return output(root) / "group" / "eeg"


def read(folder, name):
    return pd.read_csv(folder / name, sep="\t")


def test_every_effect_agrees_with_statsmodels_on_the_groups_own_table(study):
    rows = read(study, "task-t_comparison-all_desc-erp_effects.tsv").query("quantity == 'mean'")
    measures = read(study, "task-t_desc-erp_measures.tsv")
    cells = measures.pivot(index=["participant_id", "group"], columns="condition", values="mean")[CONDITIONS]
    contrasts = {"": [1, 1, 1, 1], "category": [1, 1, -1, -1], "orientation": [1, -1, 1, -1]}
    expected = {}
    for name, weights in (contrasts | {"category:orientation": [1, -1, -1, 1]}).items():
        data = (1e6 * cells @ weights).rename("y").reset_index()
        fit = smf.ols("y ~ C(group, Sum)", data).fit(cov_type="HC2")
        expected[name], expected[f"group:{name}".rstrip(":")] = fit.tvalues
    del expected[""]
    assert dict(zip(rows.effect, rows.statistic, strict=True)) == pytest.approx(expected, rel=1e-4)


def test_a_planted_effect_holds_over_the_saved_trials_items(study):
    row = read(study, "task-t_comparison-stimuli_desc-erp_effects.tsv").iloc[0]
    assert row.p < 0.001 and row.estimate > 0 and "over 32 items" in row.note


def test_the_table_of_measures_reads_as_it_is(study):
    file = study / "task-t_desc-erp_measures.tsv"
    table, text = pd.read_csv(file, sep="\t"), file.read_text(encoding="utf-8")
    assert list(table)[:2] == ["participant_id", "session"] and set(table["session"]) == {"ses-01"}
    assert list(table)[-4:] == ["group", "age", "mean_", "Description_"]
    assert table["mean"].dtype == table["age"].dtype == float and table["age"].min() == 20.5
    assert "'" not in text and '"' not in text
    assert all(all(cells) for cells in csv.reader(text.splitlines(), delimiter="\t"))


def test_the_topography_at_a_channel_is_the_mean_of_the_dots_there(study):
    dots = read(study, "task-t_comparison-all_desc-erp_cells.tsv").groupby("cell")["value"].mean()
    maps = read(study, "task-t_comparison-all_desc-erp_topographies.tsv").query("channel == 'Cz'")
    assert len(dots) == 8 and dict(zip(maps.cell, maps.value, strict=True)) == pytest.approx(
        dots.to_dict(), rel=1e-4
    )


@pytest.mark.slow
def test_arithmetic_lowers_alpha_at_pz_in_good_and_poor_counters_alike(data, tmp_path):
    config = tmp_path / "config.toml"
    config.write_text(
        UNTOUCHED.replace('"none"', '"average"')
        + '[analysis.spectrum]\nmethod = "spectrum"\nmeasures.alpha = { regions = ["Pz"], band = [8, 13] }\n'
        + '[comparison.task]\nwithin = { task = ["arithmetic", "rest"] }\n'
        + '[comparison.mixed]\nwithin = { task = ["arithmetic", "rest"] }\nbetween = "group"\n'
    )
    for level in ("participant", "group"):
        analyse(
            data / "recordings" / "mental_arithmetic", level=level, out=tmp_path / "out", config_file=config
        )
    folder = tmp_path / "out" / "group" / "eeg"
    task = read(folder, "comparison-task_desc-spectrum_effects.tsv").iloc[0]
    mixed = read(folder, "comparison-mixed_desc-spectrum_effects.tsv").set_index("effect")
    found = [task, mixed.loc["group"], mixed.loc["group:task"]]
    assert [row.statistic for row in found] == pytest.approx([-5.6, -0.2, 0.7], abs=0.05)
    # The df move by tenths with the window of the spectrum.
    assert [row.df for row in found] == pytest.approx([35, 26.7, 12.6], abs=0.25)
