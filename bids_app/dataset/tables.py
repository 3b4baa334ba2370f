"""The one reader of tables, however they were saved. Every cell stays text until asked for as a number."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.dataset.text import MEGABYTE, read_text
from bids_app.errors import DataError, listing
from bids_app.numerics.arrays import Float

MAX_BYTES = 256 * MEGABYTE
MAX_ROWS = 5_000_000
MISSING = "n/a"

_SEPARATORS = ("\t", ";", ",", "|")
_TITLE_LINES = 20  # the header is sought within this many lines
_CELL_LINES = 20  # a quoted cell may run over this many lines
_NO_NUMBER = frozenset({"n/a", "na", "nan", "", "#n/a", "none", "null"})
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<mark>[,.'’\s])[0-9]{3}((?P=mark)[0-9]{3})*((?!(?P=mark))[.,][0-9]+)?"
)
_BIDS_COLUMNS = frozenset(
    "onset duration trial_type value sample stim_file response_time name type units status "  # noqa: SIM905
    "status_description group reference description x y z size hemisphere dimension".split()
)


@dataclass(frozen=True)
class TextTable:
    path: Path
    cells: pd.DataFrame
    """Text, with `n/a` for what is missing. The index holds line numbers."""

    def texts(self, column: str) -> list[str]:
        """Return the cells of a column, or `n/a` for every row if there is no such column."""
        return self.cells[column].tolist() if column in self.cells else [MISSING] * len(self.cells)

    def numbers(self, column: str) -> Float:
        """Return a column as numbers, (rows,), with NaN for what is missing or if there is no such column."""
        try:
            return to_numbers(self.texts(column))
        except NotANumber as error:
            cause = f"line {self.cells.index[error.row]}, column '{column}': {error}"
            raise DataError(cause, "Write it as digits with a decimal point.", self.path) from None


class NotANumber(ValueError):
    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def to_numbers(texts: Iterable[str]) -> Float:
    """Read texts as numbers (texts,) with a decimal point or comma, and with NaN for what is missing.

    Thousands may be set apart, as in `1 250` or `1,250.5`. `1,250` is accepted only if another cell shows
    what the comma means.
    """
    codes, distinct = pd.factorize(np.array(list(texts), object))
    values = np.full(len(distinct), np.nan)
    ambiguous = []
    decimal_comma = False
    for code, text in enumerate(_ungrouped([cell.replace("\u2212", "-") for cell in distinct])):
        cell = distinct[code]
        if text.casefold() in _NO_NUMBER:
            continue
        if len(text) <= 400 and _NUMBER.fullmatch(text):
            values[code] = float(text.replace(",", "."))
        if not math.isfinite(values[code]):
            raise NotANumber(int(np.argmax(codes == code)), f"'{cell[:60]}' is not a number.")
        if "," in text and _MAYBE_THOUSANDS.fullmatch(text):
            ambiguous.append(code)
        elif "," in text:
            decimal_comma = True
    if ambiguous and (not decimal_comma or any("." in cell for cell in distinct)):
        cell = distinct[ambiguous[0]]
        readings = f"{cell.replace(',', '.')} or {cell.replace(',', '')}"
        row = int(np.argmax(codes == ambiguous[0]))
        raise NotANumber(row, f"'{cell}' is ambiguous: it may be {readings}.")
    return values[codes]


def is_number(text: str) -> bool:
    """Return whether a text is written as a number, though its column may leave it ambiguous."""
    text = text.replace("\u2212", "-")
    return bool(_NUMBER.fullmatch(text) or _GROUPED.fullmatch(text))


def _ungrouped(texts: list[str]) -> list[str]:
    """Remove the marks between thousands, of those kinds that some cell uses and none takes for a decimal."""
    matches = [_GROUPED.fullmatch(text) for text in texts]
    marks = {match["mark"] for match in matches if match and not _NUMBER.fullmatch(match[0][:400])}
    if not marks:
        return texts
    decimals = [text for text, match in zip(texts, matches, strict=True) if not match]
    marks -= {mark for mark in ".," if any(mark in text for text in decimals)}
    plain = []
    for text, match in zip(texts, matches, strict=True):
        plain.append(text.replace(match["mark"], "") if match and match["mark"] in marks else text)
    return plain


def lenient_numbers(texts: Sequence[str] | np.ndarray) -> Float:
    """Read texts as numbers, with NaN for any other text. This suits the columns that few analyses need."""
    try:
        return to_numbers(texts)
    except NotANumber:
        numbers = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float)
        return np.where(np.isfinite(numbers), numbers, np.nan)


def read_table(path: Path, required: Sequence[str], free_names: bool = False) -> TextTable:
    """Read a table whose header holds the required columns. An empty file is a table without rows.

    With `free_names`, the authors named the other columns, so they keep their spelling and may repeat.
    """
    lines = read_lines(path)
    if not any(line.strip(" \t,;") for line in lines):
        return TextTable(path, pd.DataFrame(columns=list(required), dtype=object))
    header_index, separator, header = _find_header(lines, required, path, free_names)
    rows, line_numbers = [], []
    for number, line, cells in _records(lines, header_index + 1, separator, len(header)):
        if not any(cells) or (len(cells) == 1 < len(header) and line.startswith("#")):
            continue
        if len(cells) > len(header) and any(cells[len(header) :]):
            cause = f"line {number} has {len(cells)} cells, but the header names {len(header)}."
            raise DataError(cause, "Separate cells by tabs, and write numbers with a decimal point.", path)
        row = [cell or MISSING for cell in cells[: len(header)]]
        rows.append(row + [MISSING] * (len(header) - len(cells)))
        line_numbers.append(number)
    cells_by_line = pd.DataFrame(rows, index=line_numbers, columns=header, dtype=object)
    return TextTable(path, cells_by_line.loc[:, [bool(name) for name in header]])


def read_lines(path: Path) -> list[str]:
    """Read the lines of a table, and refuse one that exceeds the limits."""
    text = read_text(path, MAX_BYTES)
    if text.count("\n") > MAX_ROWS + 1:
        raise DataError(f"the table has more than the limit of {MAX_ROWS:,} rows.", "Split it.", path)
    return text.split("\n")


def split_line(line: str, separator: str) -> list[str]:
    """Split a line into trimmed cells. Quotes count only around a whole cell, so a stray one stays text."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    cells = []
    for match in _cell_pattern(separator).finditer(separator + line):
        cell = match["plain"] if match["quoted"] is None else match["quoted"].replace('""', '"')
        cells.append(cell.strip())
    return cells


