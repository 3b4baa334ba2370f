"""How often the sentences of a report claim an effect."""

import re
from collections.abc import Callable, Iterable

import pandas as pd

from benchmarks.calibration.p_values import row_name
from bids_app.report.parts.content import Finding
from bids_app.results.result import Result


def claims(
    results: list[Result], findings_of: Callable[[Result], Iterable[Finding]], words: str
) -> pd.DataFrame:
    """Like `rejections`, for whether each result's findings say these words. N is a count above 0."""
    pattern = re.compile(
        re.escape(words).replace(r"N\ ", r"(?<![0-9])[1-9][0-9]* ").replace(r"M\ ", "[0-9]+ ")
    )
    rows = []
    for result in results:
        is_claimed = any(pattern.search(finding.text) for finding in findings_of(result))
        rows.append((row_name(result, f"“{words}”"), "", float(is_claimed)))
    return pd.DataFrame(rows, columns=["row", "about", "rejected"])
