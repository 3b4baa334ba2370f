"""How often the sentences of a report claim an effect, and how often it warns."""

import re
from collections.abc import Callable, Iterable

import pandas as pd

from benchmarks.calibration.p_values import row_name
from benchmarks.calibration.running import NOTE_CODES
from bids_app.report.parts.content import Finding
from bids_app.results.details import is_group
from bids_app.results.result import Result


def claims(
    results: list[Result], findings_of: Callable[[Result], Iterable[Finding]], words: str
) -> pd.DataFrame:
    """Return rows as `rejections` does, for whether the findings say some words. N is a count above 0."""
    pattern = re.compile(
        re.escape(words).replace(r"N\ ", r"(?<![0-9])[1-9][0-9]* ").replace(r"M\ ", "[0-9]+ ")
    )
    rows = []
    for result in results:
        is_claimed = any(pattern.search(finding.text) for finding in findings_of(result))
        rows.append((row_name(result, f"“{words}”"), "", float(is_claimed)))
    return pd.DataFrame(rows, columns=["row", "about", "rejected"])


def warnings(results: list[Result], code: str) -> pd.DataFrame:
    """Return rows like those of `rejections`, for whether each result has the note with a code."""
    rows = []
    for result in results:
        level = "the group" if is_group(result) else "one person"
        rows.append((f"Warning of {level}: `{code}`", "", float(code in result.details[NOTE_CODES])))
    return pd.DataFrame(rows, columns=["row", "about", "rejected"])
