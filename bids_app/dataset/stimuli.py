"""Reads stimuli: sound files that events name, and the continuous `_stim` tables of a run."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_app.dataset.documents import lookup, lookup_number, merged
from bids_app.dataset.events import Events
from bids_app.dataset.index import FileWithSidecars
from bids_app.dataset.tables import NotANumber, read_lines, split_line, to_numbers
from bids_app.dataset.text import require_content
from bids_app.dataset.uris import resolve_uri, split_uri
from bids_app.errors import DataError, InputMissing, StimulusMissing
from bids_app.numerics.arrays import Bool, Float

_SOUNDS = (".wav", ".flac", ".ogg", ".mp3", ".aiff", ".aif")
_MOST_SAMPLES = 2**28  # a sound of this length takes 1 GB as float32


@dataclass(frozen=True)
class Track:
    """A `_stim` table."""

    path: Path
    rate: float
    start: float
    """The time of its first row, in seconds from the recording's first sample."""
    columns: list[str]

    def read(self, column: str) -> Float:
        """Read one column as numbers, (samples,) at the track's rate, with NaN for what is missing."""
        _require_stimulus(self.path)
        lines = read_lines(self.path)
        while lines and not lines[-1].strip():
            lines.pop()
        separator = "\t"
        if lines and len(self.columns) > 1:
            separator = next((mark for mark in "\t;," if mark in lines[0]), "\t")
        rows = [split_line(line, separator) for line in lines]
        if rows and rows[0] == self.columns:  # BIDS asks for no header, but some have one
            del rows[0]
        width = len(self.columns)
        for number, row in enumerate(rows, 1):
            if len(row) != width:
                cause = f"row {number} has {len(row)} cells, but the sidecar names {width} columns."
                raise DataError(cause, "Make the two agree.", self.path)
        try:
            return to_numbers(row[self.columns.index(column)] for row in rows)
        except NotANumber as error:
            cause = f"row {error.row + 1}, column '{column}': {error}"
            raise DataError(cause, "Correct it.", self.path) from None


def open_track(stim: FileWithSidecars) -> Track:
    sidecar = merged(stim.sidecars)
    rate = lookup_number(sidecar, "SamplingFrequency")
    start = lookup_number(sidecar, "StartTime")
    columns = lookup(sidecar, "Columns")
    if not rate or rate < 0 or start is None or not isinstance(columns, list) or not columns:
        cause = "its sidecar needs numbers for SamplingFrequency and StartTime, and a list of Columns."
        raise DataError(cause, "Correct it.", stim.path)
    return Track(stim.path, rate, start, [str(column) for column in columns])


def has_sound(events: Events, column: str = "stim_file") -> Bool:
    """Return a mask (events,) of the events whose cell in this column names a sound file."""
    names = events.texts(column) if events.has(column) else [""] * len(events)
    return np.array([name.casefold().endswith(_SOUNDS) for name in names], bool)


def stimulus_path(root: Path, name: str) -> Path:
    """Return where a `stim_file` lies. One that leaves the dataset, by its name or by a link, is refused."""
    relative = name.replace("\\", "/").removeprefix("bids::").replace("\0", "")
    path = Path(os.path.normpath(root / "stimuli" / relative))
    if not os.path.lexists(path) and relative.startswith("stimuli/"):
        path = Path(os.path.normpath(root / relative))
    if split_uri(name)[0]:
        path = Path(os.path.normpath(resolve_uri(name, root)))
    inside = path.is_relative_to(os.path.normpath(root))
    if not inside or not Path(os.path.realpath(path)).is_relative_to(root.resolve()):
        cause = f"the stim_file '{name[:200]}' lies outside the dataset."
        raise DataError(cause, "Put it under stimuli/.", root)
    return path


def read_sound(path: Path) -> tuple[Float, float]:
    """Read the mean of a sound's channels, (samples,) with 1 as full scale, and its sampling rate in Hz."""
    import soundfile

    _require_stimulus(path)
    try:
        with soundfile.SoundFile(path) as file:
            if not 1 < file.frames <= _MOST_SAMPLES:
                cause = f"the sound must hold from 2 to {_MOST_SAMPLES:,} samples."
                raise DataError(cause, "Restore or split it.", path)
            blocks = file.blocks(2**20, dtype="float32", always_2d=True)
            sound = np.concatenate([block.mean(axis=1) for block in blocks])
            rate = float(file.samplerate)
    except (soundfile.SoundFileError, ValueError) as error:
        cause = f"the sound cannot be read ({getattr(error, 'error_string', error)})."
        raise DataError(cause, "Give a WAV, FLAC, OGG or MP3 file.", path) from None
    if not np.isfinite(sound).all():
        raise DataError("the sound has samples that are not finite.", "Restore it.", path)
    return sound, rate


def _require_stimulus(path: Path) -> None:
    try:
        require_content(path)
    except InputMissing as error:
        raise StimulusMissing(error.cause, error.remedy, error.file) from None
