"""The section of `connectivity` says and draws what is stored."""

import re
from dataclasses import replace

import pytest

from bids_app import simulate
from bids_app.methods.connectivity import report
from bids_app.report.parts.content import Finding, Plot, Remark
from bids_app.report.plotting.style import drawing
from bids_app.report.references import REFERENCES
from bids_app.report.saved import read_saved_results
from tests.datasets import analyse, output
from tests.report.labels import faults, plots_of

PLAN = """
[preprocess]
ica = false
detect_bad_channels = false
reference = "none"

[analysis.links]
method = "connectivity"
condition = "trial_type"
contrasts = { effort = { task = 1, rest = -1 } }
bands = { alpha = [8, 13], beta = [13, 30] }
"""


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("links") / "bids"
    simulate.networks_study(folder, participants=2, turns=8)
    analyse(folder, PLAN)
    analyse(folder, level="group")
    return output(folder)


@pytest.fixture(scope="module")
def saved(root):
    (links,) = [one for one in read_saved_results(root, "01").analyses if one.provenance.name == "links"]
    return links.result, links.settings


def items_of(kind, result, settings):
    with drawing():
        return [item for item in report.items(result, settings) if isinstance(item, kind)]


def test_the_highest_link_is_the_planted_one_with_the_value_of_the_table(saved):
    rows = saved[0].table("pairs").query("condition == 'task'")
    (text,) = [one.text for one in items_of(Finding, *saved) if one.text.startswith("task: the highest")]
    assert f"is {rows['value'].max():.2g}, at F3 ~ P3 in alpha (8 to 13 Hz)" in text


def test_the_links_drawn_are_those_that_the_table_calls_significant(saved):
    rows = saved[0].table("pairs").query("condition == 'task' and p_corrected <= 0.05")
    plots = [plot for plot in items_of(Plot, *saved) if plot.name.endswith("links")]
    (figure,) = [plot.figure for plot in plots if plot.caption.startswith("task:")]
    drawn = [value for panel in figure.axes[:-1] for value in panel.collections[-1].get_array()]
    assert len(rows) and sorted(drawn) == pytest.approx(sorted(rows["value"]), abs=1e-4)


@pytest.mark.parametrize("owner", ["01", ""])
def test_the_figures_have_clear_labels_and_say_what_to_look_for(root, owner):
    names = []
    for name, plot, _ in plots_of(root, owner):
        if plot.name.startswith("pairs"):
            assert faults(plot.figure) == [] and "Look for" in plot.caption, name
            names.append(plot.name)
    assert {"pairs1matrix", "pairs1links", "pairs1seed1"} <= set(names)


def test_only_a_metric_that_counts_zero_lag_is_said_to(saved):
    result, settings = saved
    result = replace(result, labelled={}, tables={"sensors": result.tables["sensors"]})
    for metric, counts_it in (("wpli", False), ("imaginary", False), ("coherence", True), ("plv", True)):
        (remark,) = items_of(Remark, result, settings.model_copy(update={"metric": metric}))
        assert ("high value without any interaction" in remark.text) == counts_it


@pytest.mark.parametrize("metric", ["wpli", "imaginary", "coherence", "plv", "envelope"])
def test_the_methods_text_cites_a_listed_source_and_names_the_bands_and_tests(saved, metric):
    text = report.describe(saved[0], saved[1].model_copy(update={"metric": metric}))
    keys = re.findall(r"@(\w+)", text)
    assert keys and set(keys) <= REFERENCES.keys()
    assert "beta (13 to 30 Hz)" in text and "2 s segments" in text and "Contrasts were tested" in text
