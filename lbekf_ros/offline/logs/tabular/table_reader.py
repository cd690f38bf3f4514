"""Tables as people and spreadsheets save them: the one CSV reader.

Example:
    for row in Table(path, required=["agent", "x", "y"], optional=["z"]):
        print(row.text("agent"), row.number("x"), row.number("z", default=0.0))
"""

import csv
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.text import read_lines
from lbekf_ros.offline.logs.tabular.table_header import (
    NUMBER,
    Header,
    cell_reader,
    heading,
    likeliest_header,
)

_SAMPLE_ROWS = 1000
_NOT_AVAILABLE = ("na", "n/a", "#n/a", "null")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)  # 1,234: a thousand, or about one


class Table:
    """A file with a header row, read a row at a time and as often as wanted.

    The header is the line that names the most of these columns, in any letter case; what
    stands above it is a title. Blank rows, `# ` comments and repeats of the header are skipped.

    Args:
        required: columns that must be there.
        optional: columns that may be. All others are never read.
        names: the file's own names for any of these.
        header: where it is known already.

    Attributes:
        columns: the place of each column that was found.
    """

    def __init__(
        self,
        path: Path,
        required: Iterable[str],
        optional: Iterable[str] = (),
        names: Mapping[str, str] | None = None,
        header: Header | None = None,
    ) -> None:
        self.path = path
        own = {ours.lower(): theirs for ours, theirs in (names or {}).items()}
        needed = [*required, *own]
        taken = {heading(theirs) for theirs in own.values()}
        wanted = {name: name for name in (*needed, *optional) if name not in taken}
        wanted |= own
        # Only a caller that gives the header converts units. For others their row is a bad one.
        known = {heading(theirs) for theirs in wanted.values()}
        self.header = header or replace(likeliest_header(path, known.__contains__), units=())
        self._start, self._delimiter = self.header.line, self.header.delimiter
        self.columns: dict[str, int] = {}
        for ours, theirs in wanted.items():
            if self.header.names.count(heading(theirs)) > 1:
                self.refuse(self._start, f"there are two columns named {theirs!r}")
            if heading(theirs) in self.header.names:
                self.columns[ours] = self.header.names.index(heading(theirs))
        lacking = [wanted.get(ours, ours) for ours in needed if ours not in self.columns]
        if lacking and header is None:
            names_lacking, has = ", and ".join(map(repr, lacking)), self.header.listed()
            self.refuse(self._start, f"the header lacks a column: {names_lacking}; it has {has}")
        self._decimal_mark = self._find_decimal_mark()

    def __iter__(self) -> Iterator["Row"]:
        lines = itertools.islice(read_lines(self.path), self._start, None)
        reader, width = cell_reader(lines, self._delimiter), len(self.header.names)
        first = self._start + 1  # the line on which the next row begins
        only = (self.header.first_cell or "").casefold()
        try:
            for written in reader:
                line = first
                first = self._start + reader.line_num + 1
                cells = [cell.strip() for cell in written]
                if not any(cells) or self._repeats_header(cells):
                    continue
                if only and cells[0].casefold() != only:
                    continue
                if any(cells[width:]) or (self._delimiter == " " and len(cells) < width):
                    advice = "; are there decimal commas?" if self._delimiter == "," else ""
                    self.refuse(line, f"{len(cells)} cells under {width} headings{advice}")
                yield Row(self, line, cells)
        except csv.Error as error:
            self.refuse(first, f"a quotation mark is out of place, or a cell too long ({error})")

    def refuse(self, line: int, cause: str) -> NoReturn:
        """Raise an `LbekfError` that names the file and the line."""
        raise LbekfError(f"{self.path}, line {line}: {cause}")

    def number(self, text: str) -> float:
        """A cell's value. `ValueError` says why it has none, or none that is certain."""
        if not NUMBER.fullmatch(text):
            if text.lower() in _NOT_AVAILABLE:
                return math.nan
            raise ValueError("is not a plain number, without units or thousands separators")
        if mark := "," if "," in text else "." if "." in text else None:
            if self._decimal_mark is None and mark == "," and _GROUPED.fullmatch(text):
                raise ValueError("may have a decimal comma or a thousands separator; use a point")
            self._decimal_mark = self._decimal_mark or mark
            if mark != self._decimal_mark:
                raise ValueError(
                    f"has {mark!r}, but the decimal mark here is {self._decimal_mark!r}"
                )
        return float(text.replace(",", "."))

    def _repeats_header(self, cells: list[str]) -> bool:
        names, units = self.header.names, self.header.units
        if units and tuple(cells[: len(units)]) == units:
            return True
        return len(cells) >= len(names) and all(
            heading(cell) == name for cell, name in zip(cells, names)
        )

    def _find_decimal_mark(self) -> str | None:
        """The mark of the first number that can be read in one way only."""
        rows = [row.cells for row in itertools.islice(self, _SAMPLE_ROWS)]
        places = set(self.columns.values())
        ours = [text for row in rows for k, text in enumerate(row) if k in places]
        if mark := _certain_mark(ours):
            return mark
        # Spreadsheets separate cells with semicolons where the comma is the decimal mark.
        comma = self._delimiter == ";" or _certain_mark(itertools.chain(*rows)) == ","
        if comma and any("," in text and NUMBER.fullmatch(text) for text in ours):
            return ","
        return None


class Row:
    """One row of a `Table`. A cell that cannot be read is an `LbekfError` with the line."""

    __slots__ = ("_table", "cells", "line")

    def __init__(self, table: Table, line: int, cells: list[str]) -> None:
        self._table, self.line, self.cells = table, line, cells

    def cell(self, column: str) -> str:
        """A cell's text, which is empty where the cell or the column is absent."""
        place = self._table.columns.get(column, len(self.cells))
        return self.cells[place] if place < len(self.cells) else ""

    def text(self, column: str) -> str:
        """The text of a cell that must have some."""
        return self.cell(column) or self.refuse(f"{column} is missing")

    def number(self, column: str, default: float | None = None) -> float:
        """A cell's value, which may be NaN or infinite. An empty cell needs a `default`."""
        if default is not None and not self.cell(column):
            return default
        try:
            return self._table.number(self.text(column))
        except ValueError as error:
            self.refuse(f"{column} {self.cell(column)[:40]!r} {error}")

    def refuse(self, cause: str) -> NoReturn:
        """Raise an `LbekfError` that names the file and this row's line."""
        self._table.refuse(self.line, cause)


def _certain_mark(cells: Iterable[str]) -> str | None:
    for text in cells:
        marks = set(text) & {",", "."}
        if marks and NUMBER.fullmatch(text) and not _GROUPED.fullmatch(text):
            return marks.pop()
    return None
