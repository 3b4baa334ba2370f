"""Finds the file that a BIDS URI names, in the dataset or in one that `DatasetLinks` points to."""

import re
from pathlib import Path, PurePosixPath
from urllib.parse import unquote, urlparse

from bids_app.dataset.documents import lookup, read_document
from bids_app.errors import DataError

DESCRIPTION = "dataset_description.json"
_BIDS_URI = re.compile(r"bids:([^:/]*):(.*)", re.DOTALL)
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:")  # a single letter is a drive of Windows


def split_uri(uri: str) -> tuple[str, PurePosixPath]:
    """Return the name of the linked dataset, which is empty for this one, and the path within it."""
    text = uri.strip().replace("\\", "/").replace("\0", "")
    parts = _BIDS_URI.fullmatch(text)
    name, path = parts.groups() if parts else ("", text)
    return name, PurePosixPath(path.lstrip("/"))


def resolve_uri(uri: str, root: Path) -> Path:
    """Return where a BIDS URI, or a path from the dataset's root, points. The file need not exist.

    Raise a DataError if that is no place on this computer, since nothing is downloaded.
    """
    name, path = split_uri(uri)
    if ".." in path.parts or (not name and _SCHEME.match(str(path))):
        cause = f"'{uri[:200]}' is no path within a dataset."
        raise DataError(cause, "Write bids::PATH, or bids:NAME:PATH with NAME in DatasetLinks.")
    return (_linked_folder(name, root) if name else root) / path


def _linked_folder(name: str, root: Path) -> Path:
    description = root / DESCRIPTION
    links = lookup(read_document(description), "DatasetLinks") if description.exists() else None
    link = lookup(links, name) if isinstance(links, dict) else None
    remedy = f"Set '{name}' in DatasetLinks to the folder of a local copy."
    if not isinstance(link, str):
        raise DataError(f"DatasetLinks has no '{name}'.", remedy, description)
    link = link.replace("\\", "/").replace("\0", "")
    if link.casefold().startswith("file:") or not _SCHEME.match(link):
        for spelling in _local_paths(link):
            if (root / spelling).is_dir():
                return root / spelling
    cause = f"DatasetLinks gives '{link[:200]}' for '{name}', which is no folder here. Nothing is downloaded."
    raise DataError(cause, remedy, description)


def _local_paths(link: str) -> list[str]:
    """Return the paths that a relative link or a `file:` URI may mean, with its %20 as typed and decoded."""
    if link.casefold().startswith("file:"):
        address = urlparse(link)
        # What stands in the place of a host is the start of the path in `file://../other`.
        host = "" if address.netloc == "localhost" else address.netloc
        link = re.sub(r"^/(?=[A-Za-z]:/)", "", host + address.path)
    return [link, unquote(link)]
