"""Finds the labels of a figure that overlap, or that its edge cuts."""

from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from bids_app.report import page
from bids_app.report.parts.content import Plot
from bids_app.report.plotting.style import drawing, to_svg
from bids_app.report.saved import read_saved_results

SLACK = 1.5  # pixels, since a text's box is a little larger than its letters


def plots_of(root, owner):
    """Each figure of a report as it is saved, with the name of its result.

    Check each before taking the next: once all are drawn, the style that sizes their ticks is gone.
    """
    with drawing():
        for section in page._outline(read_saved_results(root, owner)):
            for item in section.items:
                if isinstance(item, Plot):
                    yield f"{section.key.stem}_{section.name}_{item.name}", item, to_svg(item.figure)


def faults(figure):
    """It is drawn to find the texts that really appear, since an axis keeps ticks beyond its limits."""
    drawn, draw = [], Text.draw

    def noting(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            drawn.append((text, text.get_window_extent(renderer).padded(-SLACK)))

    Text.draw = noting
    try:
        FigureCanvasAgg(figure).draw()
    finally:
        Text.draw = draw
    found = [
        f"cut: {t.get_text()!r}"
        for t, box in drawn
        if not all(figure.bbox.contains(*c) for c in box.corners())
    ]
    for (first, a), (second, b) in combinations(drawn, 2):
        both_slanted = (
            first.get_rotation() % 90 and second.get_rotation() % 90
        )  # their boxes are mostly empty
        if first is not second and a.overlaps(b) and not both_slanted:
            found.append(f"overlap: {first.get_text()!r} and {second.get_text()!r}")
    return found