def _records(
    lines: list[str], index: int, separator: str, width: int
) -> Iterator[tuple[int, str, list[str]]]:
    """Yield each row's line number, first line and cells. A quoted cell may run over a few lines."""
    while index < len(lines):
        line, used = lines[index], 1
        cells = split_line(line, separator)
        if line.count('"') % 2 and any(cell.startswith('"') for cell in cells):
            for end in range(index + 1, min(index + _CELL_LINES, len(lines))):
                if len(split_line(lines[end], separator)) >= width:
                    break  # that is a row of its own, and the quote was a stray one
                if lines[end].count('"') % 2:
                    cells = split_line(" ".join(lines[index : end + 1]), separator)
                    used = end + 1 - index
                    break
        yield index + 1, line, cells
        index += used


@cache
def _cell_pattern(separator: str) -> re.Pattern[str]:
    s = re.escape(separator)
    return re.compile(rf'{s}(?: *"(?P<quoted>(?:[^"]|"")*+)" *(?={s}|$)|(?P<plain>[^{s}]*))')


def _find_header(
    lines: list[str], required: Sequence[str], path: Path, free_names: bool
) -> tuple[int, str, list[str]]:
    """Return the index of the header line, its separator, and the column names."""
    standard = required if free_names else _BIDS_COLUMNS
    for index, line in enumerate(lines[:_TITLE_LINES]):
        for separator in sorted(_SEPARATORS, key=line.count, reverse=True):
            header = [_column_name(cell, standard) for cell in split_line(line, separator)]
            if not set(required) <= set(header):
                continue
            if free_names:
                header = _number_repeats(header)
            named = pd.Index([name for name in header if name])
            if named.has_duplicates:
                twice = named[named.duplicated()][0]
                raise DataError(f"the header names '{twice}' twice.", "Rename or remove one of them.", path)
            return index, separator, header
    raise DataError(
        f"found no header with the column{'s' * (len(required) > 1)} {listing(required)}.",
        "Begin the table with a line of column names separated by tabs.",
        path,
    )


def _column_name(cell: str, standard: Collection[str]) -> str:
    spelled = re.sub(r"[ -]", "_", cell.casefold())
    return spelled if spelled in standard else cell


def _number_repeats(header: list[str]) -> list[str]:
    """Rename a second `age` to `age.2`."""
    names = []
    for index, name in enumerate(header):
        count = header[: index + 1].count(name)
        names.append(f"{name}.{count}" if name and count > 1 else name)
    return names
