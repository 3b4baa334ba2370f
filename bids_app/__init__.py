"""unbraid: a BIDS App for EEG and intracranial EEG.

The public API is `run`, `load`, `UnbraidError`, and the names that `bids_app.methods`,
`bids_app.numerics` and `bids_app.simulate` export. Everything else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bids_app.errors import UnbraidError
from bids_app.version import VERSION as __version__

if TYPE_CHECKING:
    from bids_app.derivatives.store import load
    from bids_app.workflow.levels import run

__all__ = ["UnbraidError", "__version__", "load", "run"]

_LAZY = {"run": "bids_app.workflow.levels", "load": "bids_app.derivatives.store"}


def __getattr__(name: str) -> Any:
    # The scientific stack takes seconds to import, and `unbraid --help` needs none of it.
    if name in _LAZY:
        return getattr(import_module(_LAZY[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
