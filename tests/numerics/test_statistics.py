import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_app.numerics import design_efficiency
from bids_app.numerics.inference.classical import (
    one_sample,
    repeated_anova,
    signed_rank,
    spearman,
    spearman_within,
)
from bids_app.numerics.inference.mixed import fit_mixed
from bids_app.numerics.regression.interaction import Spans, TrialDesign

PAPER = [-lead + edit for lead in (0.131, 0.184, 0.111, 0.129) for edit in (-0.3, 0, 0.3)]


@pytest.mark.parametrize("index", range(4))
def test_mixed_models_match_lme4(data, index):
    folder = data / "reference" / "mixed-models"
    model = json.loads((folder / "expected.json").read_text())["models"][index]
    table = pd.read_csv(folder / model["table"], sep="\t")
    if "rank(" in model["formula"]:
        table = table.assign(visual=table["visual"].rank(), y=table["y"].rank())
    fit = fit_mixed(model["formula"].replace("rank(visual)", "visual").replace("rank(y)", "y"), table)
    expected = pd.DataFrame(model["fixed"])
    np.testing.assert_allclose(fit.estimates, expected["estimate"], atol=1e-3)
    np.testing.assert_allclose(np.sqrt(np.diag(fit.covariance)), expected["se"], atol=1e-3)
    np.testing.assert_allclose(fit.df, expected["satterthwaite_df"], atol=0.05)
    assert fit.wald(0).statistic == pytest.approx(model["wald"]["chi2"], rel=1e-3)
    assert (fit.note == "singular fit") == model["singular"]


def test_a_model_that_cannot_be_fitted_gives_nothing():
    table = pd.DataFrame({"y": [1.0, 1, 1, 1], "x": [0.0, 1, 0, 1], "g": list("aabb")})
    assert fit_mixed("y ~ x + (1 | g)", table) is None


def test_spearman_equals_scipys(rng):
    x, y = rng.standard_normal((2, 30))
    ours, theirs = spearman(x, x + y), stats.spearmanr(x, x + y)
    np.testing.assert_allclose([ours.estimate, ours.p], [theirs.statistic, theirs.pvalue])


def test_differences_between_groups_do_not_count_as_a_correlation_within_them(rng):
    groups = np.repeat(np.arange(20), 20)
    x, y = 5 * groups + rng.standard_normal((2, 400))
    assert spearman(x, y).estimate > 0.9 and abs(spearman_within(x, y, groups)[0].mean()) < 0.15


def test_repeated_anova_equals_the_sums_of_squares(rng):
    cells = rng.standard_normal((9, 2, 3)) + np.array([0, 0.5, 1])
    effects = repeated_anova(cells)
    paired = stats.ttest_rel(*cells.mean(axis=2).T)
    np.testing.assert_allclose([effects[0,].statistic, effects[0,].p], [paired.statistic**2, paired.pvalue])
    means = cells.mean(axis=1) - cells.mean(axis=(1, 2))[:, None]
    expected = (9 * np.sum(means.mean(axis=0) ** 2) / 2) / (np.sum((means - means.mean(axis=0)) ** 2) / 16)
    assert effects[1,].statistic == pytest.approx(expected) and len(effects) == 3


def test_too_little_data_gives_no_p():
    for outcome in (
        one_sample([1.0]),
        signed_rank([0.0, 1.0]),
        spearman([1, 2], [2, 1]),
        spearman([1] * 5, range(5)),
    ):
        assert np.isnan(outcome.p) and outcome.note


def test_the_papers_design_has_full_rank():
    additive, full = (design_efficiency(PAPER, 16, interaction=choice) for choice in (False, True))
    assert (additive.rank, full.rank) == (198, 248)
    assert max(full.inflation.values()) < 4


def test_one_asynchrony_cannot_separate_the_kernels():
    found = design_efficiency([-0.13], 100, interaction=False)
    assert found.rank < 198 and np.isinf(found.amplitude_error["visual"])


def test_expected_errors_are_those_of_simulated_fits(rng):
    design = TrialDesign(np.repeat(PAPER, 4), np.ones(48, bool), 100, Spans())
    correlation = np.exp(-np.abs(design.times[:, None] - design.times) / 0.05)
    noise = 30 * rng.standard_normal((48, 800, len(correlation))) @ np.linalg.cholesky(correlation).T
    fits = design.fit(noise, np.ones(48, bool), interaction=True)
    for kernel, error in design_efficiency(PAPER, 4, noise=30, noise_timescale=0.05).amplitude_error.items():
        assert design.amplitude(fits, kernel).std() == pytest.approx(error, rel=0.08)
