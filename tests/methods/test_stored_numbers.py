"""Numbers that the methods store, against a direct calculation."""

import numpy as np
import pytest
from scipy import stats

from bids_app.methods.deconvolution.estimates import Jackknife, contrast
from bids_app.methods.sensitivity.behaviour import Judgements, psychometric_row
from bids_app.methods.sensitivity.settings import Sensitivity
from bids_app.numerics import fit_psychometric
from bids_app.results.axes import Axis, time_axis
from bids_app.results.labelled import LabelledArray
from tests.datasets import UNTOUCHED, analyse, result, write_run


def test_the_groups_spectrum_is_the_geometric_mean(tmp_path, rng):
    for label in "123":
        write_run(tmp_path, rng.normal(0, int(label) * 1e-5, (3, 2000)), 100, stem=f"sub-{label}_task-t")
    for level in ("participant", "group"):
        analyse(tmp_path, UNTOUCHED, level)
    each = [result(tmp_path, "spectrum", f"sub-{label}").table("spectrum")["power"] for label in "123"]
    group = result(tmp_path, "spectrum", "group")
    np.testing.assert_allclose(group.table("spectrum")["power"], stats.gmean(each), rtol=1e-5)
    alpha = group.table("spectrum").query("channel == 'Cz' and 8 <= frequency < 13")["power"].mean()
    assert group.table("summary")["alpha"][1] == pytest.approx(alpha, rel=1e-5, abs=0)


def test_a_contrast_weighs_the_replicates_like_the_kernels(rng):
    first, second = rng.normal(size=(2, 5, 4))
    axes, parts = (Axis("fold", range(5)), time_axis(np.arange(4) / 10)), {}
    for name, values in {"a": first, "b": second}.items():
        replicates = LabelledArray(values, axes, "V", 9)
        parts[name] = Jackknife(replicates.select("fold", 0), replicates, np.ones(5), 4, np.ones(1))
    found = contrast("c", {"a": 0.5, "b": -2}, parts)
    np.testing.assert_allclose(found.replicates.data, first / 2 - 2 * second)


def test_the_intervals_of_jnd_and_pss_are_95_percent_of_a_plain_bootstrap(rng):
    levels = np.repeat(np.linspace(-0.3, 0.3, 7), 200)
    positive = rng.random(len(levels)) < 0.02 + 0.96 * stats.logistic.cdf(levels, 0.03, 0.08)
    settings = Sensitivity(method="", events={}, level="x", outcome="y", positive="a", bootstrap=4000)
    row = psychometric_row(Judgements(None, levels, positive), "", settings, rng).iloc[0]
    fits = [
        fit_psychometric(levels[own], positive[own])
        for own in rng.integers(0, len(levels), (600, len(levels)))
    ]
    for name in ("jnd", "pss"):
        spread = np.std([getattr(fit, name) for fit in fits])
        assert row[f"{name}_high"] - row[f"{name}_low"] == pytest.approx(2 * 1.96 * spread, rel=0.08)
