"""Lays out labelled sections of text so that they fit one screen."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from textwrap import wrap

from bids_app.errors import printable

WIDTH, HEIGHT = 100, 40
_MARGIN = 14  # columns for a section's label


@dataclass
class Section:
    label: str
    entries: list[str]
    least: int = 3
    """Is the number of entries that stay however full the screen is."""


def lay_out(title: str, sections: Sequence[Section], height: int | None = HEIGHT) -> list[str]:
    """Return the lines of a screen. If it is too high, the longest sections lose their last entries."""
    sections = [section for section in sections if section.entries]
    n_shown = [len(section.entries) for section in sections]
    while True:
        blocks = [_block(section, n) for section, n in zip(sections, n_shown, strict=True)]
        lines = wrap(printable(title), WIDTH) + [line for block in blocks for line in block]
        spare = [index for index, section in enumerate(sections) if n_shown[index] > section.least]
        if height is None or len(lines) <= height or not spare:
            return lines
        n_shown[max(spare, key=lambda index: len(blocks[index]) / sections[index].least)] -= 1


def flowed(items: Sequence[str]) -> list[str]:
    """Join items into as few entries as possible, each of one line unless an item is longer."""
    entries: list[str] = []
    for item in items:
        if entries and len(entries[-1]) + len(item) + 3 <= WIDTH - _MARGIN:
            entries[-1] += f"; {item}"
        else:
            entries.append(item)
    return entries


def span(values: Iterable[float], form: str = "g") -> str:
    """Return the range of some numbers, such as '58-64', or their one value."""
    ordered = sorted(values)
    lowest, highest = format(ordered[0], form), format(ordered[-1], form)
    return lowest if lowest == highest else f"{lowest}-{highest}"


def counted_span(values: Iterable[int], noun: str) -> str:
    """Return a range with its noun, such as '1 run' or '1-3 runs'."""
    numbers = span(values, "d")
    return f"1 {noun}" if numbers == "1" else f"{numbers} {noun}s"


def _block(section: Section, n_shown: int) -> list[str]:
    entries = section.entries[:n_shown]
    if n_shown < len(section.entries):
        entries.append("... and more, which -v shows.")
    lines = []
    for entry in entries:
        lines += wrap(printable(entry), WIDTH - _MARGIN, subsequent_indent="  ", break_on_hyphens=False)
    labels = [f"  {section.label}", *[""] * len(lines)]
    return [label.ljust(_MARGIN) + line for label, line in zip(labels, lines, strict=False)]
