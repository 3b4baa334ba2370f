"""The methods, by the name that a configuration gives them."""

from importlib import import_module

from bids_app.methods.method import Method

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
    return import_module(f"bids_app.methods.{name.replace('-', '_')}").METHOD
