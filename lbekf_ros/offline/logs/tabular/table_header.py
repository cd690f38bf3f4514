"""The top of a table: its delimiter, its headings and their units, under whatever title."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.text import read_lines
from lbekf_ros.offline.logs.tabular.units import bare, is_unit

NUMBER = re.compile(r"[-+]?((\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.I | re.A)

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 200  # lines
_MOST_LISTED = 40  # columns, in an error
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_COMMENT = re.compile(r" *(#+|%+)( |$)")  # `#DIV/0!`, `#7` and `%time` are cells
_COMMENT_MARK = re.compile(r"^[# ]*(%+ +)?")
_DATE = re.compile(r"\d{4}[-/]?\d\d[-/]?\d\d[T ]\d|\d\d?:\d\d:\d\d", re.I | re.A)


@dataclass(frozen=True)
class Header:
    """How a table begins.

    Attributes:
        line: the number of the headings' line; in a file without any, of the line above the rows.
        written: the headings as the file has them.
        units: the cells of a row of units under them, if there is one.
        is_data: whether that line is no header after all, but the first row.
        first_cell: if given, rows that begin with anything else are no part of the table.
    """

    line: int
    delimiter: str
    written: tuple[str, ...]
    units: tuple[str, ...] = ()
    is_data: bool = False
    first_cell: str | None = None

    @cached_property
    def names(self) -> list[str]:
        """The headings in lower case, with `_` for spaces."""
        return [heading(text) for text in self.written]

    def listed(self) -> str:
        """The headings, for an error."""
        more = len(self.written) - _MOST_LISTED
        shown = ", ".join(" ".join(text.split())[:60] for text in self.written[:_MOST_LISTED])
        return f"{shown} and {more} more" if more > 0 else shown


def heading(text: str) -> str:
    """The form in which headings are compared."""
    return "_".join(text.casefold().split())


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a date or a time of day."""
    return bool(NUMBER.fullmatch(cell) or _DATE.match(cell))


def likeliest_header(path: Path, is_known: Callable[[str], bool]) -> Header:
    """The line with the most known headings, and the row of units under it."""
    splits: dict[str, list[Header]] = {}  # by delimiter
    for number, line, delimiters in _first_lines(path):
        for delimiter in delimiters:
            if cells := _headings(line, delimiter):
                splits.setdefault(delimiter, []).append(Header(number, delimiter, cells))
    found = sorted(itertools.chain(*splits.values()), key=lambda one: one.line)
    delimited = {one for one in found if one.delimiter != " " and len(one.written) > 1}
    aligned = {
        one
        for some in splits.values()
        for one, below in itertools.pairwise(some)
        if len(one.written) == len(below.written) > 1
    }
    # Where another delimiter splits a line, its spaces are within headings unless the rows agree.
    split = {one.line for one in delimited}
    found = [
        one for one in found if one.delimiter != " " or one in aligned or one.line not in split
    ]
    valued = {one for one in found if 2 * sum(map(is_value, one.written)) >= len(one.written) > 2}
    beginnings = Counter(cells[0] for cells in {one.written for one in valued})
    repeated = {word for word, count in beginnings.items() if count > 1 and not is_value(word)}

    def known(one: Header) -> int:
        return sum(map(is_known, {n for n in one.names if n and not NUMBER.fullmatch(n)}))

    def is_data(one: Header) -> bool:
        """A row begins with a value, or with a word if rows of values often do."""
        if one in valued and one.written[0] in repeated:
            return True
        return (is_value(one.written[0]) or (one in valued and bool(repeated))) and not known(one)

    def merit(one: Header) -> tuple[int, ...]:
        """Criteria for the header, in order of importance."""
        count = 0 if is_data(one) else known(one)
        # A title too has spaces between its words, but seldom as many as the next line.
        is_title = one.delimiter == " " and one not in aligned and one not in valued
        strength = count > 1 and one in delimited, count - is_title
        return *strength, one in aligned, one in delimited, len(one.written) > 1, not is_data(one)

    if not found:
        raise LbekfError(f"{path} holds no table")
    best = max(found, key=merit)
    if is_data(best):  # It need not be the first row, if those differ in length.
        first = next(one for one in found if one.delimiter == best.delimiter and is_data(one))
        return replace(best if is_value(best.written[0]) else first, is_data=True)
    return with_units(path, best)


