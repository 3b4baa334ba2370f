"""What was dropped or guessed. Notes are saved with each result and shown in its report."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, SupportsInt


@dataclass(frozen=True)
class Note:
    level: Literal["info", "warning"]
    text: str
    count: int | None = None
    """How many events, channels or trials the note is about, when it drops any."""


class Notes:
    """An ordered collection that keeps a repeated note once."""

    def __init__(self, notes: Iterable[Note] = ()) -> None:
        self._notes = dict.fromkeys(notes)

    def info(self, text: str, count: SupportsInt | None = None) -> None:
        self._notes[Note("info", text, None if count is None else int(count))] = None

    def warn(self, text: str, count: SupportsInt | None = None) -> None:
        self._notes[Note("warning", text, None if count is None else int(count))] = None

    def drop(self, text: str, count: SupportsInt, among: int) -> None:
        """A few dropped trials are routine; over a tenth of them deserves a warning."""
        (self.warn if int(count) > among / 10 else self.info)(text, count)

    def extend(self, notes: Iterable[Note]) -> None:
        self._notes.update(dict.fromkeys(notes))

    def __iter__(self) -> Iterator[Note]:
        return iter(self._notes)


def counted(n: SupportsInt, noun: str) -> str:
    """'1 event' or '3 events'."""
    return f"{n} {noun}" if n == 1 else f"{n} {noun}s"
