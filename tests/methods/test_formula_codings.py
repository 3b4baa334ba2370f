"""Sum coding, simple effects and splines, in the estimates and in the report."""

import numpy as np
import pytest

from bids_app.methods.deconvolution import report
from bids_app.methods.deconvolution.formula import parse_formula
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.report.parts.content import Finding, Plot, Remark
from bids_app.simulate.signals import add_responses, bump
from tests.datasets import ERP, UNTOUCHED, analyse, notes, result, write_run

CELLS = {("x", "left"): 1.0, ("x", "right"): 2.0, ("y", "left"): 3.0, ("y", "right"): 8.0, ("z", "left"): 0.0}


def crossed(root, subject="01", levels="xy"):
    """Write a run whose cells have unequal counts, and evoke `CELLS` in µV at 0.2 s."""
    rng = np.random.default_rng(int(subject))
    onsets = 1 + np.cumsum(rng.uniform(0.4, 0.9, 120)).round(2)
    a, b = rng.choice(list(levels), 120), rng.choice(["left", "right"], 120, p=[0.7, 0.3])
    volts = 1e-8 * rng.normal(size=(2, int(100 * onsets[-1]) + 200))
    for (first, second), size in CELLS.items():
        shape = size * 1e-6 * bump(np.arange(50) / 100, 0.2, 0.04)
        add_responses(volts, 100, onsets[(a == first) & (b == second)], shape)
    events = {"onset": onsets, "trial_type": "tone", "a": a, "b": b, "level": rng.uniform(1, 2, 120)}
    write_run(root, volts, 100, events=events, stem=f"sub-{subject}_task-t")


def config(formula, more=""):
    return (
        f"{UNTOUCHED}{ERP}window = [0, 0.5]\n"
        f'measures.peak = {{ regions = ["Cz"], window = [0.195, 0.205] }}\n'
        f'{more}\nterms.tone = {{ events = {{ trial_type = "tone" }}, formula = "{formula}" }}\n'
    )


def means(found):
    return (1e6 * found.table("measures").groupby("condition")["mean"].mean()).to_dict()


def report_items(found, kind):
    items = report.items(found, Deconvolution(method="deconvolution"))
    return [item for item in items if isinstance(item, kind)]


@pytest.mark.parametrize(
    "coding", ["Sum", "Sum()", "contr.sum", "contr.sum()", "contrasts=contr.sum", "contrast=Sum"]
)
def test_the_usual_spellings_of_sum_coding_are_one(coding):
    assert parse_formula(f"C(a, {coding})").code == "1 + C(column0_, contr.sum)"


@pytest.mark.parametrize("text", ["C(a, Poly)", "C(a, Sum(1))", "C(a,", "C(a, contr.poly)", "contr.sum"])
def test_other_codings_are_refused(text):
    with pytest.raises(ValueError):
        parse_formula(text)


def test_sum_coding_gives_the_unweighted_main_effects(tmp_path):
    crossed(tmp_path)
    analyse(
        tmp_path, config("C(a, Sum) * C(b, contr.sum)", 'contrasts.main = { "tone:C(a, Sum)[S.x]" = -2 }')
    )
    expected = {"tone": 3.5, "tone:C(a, Sum)[S.x]": -2, "tone:C(b, Sum)[S.left]": -1.5, "main": 4}
    expected["tone:C(a, Sum)[S.x]:C(b, Sum)[S.left]"] = 1
    assert means(result(tmp_path)) == pytest.approx(expected, abs=0.02)
    assert "simple" not in " ".join(item.text for item in report_items(result(tmp_path), Finding | Remark))


def test_the_group_leaves_out_whoever_has_a_mean_of_other_levels(tmp_path):
    for subject, levels in {"01": "xy", "02": "xy", "03": "xy", "04": "xyz"}.items():
        crossed(tmp_path, subject, levels)
    analyse(tmp_path, config("C(a, Sum) * C(b, Sum)"))
    analyse(tmp_path, level="group")
    group = result(tmp_path, owner="group")
    main_effect = group.curves["tone:C(a, Sum)[S.x]"]
    assert main_effect.n == 3 and main_effect.data.min() == pytest.approx(-2e-6, rel=0.02)
    assert "sub-04 (a = the mean of x, y, z" in notes(group)
    effects = group.table("effects").query("condition == 'tone:C(a, Sum)[S.x]' and quantity == 'mean'")
    assert effects["n"].tolist() == [3]


def test_a_simple_effect_is_called_one(tmp_path):
    crossed(tmp_path)
    analyse(tmp_path, config("a * C(b, Treatment) + level"))
    found = result(tmp_path)
    assert means(found)["tone:a[T.y]"] == pytest.approx(2, abs=0.02)
    assert found.details["simple_effects"] == {"tone:a[T.y]": "b = left", "tone:C(b)[T.right]": "a = x"}
    assert any(
        "simple effect (at b = left) is positive" in item.text for item in report_items(found, Finding)
    )
    assert found.table("measures")["note"].str.contains("a simple effect, at b = left").sum() == 1


def test_a_spline_is_measured_and_shown_by_its_marginal_responses(tmp_path):
    crossed(tmp_path)
    basis = "tone:bs(level, df=4)[2]"
    named = f'measures.part = {{ regions = ["Cz"], window = [0.1, 0.3], conditions = ["{basis}"] }}'
    analyse(tmp_path, config("bs(level, df=4)", named))
    found = result(tmp_path)
    measured = found.table("measures").groupby("measure")["condition"].agg(list)
    assert measured["peak"] == ["tone:level@p10", "tone:level@p50", "tone:level@p90"]
    assert measured["part"] == [basis]
    plots = {plot.name: plot.figure for plot in report_items(found, Plot)}
    assert not any("bs(" in axes.get_title() for axes in plots["kernels"].axes)
    assert len(plots["marginals"].axes[0].get_legend().get_texts()) == 3
