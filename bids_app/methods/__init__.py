"""One package for each method. The names exported here are public, for people who write their own."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bids_app.group.cohort import Cohort as Cohort
    from bids_app.group.measures import Measure as Measure
    from bids_app.methods.job import Job as Job
    from bids_app.methods.method import Method as Method
    from bids_app.methods.settings import Analysis as Analysis
    from bids_app.report.parts.content import Finding as Finding
    from bids_app.report.parts.content import Listing as Listing
    from bids_app.report.parts.content import Plot as Plot
    from bids_app.report.parts.default_section import default_report as default_report
    from bids_app.results.axes import Axis as Axis
    from bids_app.results.labelled import LabelledArray as LabelledArray
    from bids_app.results.labels import Label as Label
    from bids_app.results.notes import Cause as Cause
    from bids_app.results.notes import Code as Code
    from bids_app.results.result import Result as Result
    from bids_app.results.result import Table as Table
    from bids_app.settings import Selector as Selector

# Imported on demand, since every method passes through this file.
_MODULES = {
    "Method": "methods.method",
    "Analysis": "methods.settings",
    "Selector": "settings",
    "Job": "methods.job",
    "Result": "results.result",
    "Table": "results.result",
    "LabelledArray": "results.labelled",
    "Axis": "results.axes",
    "Label": "results.labels",
    "Code": "results.notes",
    "Cause": "results.notes",
    "Cohort": "group.cohort",
    "Measure": "group.measures",
    "default_report": "report.parts.default_section",
    "Finding": "report.parts.content",
    "Plot": "report.parts.content",
    "Listing": "report.parts.content",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(f"bids_app.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
