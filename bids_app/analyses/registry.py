"""The methods, by the name that a configuration gives them."""

from importlib import import_module

from bids_app.analyses.method import Method

NAMES = (
    "deconvolution",
    "timefrequency",
    "spectrum",
    "multisensory",
    "phase-opposition",
    "tracking",
    "sensitivity",
)


def method_named(name: str) -> Method:
    return import_module(f"bids_app.analyses.{name.replace('-', '_')}").METHOD
