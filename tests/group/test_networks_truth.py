"""The demo's study of networks finds what was planted, and nothing else."""

import numpy as np
import pandas as pd
import pytest

from tests.datasets import result

pytestmark = pytest.mark.slow


def everyones(root, name, table):
    tables = {label: result(root, name, f"sub-0{label}").table(table) for label in range(1, 9)}
    return pd.concat(tables, names=["participant"]).reset_index(level=0)


def test_each_participant_has_the_lagged_link_and_the_zero_lag_source_does_not_show(studies):
    root, truth = studies("networks")
    link = truth.set_index("source").loc["lagged link"]
    found = everyones(root, "links", "pairs").query("p_corrected <= 0.05")
    is_planted = found.eval("first == 'F3' and second == 'P3' and band == 'alpha'")
    planted = found[is_planted].groupby("condition")
    assert planted.size().to_dict() == {"rest": 8, "task": 8, "task - rest": 8}
    assert planted.get_group("task")["phase"].to_numpy() == pytest.approx(link["phase"], abs=0.25)
    # Of 24 tests at 5 %, more than three find something by chance in 3 % of studies.
    assert len(found[~is_planted].groupby(["participant", "condition"])) <= 3


def test_each_participant_has_the_coupling_and_the_sawtooth_is_flagged(studies):
    found = everyones(studies("networks")[0], "pac", "summary").query("p_corrected <= 0.05")
    coupled, sawtooth = found.query("channel == 'Cz'"), found.query("channel == 'O1'")
    assert coupled[["phase_frequency", "amplitude_frequency"]].to_numpy().tolist() == [[6, 70]] * 8
    assert np.cos(coupled["preferred_phase"]).max() < -0.95
    assert not coupled["note"].astype(str).str.contains("sharp|spikes|evoked").any()
    assert sawtooth["note"].str.contains("sharp waves or harmonics").tolist() == [True] * 8
    assert len(found) <= 16 + 2


def test_the_group_finds_both_where_they_were_planted(studies):
    root = studies("networks")[0]
    links, coupling = (result(root, name, "group") for name in ("links", "pac"))
    clusters = links.table("clusters").query("p <= 0.05")
    assert clusters["measure"].tolist() == ["rest", "task", "task - rest"]
    assert set(clusters["pair_points"]) == {"F3 ~ P3"}
    assert set(clusters["band_points"]) == {"alpha"}
    growth = links.table("effects").query("condition == 'task - rest'").iloc[0]
    assert growth["estimate"] > 0.4 and growth["p_corrected"] < 0.001
    clusters = coupling.table("clusters").query("p <= 0.05")
    assert clusters["channels"].str.contains("Cz|O1").all()
    assert clusters["channels"].str.contains("Cz").any()
    assert coupling.table("effects").iloc[0]["p_corrected"] < 0.001
