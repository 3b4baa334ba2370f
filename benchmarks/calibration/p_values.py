"""Finds every p-value in a result, and names the row of docs/calibration.md that vouches for it.

It goes by the form of the outputs alone. So a p-value that a method adds gets a row of its own, which the
manual then lacks, and a test says so.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.derivatives.surfaces import SurfaceDetails
from bids_app.methods.settings import Analysis
from bids_app.numerics.arrays import Float
from bids_app.results.clusters import ClusterDetails, used_tfce
from bids_app.results.columns import CALIBRATED, PUBLISHED
from bids_app.results.details import is_group
from bids_app.results.result import Result
from bids_app.results.statistics import ALPHA

ON_THE_SURFACE = "Group: clusters on the surface"
P_COLUMN = re.compile(r"p|p_.*|.*_p")
_P_MAP = re.compile(r"(.*) \((published )?p\)")
_CORRECTED_COLUMNS = {
    ("deconvolution", "p_corrected"),
    ("phase-opposition", "p"),
    ("tracking", "p_corrected"),
    ("multisensory", "response_p"),
}


@dataclass(frozen=True)
class Family:
    """Some p-values that are judged together."""

    row: str
    about: str
    """The term, condition, contrast or measure that they concern."""
    p: Float
    is_corrected: bool
    """Whether they are corrected for each other, so that one false positive is an error of them all."""

    @property
    def rejected(self) -> float:
        """Whether any is significant or, if they are not corrected, the share that is. NaN without a p."""
        p = self.p[np.isfinite(self.p)]
        if not len(p):
            return np.nan
        return float(np.any(p <= ALPHA) if self.is_corrected else np.mean(p <= ALPHA))


def row_name(result: Result, what: str, variant: str = CALIBRATED) -> str:
    level = "Group" if is_group(result) else "One person"
    return f"{level}: {what}" + (", published" if variant == PUBLISHED else "")


def families(result: Result, settings: Analysis) -> Iterator[Family]:
    for suffix, table in result.tables.items():
        if suffix == "clusters":
            yield from _clusters(result, settings)
        elif suffix == "surface":
            yield from _surface(result)
        elif suffix == "tests":
            yield from _tests(result)
        elif "participant" not in table.rows:  # else the participants' own rows are only repeated
            yield from _columns(result, suffix, settings)
    for stored in (result.maps, result.curves):
        for name in filter(_P_MAP.fullmatch, stored):
            measure, published = _P_MAP.fullmatch(name).groups()
            row = row_name(result, f"any point of {measure}", PUBLISHED if published else CALIBRATED)
            yield Family(row, measure, stored[name].data.ravel(), True)


def _clusters(result: Result, settings: Analysis) -> Iterator[Family]:
    rows, details = result.table("clusters"), ClusterDetails.of(result)
    for measure in dict.fromkeys([*details.tested, *rows["measure"]]):
        p = rows["p"].to_numpy(float)[rows["measure"] == measure]
        if measure not in (details.untestable or {}):
            p = np.append(p, 1.0)  # a test that formed no cluster was still a test
        how = "TFCE" if used_tfce(result) else "clusters"
        yield Family(
            row_name(result, f"{how} of {_kind_of_measure(measure, result, settings)}"), measure, p, True
        )


def _surface(result: Result) -> Iterator[Family]:
    """All methods share this test, and its row."""
    rows, details = result.table("surface"), SurfaceDetails.of(result)
    for measure, reason in zip(details.surface_measures, details.surface_notes, strict=True):
        p = rows["p"].to_numpy(float)[rows["measure"] == measure]
        yield Family(ON_THE_SURFACE, measure, p if reason else np.append(p, 1.0), True)


def _tests(result: Result) -> Iterator[Family]:
    groups: dict[tuple[str, str, str], list] = {}
    for test in result.table("tests").itertuples():
        if "r² across contacts" not in test.note:  # a description, which never has a p
            name = "rate_FACTOR" if test.test.startswith("rate_") else test.test
            about = "" if "Bonferroni" in test.note else str(getattr(test, "condition", ""))
            groups.setdefault((name, test.variant, about), []).append(test)
    for (name, variant, about), tests in groups.items():
        is_corrected = any("Bonferroni" in test.note for test in tests)
        yield Family(
            row_name(result, f"`{name}`", variant), about, np.array([t.p for t in tests], float), is_corrected
        )


def _columns(result: Result, suffix: str, settings: Analysis) -> Iterator[Family]:
    rows = result.table(suffix)
    variants = rows["variant"].to_numpy() if "variant" in rows else np.full(len(rows), CALIBRATED)
    subjects = next(
        (rows[key].to_numpy() for key in ("term", "condition", "measure") if key in rows), variants
    )
    for column in filter(P_COLUMN.fullmatch, rows.columns):
        values = rows[column].to_numpy(float)
        for variant, about in dict.fromkeys(zip(variants, subjects, strict=True)):
            if variant == PUBLISHED and np.isnan(values[variants == variant]).all():
                continue  # the paper has no such test, and only shares the table
            what = f"`{column}` in `_{suffix}.tsv`" + _kind_of_term(about, result, settings)
            p = values[(variants == variant) & (subjects == about)]
            yield Family(
                row_name(result, what, variant), about, p, (settings.method, column) in _CORRECTED_COLUMNS
            )


def _kind_of_term(name: str, result: Result, settings: Analysis) -> str:
    """For a deconvolution, what tells the rows of one column apart."""
    if settings.method != "deconvolution":
        return ""
    kind = "a contrast" if name.partition("@")[0] in settings.contrasts else "a term"
    signal = {"voltage": "voltage", "spectrogram": "a spectrogram"}.get(settings.signal, "power")
    return f" for {kind} in {signal}"


def _kind_of_measure(name: str, result: Result, settings: Analysis) -> str:
    """Without the names that a user gives to terms, conditions, features and contrasts."""
    if settings.method == "deconvolution":
        kind = _kind_of_term(name, result, settings).removeprefix(" for ")
        return f"{kind}, within a window" if "@" in name else kind
    if settings.method == "timefrequency":
        kind = "consistency" if name.endswith(" (ppc)") else "power"
        return f"a contrast of {kind}" if name.removesuffix(" (ppc)") in settings.contrasts else kind
    if settings.method == "spectrum":
        return "a contrast in a band" if "@" in name else "a contrast of spectra"
    if settings.method == "tracking":
        feature, _, condition = name.partition(":")
        kind = "kernels" if feature in result.details["features"] else feature
        is_contrast = condition and condition not in result.details["conditions"]
        return f"a contrast of {kind}" if is_contrast else kind
    return name


def rejections(results: list[Result], settings: Analysis) -> pd.DataFrame:
    """A row for each family of p-values in some results, with `row`, `about` and `rejected`."""
    found = [(f.row, f.about, f.rejected) for result in results for f in families(result, settings)]
    return pd.DataFrame(found, columns=["row", "about", "rejected"])
