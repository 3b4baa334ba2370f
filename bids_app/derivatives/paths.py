"""The name of every output."""

from collections.abc import Iterator
from pathlib import Path

from bids_app.entities import Key

RECORD = "provenance.json"
"""Written last, so a result is whole if and only if this file exists."""
ANATOMY = "anatomy"
"""The name of the localization result, which no analysis may take."""


def folder(root: Path, key: Key) -> Path:
    if not key.subject:
        return root / "group" / key.datatype
    return root / f"sub-{key.subject}" / (f"ses-{key.session}" if key.session else "") / key.datatype


def result_file(root: Path, key: Key, name: str, ending: str) -> Path:
    return folder(root, key) / "_".join(filter(None, [key.stem, f"desc-{name}", ending]))


def record_file(root: Path, key: Key, name: str) -> Path:
    return result_file(root, key, name, RECORD)


def export_stem(key: Key, recording: Path, name: str) -> str:
    """How the files of a run's cleaned copy begin: as the unit's, with whatever tells its runs apart."""
    known = ("sub-", "ses-", "task-", "acq-", "desc-")
    further = [part for part in recording.name.split("_")[:-1] if not part.startswith(known)]
    return "_".join([key.stem, *further, f"desc-{name}"])


def decomposition_file(root: Path, key: Key) -> Path:
    """All analyses of a unit share it."""
    return folder(root, key) / f"{key.stem}_ica.fif"


def warp_file(root: Path, participant: str, digest: str) -> Path:
    """digest: of the T1. All implants that go with it share the file."""
    return root / f"sub-{participant}" / "anat" / f"sub-{participant}_desc-warp{digest[:8]}_xfm.npz"


def surface_file(root: Path, key: Key, name: str, side: str, ending: str) -> Path:
    stem = "_".join(filter(None, [key.stem, f"hemi-{side}", "space-fsaverage5", f"desc-{name}", ending]))
    return folder(root, key) / stem


def space_file(root: Path, key: Key, space: str, ending: str) -> Path:
    from mne_bids import BIDSPath

    suffix, extension = ending.split(".")
    entities = {
        "subject": key.subject,
        "session": key.session or None,
        "acquisition": key.acquisition or None,
    }
    name = BIDSPath(**entities, space=space, suffix=suffix, extension=f".{extension}", check=False).basename
    return folder(root, key) / name


def unfinished_file(root: Path, key: Key, name: str) -> Path:
    """Where the reason for a skipped or failed analysis is kept, away from the results."""
    return record_file(root / "logs" / "unfinished", key, name)


def records(root: Path, participant: str) -> Iterator[Path]:
    """The provenance files of a participant, or with an empty label of the group; finished or not."""
    owner = f"sub-{participant}" if participant else "group"
    for base in (root, root / "logs" / "unfinished"):
        yield from sorted((base / owner).rglob(f"*_{RECORD}"))


def participants(root: Path) -> list[str]:
    """The labels of those who have a result, finished or not."""
    folders = [*root.glob("sub-*"), *(root / "logs" / "unfinished").glob("sub-*")]
    return sorted({path.name.removeprefix("sub-") for path in folders if path.suffix != ".html"})


def report_file(root: Path, participant: str) -> Path:
    return root / (f"sub-{participant}.html" if participant else "group.html")


def figure_file(root: Path, key: Key, name: str, figure: str, extension: str) -> Path:
    owner = root / (f"sub-{key.subject}" if key.subject else "group") / "figures"
    return owner / "_".join(
        filter(None, [key.stem, f"desc-{name}", f"fig-{figure}", f"{key.datatype}.{extension}"])
    )


def warnings_file(root: Path, participant: str) -> Path:
    return root / "logs" / "warnings" / report_file(root, participant).with_suffix(".json").name


def validation_file(root: Path, participant: str) -> Path:
    return root / "logs" / "validation" / f"sub-{participant}.json"


def comparisons_file(root: Path) -> Path:
    return root / "logs" / "comparisons.json"
