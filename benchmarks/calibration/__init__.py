"""Measures the error rate and power of every test, over small studies that the shipped steps analyse.

Each module in `SECTIONS` has `TABLES`, a list of `Table`. `__main__` measures them and stores the rates in
`rates`, `page` writes docs/calibration.md from those, and `guard` is the short version that CI runs.
"""

from importlib import import_module

from benchmarks.calibration.tables import Table

METHODS = (
    "deconvolution",
    "timefrequency",
    "spectrum",
    "multisensory",
    "phase-opposition",
    "tracking",
    "sensitivity",
    "stimulation",
    "coupling",
    "connectivity",
    "decoding",
)
SECTIONS = (
    *METHODS,
    "planned-kernels",
    "planned-power",
    "planned-effects",
    "chosen-contacts",
    "gaps",
    "windows",
    "patients",
    "surface",
    "sources",
    "comparisons",
    "factorial-maps",
    "reports",
)


def tables_of(section: str) -> dict[str, Table]:
    """Return the tables of a section of the page, by title."""
    module = import_module(f"{__name__}.{section.replace('-', '_')}")
    return {table.title: table for table in module.TABLES}
