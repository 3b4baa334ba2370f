import json

import numpy as np
import pandas as pd
import pytest

from bids_app.numerics.inference.mixed import fit_mixed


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
