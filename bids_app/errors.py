"""Defines the errors that a user can act on, with the exit codes of the BIDS execution specification."""

import errno
import os
import shlex
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

# What Python, the dynamic linker and C++ libraries say when they get no memory, without a MemoryError.
_NO_MEMORY = ("can't start new thread", "failed to map segment", "cannot allocate memory", "bad_alloc")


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


class OutOfMemory(UnbraidError):
    """The system gave no more memory."""

    def __init__(
        self,
        cause: str = "The memory ran out.",
        remedy: str = "Lower --nprocs, set --mem-mb to what the job may use, or give the job more memory.",
        file: Path | str | None = None,
    ) -> None:
        super().__init__(cause, remedy, file)


def lacks_memory(error: BaseException | None) -> bool:
    """Return whether an error, or one that led to it, came from a lack of memory."""
    while error is not None:
        if isinstance(error, MemoryError | OutOfMemory):
            return True
        if isinstance(error, OSError) and error.errno == errno.ENOMEM:
            return True
        is_vague = isinstance(error, RuntimeError | ImportError)
        if is_vague and any(words in str(error).lower() for words in _NO_MEMORY):
            return True
        error = error.__context__
    return False


def system_error(
    error: OSError,
    action: str = "reading or writing",
    remedy: str = "Check the storage.",
    file: Path | str | None = None,
) -> UnbraidError:
    """Word an error of the operating system, which is the storage's unless the memory ran out."""
    if lacks_memory(error):
        return OutOfMemory()
    reason = error.strerror or str(error)
    if error.errno and len(reason) > 80:  # HDF5 adds all that it knows
        reason = os.strerror(error.errno)
    return ReadWriteError(f"{action} failed ({reason}).", remedy, file or error.filename)


def shell_word(text: Path | str) -> str:
    """Quote a path or a label, so that a suggested command can be pasted into the system's shell."""
    return f'"{text}"' if os.name == "nt" else shlex.quote(str(text))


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
