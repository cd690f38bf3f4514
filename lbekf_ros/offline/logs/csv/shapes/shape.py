"""What is known of one CSV file: its layout, columns, units and times."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NoReturn

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.file.log_section import CsvFormat
from lbekf_ros.offline.logs.csv.shapes.timestamps import TimeColumn
from lbekf_ros.offline.logs.tabular import units
from lbekf_ros.offline.logs.tabular.table_header import Header
from lbekf_ros.offline.logs.tabular.table_reader import Row, Table

SAMPLE_ROWS = 2000


def first_rows(table: Table) -> list[Row]:
    """The rows from which a file's properties are inferred."""
    return list(itertools.islice(table, SAMPLE_ROWS))


class MissingColumns(LbekfError):
    """A file lacks some of our columns, or has them under other headings. `kind` may be one."""

    def __init__(self, message: str, shape: "Shape", missing: Sequence[str]) -> None:
        super().__init__(message)
        self.shape, self.missing = shape, missing


@dataclass
class Shape:
    """How to read one file.

    Attributes:
        layout: `rows` for a reading on each row, `wide` for a column for each anchor, `topic` for
            one topic's messages as `rostopic echo -p` saves them, or `topics` as PlotJuggler does.
        kind: of rows that name none, if it is known.
        columns: the heading of each of our columns. The time's is under `t`.
        peers: in a wide file, the heading for each anchor.
        clock: None if the rows have no times.
        widths: how many cells a row may have, where a missing one would shift the others.
        caveats: what may have been misread, in words.
    """

    path: Path
    header: Header
    settings: CsvFormat
    layout: str = "rows"
    kind: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    peers: dict[str, str] = field(default_factory=dict)
    clock: TimeColumn | None = None
    arrival: TimeColumn | None = None
    widths: range | None = None
    caveats: list[str] = field(default_factory=list)

    @property
    def unread(self) -> list[str]:
        """The headings that nothing is read from."""
        read = {*self.columns.values(), *self.peers.values()}
        return [name for name in self.header.names if name and name not in read]

    def table(self, more: Mapping[str, str] | None = None) -> Table:
        """The rows, by the names of `columns` and `more`. A peer's cell goes by its heading."""
        names = self.columns | {f"column {name}": name for name in self.peers.values()}
        return Table(self.path, (), (), names | dict(more or {}), self.header)

    def scale(
        self, column: str, name: str | None = None, given: str | None = None
    ) -> Fraction | None:
        """The factor to SI of one of our columns, if the fleet file or the file states its unit.

        Args:
            name: its heading, if that is not in `columns`.
            given: a unit from the fleet file, which overrides the file's own.
        """
        name = name or self.columns[column]
        place = self.header.names.index(name)
        # The unit in the row under the header, which may be absent or too short.
        below = units.bare("".join(self.header.units[place : place + 1]))
        given = next((u for n, u in self.settings.units.items() if n.lower() == column), given)
        unit = given or below
        if unit and units.has_unit(column) and units.factor(column, units.bare(unit)) is None:
            self.refuse(f"{unit[:20]!r} is no known unit of {column}; set log.units")
        stated = below or units.split_unit(name)[1]
        own = units.factor(column, stated)
        chosen = units.factor(column, units.bare(given)) if given else own
        if own is not None and chosen != own:
            self.add_caveat(
                f"{name} is read in {given}, as the fleet file says, and not in {stated}"
            )
        return chosen

    def add_caveat(self, text: str) -> None:
        """Note what may have been misread."""
        if (text := f"{self.path.name}: {text}") not in self.caveats:
            self.caveats.append(text)

    def refuse(self, cause: str) -> NoReturn:
        """Raise an `LbekfError` that names the file and its header's line."""
        raise LbekfError(self._located(cause))

    def refuse_missing_column(self, name: str) -> NoReturn:
        """Refuse the file because it lacks a column that it was said to have."""
        self.refuse(f"the header lacks a column: {name!r}; it has {self.header.listed()}")

    def refuse_columns(self, cause: str, keys: str, missing: Sequence[str]) -> NoReturn:
        """Refuse the file with the columns that it has, and the keys that would describe it."""
        text = f"{cause}; its columns are {self.header.listed()}; write `log: {{{keys}}}`"
        raise MissingColumns(self._located(text), self, missing)

    def _located(self, cause: str) -> str:
        return f"{self.path}, line {max(self.header.line, 1)}: {cause}"
