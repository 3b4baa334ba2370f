"""Writes a recording in BrainVision's format block by block, which pybv cannot."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from bids_app.numerics.arrays import Float


def write_brainvision(
    header: Path,
    blocks: Iterable[Float],
    channels: Sequence[str],
    rate: float,
    unit: str,
    marks: Iterable[tuple[str, str, int, int]],
) -> None:
    """Write blocks (channels, samples) in `unit`. A mark has a kind, a text, a first sample and a length."""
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
    ]
    header.write_text("\n".join([*lines, ""]), encoding="utf-8")
    lines = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "", "[Marker Infos]"]
    for number, (kind, text, sample, length) in enumerate([("New Segment", "", 0, 1), *marks], 1):
        lines.append(f"Mk{number}={kind},{_field(text)},{sample + 1},{max(length, 1)},0")
    header.with_suffix(".vmrk").write_text("\n".join([*lines, ""]), encoding="utf-8")


def _field(text: str) -> str:
    return " ".join(text.splitlines()).replace(",", "\\1")
