"""Sums up a report for a platform's own page."""

import io
from dataclasses import replace

from bids_app.report.comparison import comparison_items
from bids_app.report.multiplicity import Tally
from bids_app.report.page import analysis_items
from bids_app.report.parts.content import Finding, Plot
from bids_app.report.plotting.style import drawing
from bids_app.report.saved import SavedResults
from bids_app.report.summary import ranked


def headlines(results: SavedResults) -> tuple[list[str], tuple[str, bytes] | None]:
    """Return the effects or, without any, all findings; and the caption and PNG of any first figure."""
    sections, picture = [], None
    with drawing():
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
                    buffer = io.BytesIO()
                    item.figure.savefig(buffer, format="png", dpi=70)
                    picture = item.caption, buffer.getvalue()
    findings = _with_cautions(sections)
    return [finding.text for finding in ranked(findings) or findings], picture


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
