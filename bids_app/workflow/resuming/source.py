"""Keeps a second study out of the first one's output folder.

A dataset is known by what it holds, since it may be moved, and containers mount every dataset at one path.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

from bids_app.dataset.documents import lookup, read_document
from bids_app.dataset.index import Dataset, holds_samples
from bids_app.dataset.uris import DESCRIPTION
from bids_app.derivatives import paths
from bids_app.derivatives.atomic import to_json, write_file
from bids_app.derivatives.fingerprint import InputStamper
from bids_app.derivatives.record import read_provenance
from bids_app.errors import CannotCreate, UnbraidError
from bids_app.results.result import Stamp
from bids_app.workflow.options import Options

_MOST_PARTICIPANTS = 8


def check_source(options: Options, selected: Sequence[str]) -> None:
    """Refuse an output folder whose results were made from another dataset.

    One recording in common proves that the dataset is the same. Without one, it may be the same study
    converted anew. That keeps its description, its events and its participants.
    """
    root = options.output_dir
    analysed = paths.participants(root)
    if not analysed or not options.bids_dir.is_dir() or not (root / DESCRIPTION).exists():
        return
    dataset = Dataset(options.bids_dir)
    common = sorted(
        set(analysed) & set(dataset.participants), key=lambda label: (label not in selected, label)
    )
    stamps, files, n_compared = list[Stamp](), list[Path](), 0
    for label in common[:_MOST_PARTICIPANTS]:
        used, present = _used_inputs(root, label), _present_inputs(dataset, label)
        stamps += used
        files += present
        if _shares_content(files, stamps, holds_samples, dataset.root):
            return
        n_compared += bool(used and present)
    if not all(file.exists() for file in files):  # git-annex may have dropped the recordings' content
        return
    remedy = "Give each dataset its own output folder."
    earlier, description = _earlier_description(root), _description_of(dataset.root)
    earlier_name, name = lookup(earlier, "Name"), lookup(description, "Name")
    if earlier_name and name and earlier_name != name:
        cause = (
            f"the output folder holds results from the dataset '{earlier_name}', and this one is '{name}'."
        )
        raise CannotCreate(cause, remedy, root)
    # One participant alone may have been recorded again.
    differences = {
        "another description": n_compared > 0 and earlier and earlier != description,
        "other events": n_compared > 1 and not _shares_content(files, stamps, _holds_events, dataset.root),
        "further participants": n_compared > 1 and len(common) < len(analysed),
    }
    found = [difference for difference, is_found in differences.items() if is_found]
    if found and not options.overwrite:
        cause = f"the output folder holds results from another dataset, with other recordings and {found[0]}."
        remedy += " If this is the same study, converted anew, run the participant level with --overwrite."
        raise CannotCreate(cause, remedy, root)


def save_source(root: Path, dataset: Path) -> None:
    """Save the dataset's description, if the dataset is here."""
    if dataset.is_dir():
        write_file(root, paths.source_file(root), to_json(_description_of(dataset)))


def _used_inputs(root: Path, label: str) -> list[Stamp]:
    """Return the inputs of a participant's results, or nothing if no recording is among them."""
    stamps: list[Stamp] = []
    for file in paths.records(root, label):
        with suppress(UnbraidError, OSError):
            stamps += read_provenance(file).inputs
    return stamps if any(holds_samples(stamp.uri) for stamp in stamps) else []


def _present_inputs(dataset: Dataset, label: str) -> list[Path]:
    with suppress(UnbraidError):  # the participant's own step says what is wrong
        runs = chain.from_iterable(unit.runs for unit in dataset.units(label))
        return list(chain.from_iterable(run.files for run in runs))
    return []


def _holds_events(name: str) -> bool:
    return name.endswith("_events.tsv")


def _shares_content(
    files: list[Path], stamps: list[Stamp], is_of_kind: Callable[[str], bool], dataset: Path
) -> bool:
    """Return whether any file of a kind has the content of a stamped one, whatever it is called now."""
    earlier = [stamp for stamp in stamps if is_of_kind(stamp.uri)]
    sizes, contents = {stamp.size for stamp in earlier}, {stamp.digest for stamp in earlier}
    stamper = InputStamper(dataset, earlier)
    for file in files:
        could_match = file.is_dir() or (file.exists() and file.stat().st_size in sizes)
        if is_of_kind(file.name) and could_match and stamper([file])[0].digest in contents:
            return True
    return False


def _earlier_description(root: Path) -> dict[str, Any]:
    """Return the description of the latest run's dataset. Earlier releases stored only where it lay."""
    with suppress(UnbraidError, KeyError, TypeError):
        if paths.source_file(root).exists():
            return read_document(paths.source_file(root))
        link = _description_of(root)["DatasetLinks"]["raw"]
        return _description_of(Path(unquote(urlparse(link).path)))
    return {}


def _description_of(dataset: Path) -> dict[str, Any]:
    with suppress(UnbraidError):
        return read_document(dataset / DESCRIPTION)
    return {}