def given_header(path: Path, names: Sequence[str], first_cell: str | None = None) -> Header:
    """The header of a file that has none, or whose own is to be replaced."""
    lines = [one for one in _first_lines(path, first_cell) if not _COMMENT.match(one[1])]
    if first_cell and not lines:
        raise LbekfError(f"{path} has no row that begins with {first_cell[:40]!r}")

    def split(line: str, delimiter: str) -> list[str]:
        cells = _split(line, delimiter)  # The last columns may be there, but empty.
        width = min(line.count(delimiter) + 1, len(names)) if delimiter != " " else 0
        return cells + [""] * (width - len(cells)) if len(cells) > 1 else cells

    rows = {
        delimiter: [(n, split(line, delimiter)) for n, line, ours in lines if delimiter in ours]
        for delimiter in dict.fromkeys(itertools.chain(*(ours for *_, ours in lines)))
    }

    def merit(delimiter: str) -> tuple[int, int]:
        """The number of values in rows of the right width, and in all rows that it splits."""
        values = [(sum(map(is_value, cells)), len(cells)) for _, cells in rows[delimiter]]
        fitting = sum(count for count, width in values if width == len(names) > 1)
        return fitting, sum(count for count, width in values if width > 1)

    delimiter = max(rows, key=merit, default="")
    if not rows or not any(merit(delimiter)):
        raise LbekfError(f"{path} holds no table")
    valued = [(n, cells) for n, cells in rows[delimiter] if any(map(is_value, cells))]
    if not merit(delimiter)[0]:
        line, cells = max(valued, key=lambda row: len(row[1]))
        raise LbekfError(
            f"{path}, line {line}: {len(cells)} cells, but log.header names {len(names)} columns; "
            "name every column, with `_` for those that are not needed"
        )
    # A title may hold a number, but does not begin with one and has not the rows' width.
    first = next(n for n, cells in valued if is_value(cells[0]) or len(cells) == len(names))
    above = [cells for n, cells in rows[delimiter] if n < first and any(cells)]
    units = above[-1] if above and _are_units(above[-1]) else ()
    return Header(first - 1, delimiter, tuple(names), tuple(units))


def with_units(path: Path, header: Header) -> Header:
    """The header with the row of units that stands under it, if one does."""
    for line in itertools.islice(read_lines(path), header.line, header.line + _HEADER_WITHIN):
        cells = _split(_COMMENT_MARK.sub("", line), header.delimiter)
        whole = len(cells) == len(header.written)
        if _are_units(cells) and (whole or not _COMMENT.match(line)):
            if header.delimiter == " " and not whole:
                raise LbekfError(
                    f"{path}, line {header.line}: the row of units under the header is not one "
                    "for each column; write `-` where there is none"
                )
            return replace(header, units=tuple(cells))
        if any(cells) and not _COMMENT.match(line):
            break
    return header


def cell_reader(lines: Iterable[str], delimiter: str) -> Any:
    """A `csv.reader` that is not put off by comments or padding."""
    padding = re.compile(f'" +(?={re.escape(delimiter)}|$)')

    def tidy(line: str) -> str:
        if _COMMENT.match(line):
            return "\n"
        if delimiter == " ":
            return " ".join(line.split())
        return padding.sub('"', line) if '"' in line else line

    # Strict, since an unclosed quotation mark would otherwise swallow the rows after it.
    return csv.reader(map(tidy, lines), delimiter=delimiter, skipinitialspace=True, strict=True)


def _first_lines(
    path: Path, first_cell: str | None = None
) -> Iterator[tuple[int, str, tuple[str, ...]]]:
    """Each line with its number, and the delimiters that it may have."""
    delimiters: tuple[str, ...] = _DELIMITERS
    begins = re.compile(rf'\s*"?{re.escape(first_cell)}[\s",;|]' if first_cell else "", re.I)
    lines = (one for one in enumerate(read_lines(path), 1) if begins.match(one[1]))
    for number, line in itertools.islice(lines, _HEADER_WITHIN):
        if declared := _DECLARED.fullmatch(line.rstrip("\n")):
            delimiters = (declared[1],)
        else:
            yield number, line, delimiters


def _split(line: str, delimiter: str) -> list[str]:
    """One line's cells, up to the last that is not empty."""
    try:
        cells = [cell.strip() for cell in next(cell_reader([line], delimiter), [])]
    except (csv.Error, ValueError):
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _headings(line: str, delimiter: str) -> tuple[str, ...]:
    """A line's cells, with `covariance[0,1]` and `range [m]` in one piece."""
    cells: list[str] = []
    for cell in _split(_COMMENT_MARK.sub("", line), delimiter):
        index = cell.endswith("]") and cells and re.search(r"\[\d+$", cells[-1])
        if index or (cells and delimiter == " " and cell.startswith(("[", "("))):
            cells[-1] += delimiter + cell
        else:
            cells.append(cell)
    return tuple(cells)


def _are_units(cells: Sequence[str]) -> bool:
    # A unit of `1` is a pure number's, but beside a single unit it is more likely a value.
    units = sum(map(is_unit, cells))
    if "-" in cells and not any(bare(cell.strip("%")) or is_value(cell) for cell in cells):
        return True
    return units > 0 and not any(is_value(cell) and (bare(cell) or units < 2) for cell in cells)
