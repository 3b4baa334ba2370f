"""Finds the methods, ours like anybody's, through the entry point group `unbraid.methods`."""

from functools import cache
from importlib.metadata import EntryPoints, entry_points

from bids_app.errors import UsageError, listing
from bids_app.methods.method import Method


@cache
def method_entry_points() -> EntryPoints:
    """Search the installed packages for methods, once in each process."""
    return entry_points(group="unbraid.methods")


def method_names() -> tuple[str, ...]:
    """Return the names of the installed methods in alphabetical order, and import none of them."""
    return tuple(sorted(method_entry_points().names))


def method_named(name: str) -> Method:
    """Import one method, so that a broken package stops only the analyses that use it."""
    entries = method_entry_points().select(name=name)
    if not entries:
        raise UsageError(f"The method '{name}' is not installed.", "Install the package that provides it.")
    packages = listing(sorted(entry.dist.name for entry in entries if entry.dist))
    if len(entries) > 1:
        raise UsageError(f"Several packages claim the method '{name}': {packages}.", "Uninstall all but one.")
    try:
        method = entries[name].load()
    except Exception as error:
        cause = f"The method '{name}' cannot be imported ({type(error).__name__}: {error})."
        raise UsageError(cause, f"Install {packages} again, with the packages that it needs.") from error
    if not isinstance(method, Method):
        cause = f"The entry point of '{name}' names {entries[name].value}, which is not a Method."
        raise UsageError(cause, f"Point it at an instance of Method, and install {packages} again.")
    return method
