"""The demo's intracranial studies find what was planted, and nothing else."""

import pandas as pd
import pytest

from tests.datasets import output, result


def test_only_the_planted_gyrus_responds_in_the_ecog_study(studies):
    root = studies("multisensory")[0]
    clusters = result(root, "broadband", "group").table("clusters").query("p <= 0.05")
    assert set(clusters["channels"]) == {"L superiortemporal"}
    assert {"auditory", "visual"} <= set(clusters["measure"])
    for name in ("broadband", "words"):
        on_surface = result(root, name, "group").table("surface").query("p <= 0.05")
        assert {"auditory", "visual"} <= set(on_surface["measure"])
        # Each contact spreads 10 mm along the cortex, and so reaches the banks of its own gyrus.
        for regions in on_surface["regions"].str.split(","):
            assert regions[0] == "superiortemporal" and set(regions[1:]) <= {"bankssts", "transversetemporal"}


def test_the_seeg_study_recovers_its_preference_its_gradient_and_its_spikes(studies):
    root, truth = studies("depth")
    folder = output(root) / "group" / "ieeg"

    def mean_row(stem, condition):
        rows = pd.read_csv(folder / f"{stem}_desc-gamma_effects.tsv", sep="\t")
        return rows.query("quantity == 'mean' and condition == @condition").iloc[0]

    members = pd.read_csv(folder / "task-pictures_desc-gamma_members.tsv", sep="\t")
    chosen = members.merge(truth, left_on=["participant_id", "channel"], right_on=["participant", "name"])
    planted = (chosen["face"] - chosen["house"]).groupby(chosen["participant"]).mean().mean()
    preference = mean_row("task-pictures", "selectivity")
    assert preference["estimate"] == pytest.approx(planted, rel=0.15) and preference["p_corrected"] < 0.01
    assert mean_row("task-pictures_comparison-gradient", "selectivity")["ci_low"] > 0
    assert mean_row("task-pictures_comparison-gradient", "house")["p"] > 0.05
    sensors = result(root, "gamma").sensors.set_index("channel")
    assert not {"HC1", "HC2", "HC3"} & set(sensors.index)
    assert set(sensors.index[sensors["spikes_per_minute"] > 10]) == {"FA1", "FA2", "FA3"}
