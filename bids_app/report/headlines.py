"""Sums up a report for a platform's own page."""

import io
from dataclasses import replace

from bids_app.report.comparison import comparison_items
from bids_app.report.multiplicity import Tally
from bids_app.report.page import analysis_items
from bids_app.report.parts.content import Finding, Plot
from bids_app.report.planned.section import planned_items, planned_results
from bids_app.report.planned.statements import Statement
from bids_app.report.plotting.style import drawing
from bids_app.report.saved import SavedResults
from bids_app.report.summary import ranked


def headlines(results: SavedResults) -> tuple[list[str], tuple[str, bytes] | None]:
    """Return the leading sentences, and the caption and PNG of any first figure.

    The planned results come first. The search's effects follow or, without any, all its findings.
    """
    leading, sections, picture = [], [], None
    with drawing():
        for planned in planned_results(results):
            for part in planned_items(planned):
                if isinstance(part, Statement) and part.leads:
                    leading.append(f"{planned.saved.provenance.name}: {part.text}")
                elif isinstance(part, Plot):
                    picture = picture or _as_png(part)
                    break
        for saved in (*results.comparisons, *results.analyses):
            if saved.provenance.key.comparison:
                items = comparison_items(saved.result)
            else:
                items = analysis_items(saved)
            sections.append(list[Finding]())
            for item in items:
                if isinstance(item, Finding):
                    sections[-1].append(replace(item, text=f"{saved.provenance.name}: {item.text}"))
                elif isinstance(item, Plot) and picture is None:
                    picture = _as_png(item)
    findings = _with_cautions(sections)
    prefix = "Exploratory, " if leading else ""
    return leading + [prefix + finding.text for finding in ranked(findings) or findings], picture


def _as_png(plot: Plot) -> tuple[str, bytes]:
    buffer = io.BytesIO()
    plot.figure.savefig(buffer, format="png", dpi=70)
    return plot.caption, buffer.getvalue()


def _with_cautions(sections: list[list[Finding]]) -> list[Finding]:
    """Join the findings of all sections, and say so of each effect that does not survive their number."""
    tally, findings = Tally.of(sections), []
    for index, in_section in enumerate(sections):
        for finding in in_section:
            text = finding.text
            if finding.is_effect and not tally.survives(index, finding):
                text += f" {tally.mark(index, finding)}, among {tally.n_tests} tests."
            findings.append(replace(finding, text=text))
    return findings
