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
from bids_app.results.labels import Label, Quantity
from bids_app.results.result import Result
from bids_app.results.statistics import ALPHA

ON_THE_SURFACE = "Group: clusters on the surface"
P_COLUMN = re.compile(r"p|p_.*|.*_p|.*_p_corrected")
_P_MAPS = {Quantity.CORRECTED_P: CALIBRATED, Quantity.PUBLISHED_P: PUBLISHED}
_CORRECTED_COLUMNS = {
    ("connectivity", "p_corrected"),
    ("decoding", "p_corrected"),
    ("decoding", "eyes_p_corrected"),
    ("deconvolution", "p_corrected"),
    ("phase-opposition", "p"),
    ("tracking", "p_corrected"),
    ("multisensory", "response_p"),
    ("coupling", "p_corrected"),
}


@dataclass(frozen=True)
class Family:
    """Some p-values that are judged together."""

    row: str
    about: Label
    """The term, condition, contrast or measure that they concern."""
    p: Float
    is_corrected: bool
    """Whether they are corrected for each other, so that one false positive is an error of them all."""

    @property
    def smallest_p(self) -> float:
        return float(np.fmin.reduce(self.p, initial=np.nan))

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
        elif suffix == "pairs" and is_group(result):
            continue  # it only repeats the clusters' p
        elif {"participant", "participant_id"}.isdisjoint(table.rows):  # else their rows are only repeated
            yield from _columns(result, suffix, settings)
    for label in result.labelled:
        if label.quantity in _P_MAPS:
            row = row_name(result, f"any point of {label.term}", _P_MAPS[label.quantity])
            yield Family(row, Label(label.term), result.labelled[label].data.ravel(), True)


def _labels(result: Result) -> dict[str, Label]:
    """Return the label of each name that a result gives to an array or a test."""
    names = result.names | ClusterDetails.of(result).names
    return {name: label for label, name in names.items()}


def _clusters(result: Result, settings: Analysis) -> Iterator[Family]:
    rows, details = result.table("clusters"), ClusterDetails.of(result)
    how = "TFCE" if used_tfce(result) else "clusters"
    for measure, name in details.names.items():
        p = rows["p"].to_numpy(float)[rows["measure"] == name]
        if name not in (details.untestable or {}):
            p = np.append(p, 1.0)  # a test that formed no cluster was still a test
        row = row_name(result, f"{how} of {_kind_of_measure(measure, result, settings)}")
        yield Family(row, measure, p, True)


def _surface(result: Result) -> Iterator[Family]:
    """All methods share this test, and its row."""
    rows, details, labels = result.table("surface"), SurfaceDetails.of(result), _labels(result)
    for name, reason in zip(details.surface_measures, details.surface_notes, strict=True):
        p = rows["p"].to_numpy(float)[rows["measure"] == name]
        yield Family(ON_THE_SURFACE, labels.get(name, Label(name)), p if reason else np.append(p, 1.0), True)


def _tests(result: Result) -> Iterator[Family]:
    groups: dict[tuple[str, str, str], list] = {}
    for test in result.table("tests").itertuples():
        if "r² across contacts" not in test.note:  # a description, which never has a p
            name = "rate_FACTOR" if test.test.startswith("rate_") else test.test
            about = "" if "Bonferroni" in test.note else str(getattr(test, "condition", ""))
            groups.setdefault((name, test.variant, about), []).append(test)
    for (name, variant, about), tests in groups.items():
        is_corrected = any("Bonferroni" in test.note for test in tests)
        p = np.array([test.p for test in tests], float)
        yield Family(row_name(result, f"`{name}`", variant), Label(about), p, is_corrected)


def _columns(result: Result, suffix: str, settings: Analysis) -> Iterator[Family]:
    rows, labels = result.table(suffix), _labels(result)
    variants = rows["variant"].to_numpy() if "variant" in rows else np.full(len(rows), CALIBRATED)
    subjects = next(
        (rows[key].to_numpy() for key in ("term", "condition", "measure") if key in rows), variants
    )
    for column in filter(P_COLUMN.fullmatch, rows.columns):
        values = rows[column].to_numpy(float)
        for variant, about in dict.fromkeys(zip(variants, subjects, strict=True)):
            if variant == PUBLISHED and np.isnan(values[variants == variant]).all():
                continue  # the paper has no such test, and only shares the table
            label = labels.get(about, Label(about))
            what = f"`{column}` in `_{suffix}.tsv`" + _kind_of_term(label, settings)
            if settings.method == "connectivity":
                what += f" for {_kind_of_measure(label, result, settings)}"
            p = values[(variants == variant) & (subjects == about)]
            is_corrected = (settings.method, column) in _CORRECTED_COLUMNS
            yield Family(row_name(result, what, variant), label, p, is_corrected)


def _kind_of_term(label: Label, settings: Analysis) -> str:
    """For a deconvolution, say what tells the rows of one column apart."""
    if settings.method != "deconvolution":
        return ""
    kind = "a contrast" if label.term in settings.contrasts else "a term"
    signal = {"voltage": "voltage", "spectrogram": "a spectrogram"}.get(settings.signal, "power")
    return f" for {kind} in {signal}"


def _kind_of_measure(label: Label, result: Result, settings: Analysis) -> str:
    """Name a measure without the names that a user gives to terms, conditions, features and contrasts."""
    if settings.method == "deconvolution":
        kind = _kind_of_term(label, settings).removeprefix(" for ")
        return f"{kind}, within a window" if label.part else kind
    if settings.method == "timefrequency":
        kind = "consistency" if label.quantity == Quantity.PPC else "power"
        return f"a contrast of {kind}" if label.term in settings.contrasts else kind
    if settings.method == "connectivity":
        return "a contrast" if label.term in result.details.get("contrasts", ()) else "a condition"
    if settings.method == "spectrum":
        return "a contrast in a band" if label.part else "a contrast of spectra"
    if settings.method == "coupling":
        return "a contrast of coupling" if label.term in result.details["contrasts"] else "coupling"
    if settings.method == "tracking":
        feature, _, condition = label.term.partition(":")
        kind = "kernels" if feature in result.details["features"] else feature
        is_contrast = condition and condition not in result.details["conditions"]
        return f"a contrast of {kind}" if is_contrast else kind
    return str(label)


def rejections(results: list[Result], settings: Analysis) -> pd.DataFrame:
    """Return a row for each family of p-values in some results, with the term and part that it is about."""
    rows = []
    for result in results:
        for family in families(result, settings):
            rows.append(
                (family.row, family.about.term, family.about.part, family.rejected, family.smallest_p)
            )
    return pd.DataFrame(rows, columns=["row", "about", "part", "rejected", "p"])
