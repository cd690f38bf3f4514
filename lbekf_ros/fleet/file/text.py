"""Text files as people save them: the one place where bytes become lines."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path

from lbekf_ros.errors import LbekfError

LONGEST_LINE = 1_000_000  # characters
MOST_REPEATS = 1_100_000  # lines; a spreadsheet may save 2²⁰ empty rows

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff\x00]")
# What word processors and spreadsheets put in place of plain characters.
_PLAIN = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None}
)


def read_lines(path: Path) -> Iterator[str]:
    """The lines of a UTF-8, UTF-16 or UTF-32 file, gzipped or not, each ending in a newline."""
    try:
        with path.open("rb") as raw:
            stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            text = io.TextIOWrapper(stream, _encoding(stream.peek(4)[:4]), "surrogateescape")
            for number, line in _numbered(path, iter(lambda: text.readline(LONGEST_LINE), "")):
                if len(line) >= LONGEST_LINE:
                    raise LbekfError(f"{path}, line {number}: over {LONGEST_LINE} characters long")
                if _UNDECODED.search(line):
                    raise LbekfError(f"{path}, line {number}: not UTF-8 text; save it as UTF-8")
                yield (line if line.isascii() and line[-1] == "\n" else _plain(line))
    except OSError as error:
        raise LbekfError(f"cannot read {path}: {error.strerror or error}") from error
    except (UnicodeError, EOFError, zlib.error, ValueError) as error:
        raise LbekfError(f"cannot read {path}: it is damaged or cut short ({error})") from error


def _numbered(path: Path, lines: Iterator[str]) -> Iterator[tuple[int, str]]:
    """Refuses a few lines over and over, of which a small gzip can hold billions."""
    recent: set[int] = set()
    repeats = 0
    for number, line in enumerate(lines, 1):
        if (key := hash(line)) in recent:
            repeats += 1 + len(line) // 100  # A long line takes as long to read as several.
            if repeats > MOST_REPEATS:
                raise LbekfError(
                    f"{path}, line {number}: too many blank or repeated lines; remove them"
                )
        elif len(recent) < 1000:
            recent.add(key)
        else:
            recent, repeats = {key}, 0
        yield number, line


def _plain(line: str) -> str:
    return unicodedata.normalize("NFC", line).translate(_PLAIN).rstrip("\n") + "\n"


def _encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # UTF-16 without a mark: every other byte of ASCII text is zero.
    if len(head) == 4 and head.count(0) == 2 and (head[1::2] == b"\0\0" or head[::2] == b"\0\0"):
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8-sig"
