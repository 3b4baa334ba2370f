"""From a path to text: presence, size limits, compression and encodings."""

import codecs
import gzip
import math
import zlib
from pathlib import Path

from bids_app.errors import DataError, InputMissing, ReadWriteError, shell_word

MEGABYTE = 2**20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# From the surrogate that stands for an undecodable byte to that byte's character in cp1252.
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# How the small files begin that git-annex and Git LFS leave in place of the content.
_POINTERS = (b"/annex/objects/", b".git/annex/objects/", b"version https://git-lfs")


def require_content(path: Path) -> None:
    """Refuse a file that is absent, or of which a git-annex clone holds only the name."""
    fetch = f"Fetch it with: datalad get {shell_word(path)}"
    if not path.exists():
        if path.is_symlink():
            raise InputMissing("the file is a link to content that is not here.", fetch, path)
        raise InputMissing("the file does not exist.", "Check the path, or restore the file.", path)
    if path.is_file() and path.stat().st_size < 2048:
        head = _head(path, 2048).lstrip(b"./")
        if head.startswith(tuple(pointer.lstrip(b"./") for pointer in _POINTERS)):
            raise InputMissing("the file holds a pointer in place of its content.", fetch, path)


def read_text(path: Path, limit: int) -> str:
    """Read a file of at most `limit` bytes, expanded if it is gzipped, as text with `\\n` as line end."""
    require_content(path)
    raw = _head(path, limit + 1) if path.stat().st_size <= limit else None
    if raw is None or len(raw) > limit:
        raise DataError(f"the file holds more than the limit of {limit // MEGABYTE} MB.", "Split it.", path)
    text = _decode(raw)
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "").lstrip("\ufeff").rstrip("\x1a")


def is_unicode(path: Path) -> bool:
    """Return whether a file is in a Unicode encoding. If it is not, `read_text` guesses the code page."""
    raw = _head(path, path.stat().st_size)
    return bool(_evident_encoding(raw)) or raw.decode("utf-8", "ignore").encode() == raw


def parse_number(text: str) -> float:
    """Read a header's number, which may have a decimal comma, or return NaN."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _head(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            if path.suffix == ".gz" and file.peek(2)[:2] == b"\x1f\x8b":
                return gzip.GzipFile(fileobj=file).read(size)
            return file.read(min(size, path.stat().st_size))  # Python sets aside all that is asked for
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise DataError(f"the compressed file is damaged ({error}).", "Restore it.", path) from None
    except OSError as error:
        raise ReadWriteError(f"cannot be read ({error.strerror}).", "Check its permissions.", path) from None


def _decode(raw: bytes) -> str:
    encoding = _evident_encoding(raw)
    if encoding:
        return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:  # it may be UTF-8 but for a stray byte, so only the rest is read as cp1252
        return raw.decode("utf-8", errors="surrogateescape").translate(_CP1252)


def _evident_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte order mark shows, or that the zero bytes of UTF-16 do."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
