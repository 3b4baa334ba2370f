"""Writes a recording in BrainVision's format block by block, which pybv cannot."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from bids_app.derivatives.tsv import plain_cell
from bids_app.numerics.arrays import Float
from bids_app.results.fif_names import distinct_spellings


class Mark(NamedTuple):
    kind: str
    text: str
    sample: int
    length: int
    channel: int = 0
    """The number of the marked channel, counted from 1, or 0 for all channels."""


def brainvision_channels(names: Sequence[str]) -> list[str]:
    """Spell channels so that a header and its `_channels.tsv` read alike, as mne-bids demands."""
    spellings = []
    for name in names:
        spelling = name.replace("\\1", "/1").replace("[Comment]", "(Comment)")  # both are the header's syntax
        spelling = re.sub(r"(?<=\d),(?=\d)", ";", spelling)  # mne-bids would take it for a decimal comma
        spellings.append(plain_cell(spelling))
    return distinct_spellings(names, spellings)


def write_brainvision(
    header: Path,
    blocks: Iterable[Float],
    channels: Sequence[str],
    rate: float,
    unit: str,
    marks: Iterable[Mark],
    passband: tuple[float | None, float | None] = (None, None),
) -> None:
    """Write blocks (channels, samples) in `unit`, whose high-pass and low-pass in Hz are `passband`."""
    scale, stored_unit = (1e6, "µV") if unit == "V" else (1.0, unit)
    with header.with_suffix(".eeg").open("wb") as file:
        for block in blocks:
            (scale * block.T).astype("<f4", order="C").tofile(file)
    common = ["", "[Common Infos]", "Codepage=UTF-8", f"DataFile={header.stem}.eeg"]
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *common,
        f"MarkerFile={header.stem}.vmrk",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(channels)}",
        f"SamplingInterval={1e6 / rate!r}",
        "",
        "[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "",
        "[Channel Infos]",
        *(f"Ch{number}={_field(name)},,1,{stored_unit}" for number, name in enumerate(channels, 1)),
        "",
        *_filter_table(channels, stored_unit, *passband),
    ]
    header.write_text("\n".join([*lines, ""]), encoding="utf-8")
    lines = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "", "[Marker Infos]"]
    for number, mark in enumerate([Mark("New Segment", "", 0, 1), *marks], 1):
        kind, text, sample, length, channel = Mark(*mark)
        lines.append(f"Mk{number}={kind},{_field(text)},{sample + 1},{max(length, 1)},{channel}")
    header.with_suffix(".vmrk").write_text("\n".join([*lines, ""]), encoding="utf-8")


def _filter_table(
    channels: Sequence[str], unit: str, highpass: float | None, lowpass: float | None
) -> list[str]:
    """Return the lines in which Recorder lists each channel's filters, and where MNE looks for them."""
    heading = "#     Name      Phys. Chn.    Resolution / Unit   Low Cutoff [Hz]   High Cutoff [Hz]"
    lines = ["[Comment]", "", "Channels", "--------", heading]
    cutoffs = f"{highpass or 'DC':<17} {lowpass or 'Off'}"
    for number, name in enumerate(channels, 1):
        lines.append(f"{number:<5} {name:<9} {number:<13} 1 {unit:<17} {cutoffs}")
    return lines


def _field(text: str) -> str:
    return " ".join(text.splitlines()).replace(",", "\\1").replace("{COLON}", "(COLON)")
