import pytest

from bids_app.report.plotting.style import panels
from tests.datasets import output
from tests.report.labels import faults, plots_of


@pytest.mark.parametrize("owner", ["01", ""])
@pytest.mark.parametrize("study", ["multisensory", "phase", "reaction", "sensitivity", "tracking"])
def test_every_figure_has_clear_labels_as_text_and_says_what_to_look_for(studies, study, owner):
    saved = []
    for name, plot, svg in plots_of(output(studies(study)[0]), owner):
        assert faults(plot.figure) == [] and "look for" in plot.caption.lower(), name
        saved.append(svg)
    assert any(b'id="panel-B"' in svg and b"<text" in svg for svg in saved)


def test_the_check_would_notice():
    figure, (axes,) = panels(1)
    for x, text in ((0.5, "one"), (0.51, "two"), (9, "far")):
        axes.text(x, 0.5, text, in_layout=False)
    assert faults(figure) == ["cut: 'far'", "overlap: 'one' and 'two'"]
