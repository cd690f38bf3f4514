"""CSV logs: a reading on each row, with times or, from a fixed network, without."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.file.schema import unknown
from lbekf_ros.fleet.file.wiring import UNITS
from lbekf_ros.fleet.readings import COLUMNS, KINDS, LINK_KINDS, variance_columns
from lbekf_ros.offline.logs.stream import Record
from lbekf_ros.offline.tabular import Row, Table

_TIMES = ("t", "time", "stamp", "timestamp")
_VERTICAL = ("z", "vz", "elevation")
_SPARE = ("vy", "altitude", "roll", "pitch")
_SPARE_YAW = ("start", "place", "truth")
_VALUES = {kind: (*COLUMNS[kind], *variance_columns(kind)) for kind in KINDS}
_KNOWN = (*_TIMES, "arrival", "kind", "agent", "from", "to", *sum(_VALUES.values(), ()))


class CsvLog:
    """One CSV file of readings.

    Args:
        model: the fleet's, which decides the columns that a kind needs.
        kind: of rows that name none.
        names: the file's own names for columns.
        unit: of the values of `kind`.

    Attributes:
        timed: whether the rows have times. If not, all are of one instant.
    """

    def __init__(
        self, path: Path, model: str, kind: str | None, names: Mapping[str, str], unit: str | None
    ) -> None:
        for name in names:
            if name.lower() not in _KNOWN:
                raise LbekfError(f"the fleet file's log section: {unknown('column', name, _KNOWN)}")
        self._model, self._kind, self._scale = MODELS[model], kind, UNITS[unit or "m"]
        required = ["agent|from", *(self._needed(kind) if kind else ["kind"])]
        self._table = Table(path, required, _KNOWN, names)
        self._time = next((name for name in _TIMES if name in self._table.columns), None)
        self.timed = self._time is not None

    def __iter__(self) -> Iterator[Record]:
        layouts: dict[str, list[tuple[str, bool, float]]] = {}
        for row in self._table:
            kind = row.cell("kind").lower() or self._kind or row.text("kind")
            if kind not in layouts:
                layouts[kind] = self._layout(kind, row)
            # A needed cell that is empty is a dropout, which the Localizer counts.
            cells = [(name, scale) for name, kept, scale in layouts[kind] if kept or row.cell(name)]
            values = tuple(row.number(name, math.nan) * scale for name, scale in cells)
            names = tuple(name for name, _ in cells)
            if kind == "twist" and "vy" not in names:  # most robots cannot move sideways
                names, values = (*names, "vy"), (*values, 0.0)
            stamp = row.number(self._time) if self._time else 0.0
            agent = row.cell("from") or row.text("agent")
            peer = row.text("to") if kind in LINK_KINDS else None
            yield row.number("arrival", stamp), stamp, (kind, names), agent, peer, values

    def _needed(self, kind: str) -> list[str]:
        spare = [*_SPARE, *(() if self._model.dimension == 3 else _VERTICAL)]
        if kind in _SPARE_YAW or (kind != "heading" and not self._model.has_heading):
            spare += ["yaw", "yaw_rate"]
        return [name for name in COLUMNS[kind] if name not in spare]

    def _layout(self, kind: str, row: Row) -> list[tuple[str, bool, float]]:
        """Each of the kind's columns in this file, whether it is needed, and its factor to SI."""
        if kind not in KINDS:
            row.refuse(unknown("kind", kind, KINDS))
        needed = self._needed(kind)
        for name in needed:
            if name not in self._table.columns:
                row.refuse(f"a {kind} reading needs the column {name!r}, which the header lacks")
        scale = self._scale if kind == self._kind else 1.0
        return [
            (name, name in needed, scale**2 if name.startswith("variance") else scale)
            for name in _VALUES[kind]
            if name in self._table.columns
        ]
