"""Defines the errors that a user can act on, with the exit codes of the BIDS execution specification."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path


class UnbraidError(Exception):
    """A failure whose message gives the file, the cause and the remedy."""

    exit_code = 1

    def __init__(self, cause: str, remedy: str = "", file: Path | str | None = None) -> None:
        super().__init__(cause, remedy, file)
        self.cause, self.remedy, self.file = cause, remedy, file

    def __str__(self) -> str:
        where = f"{self.file}: " if self.file else ""
        return f"{where}{self.cause} {self.remedy}".strip()


class ValidationFailed(UnbraidError):
    """The BIDS validator found errors."""

    exit_code = 16


class UnknownLevel(UnbraidError):
    """The analysis level is unknown."""

    exit_code = 17


class NothingSelected(UnbraidError):
    """The filters match nothing."""

    exit_code = 18


class UsageError(UnbraidError):
    """The command or the configuration is wrong."""

    exit_code = 64


class DataError(UnbraidError):
    """The input data are bad."""

    exit_code = 65


class Unsupported(DataError):
    """The data are sound but cannot support an analysis; an automatic analysis is then skipped."""


class LeftOut(DataError):
    """One participant's data do not suit an analysis. That is a failure only if nobody's do."""


class InputMissing(UnbraidError):
    """An input is missing."""

    exit_code = 66


class StimulusMissing(InputMissing):
    """Clones and cluster jobs often lack `stimuli/`, so an automatic analysis is then skipped."""


class CannotCreate(UnbraidError):
    """The output cannot be created."""

    exit_code = 73


class ReadWriteError(UnbraidError):
    """Reading or writing failed."""

    exit_code = 74

    @classmethod
    def of(cls, error: OSError) -> "ReadWriteError":
        cause = f"reading or writing failed ({error.strerror or error})."
        return cls(cause, "Check the storage.", error.filename)


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or else lists the choices."""
    by_folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(word.casefold()[:200], by_folded, n=1)
    if near:
        return f"Did you mean '{by_folded[near[0]]}'?"
    return f"The choices are {listing(sorted(by_folded.values()))}." if by_folded else ""


def printable(text: str) -> str:
    """Blank out control characters, since text from a dataset must not steer a terminal or break XML."""
    return "".join(character if character.isprintable() else " " for character in text)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names with commas, and cut the list short when there are many."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
