"""Arrays in, arrays out. The names exported here are public, for people with their own arrays."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bids_app.numerics.inference.jackknife import jackknife_correlation as jackknife_correlation
    from bids_app.numerics.inference.opposition import phase_opposition as phase_opposition
    from bids_app.numerics.inference.sign_flips import cluster_test as cluster_test
    from bids_app.numerics.regression.deconvolution import deconvolve as deconvolve
    from bids_app.numerics.regression.design import Term as Term
    from bids_app.numerics.regression.efficiency import design_efficiency as design_efficiency
    from bids_app.numerics.regression.penalties import search_penalties as search_penalties
    from bids_app.numerics.regression.psychometric import fit_psychometric as fit_psychometric
    from bids_app.numerics.regression.psychometric import jnd_without_each as jnd_without_each
    from bids_app.numerics.regression.ridge import response_function as response_function
    from bids_app.numerics.signal.wavelets import morlet_power as morlet_power

# Imported on demand, since every part of the app passes through this file and few need all of SciPy.
_MODULES = {
    "Term": "regression.design",
    "deconvolve": "regression.deconvolution",
    "design_efficiency": "regression.efficiency",
    "morlet_power": "signal.wavelets",
    "phase_opposition": "inference.opposition",
    "cluster_test": "inference.sign_flips",
    "response_function": "regression.ridge",
    "search_penalties": "regression.penalties",
    "fit_psychometric": "regression.psychometric",
    "jnd_without_each": "regression.psychometric",
    "jackknife_correlation": "inference.jackknife",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
