"""Readings as they arrive: resolved to indices, and queued by kind within a bound."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.columns import Columns, joined
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.schema import unknown
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.floods import without_floods
from lbekf_ros.fleet.kinds import LINK_KINDS, id_columns
from lbekf_ros.fleet.readings import COLUMNS, KINDS, STANDING_KINDS, VERTICAL_COLUMNS, Readings

MOTION_KINDS = ("odometry", "twist")
POSE_KINDS = (*STANDING_KINDS, "place")
_TILT = ("roll", "pitch")
_ABSENT = dict.fromkeys(("vy", "vz", *_TILT), 0.0)  # any other value that is left out is unknown
_MOST_STRANGERS = 10  # unknown ids that are named; all are counted


@dataclass
class Rows(Columns):
    """M readings of one kind. `agent` and `peers` are devices, or -1 if unknown."""

    stamp: Floats
    arrival: Floats
    agent: Ints
    peers: Ints  # (M, E − 1), for a kind with E ends
    value: Floats  # (M, columns of the kind), with zeros in the columns that the fleet ignores
    variance: Floats  # likewise

    @property
    def ends(self) -> Ints:
        """The agent and its peers, (M, E)."""
        return np.concatenate([self.agent[:, None], self.peers], axis=1)


class _Layout:
    """One kind's readings as rows of numbers: stamp, arrival, ends, values and variances."""

    def __init__(self, kind: str, ignored: set[str]) -> None:
        names, first = COLUMNS[kind], 2 + len(id_columns(kind))
        values = [0.0 if name in ignored else _ABSENT.get(name, nan) for name in names]
        self.blank = [nan] * first + values + [0.0 if name in ignored else nan for name in names]
        self._kind, self._places = kind, dict[str, list[int]](variance=[])
        for k, name in enumerate(names, first):
            self._places[name] = [k] * (name not in ignored)
            self._places[f"variance_{name}"] = own = [k + len(names)] * (name not in ignored)
            self._places["variance"] += own

    def cells(self, values: Mapping[str, Any]) -> dict[int, Any]:
        """These `values` by their places in a row. A column's own variance overrides the shared."""
        if stray := values.keys() - self._places.keys():
            raise LbekfError(unknown(f"{self._kind} column", str(stray.pop()), self._places))
        names = sorted(values, key="variance".__ne__)
        return {k: values[name] for name in names for k in self._places[name]}


class Inbox:
    """Taking in a reading costs a few microseconds; the checks wait for the step."""

    def __init__(self, fleet: Fleet, counters: Counters) -> None:
        self._roster, self._limits, self._counters = fleet.roster, fleet.limits, counters
        self._fleet = fleet
        planar = MODELS[fleet.model].dimension == 2
        ignored = {*VERTICAL_COLUMNS * planar, *_TILT * (fleet.model != "pose3d")}
        self._layouts = {kind: _Layout(kind, ignored) for kind in KINDS}
        self._singles: dict[str, list[list[float]]] = defaultdict(list)
        self._tables: dict[str, list[Rows]] = defaultdict(list)
        self._strangers: set[str] = set()
        self.size = 0

    def add(self, readings: Readings, arrival: float) -> None:
        """Queue readings. Only a malformed `Readings` is an error."""
        kind = readings.kind
        if kind not in KINDS:
            raise LbekfError(unknown("kind of reading", str(kind), KINDS))
        peers = readings.peers
        try:
            cells = dict(enumerate((readings.stamp, arrival, readings.agent, *peers)))
            count = self._queue(kind, cells | self._layouts[kind].cells(readings.values))
        except (TypeError, ValueError, OverflowError, AttributeError) as error:
            raise LbekfError(
                f"{kind} readings must be numbers, or flat arrays of one length: {error}"
            ) from error
        self._counters.received[kind] += count

    def _queue(self, kind: str, cells: dict[int, Any]) -> int:
        directory = self._roster.devices if kind in LINK_KINDS else self._roster.slots
        ends, blank = range(2, 2 + len(id_columns(kind))), self._layouts[kind].blank
        if all(isinstance(cell, (float, int, str)) for cell in cells.values()):
            for k in ends:
                name, cells[k] = cells[k], directory.find(cells[k])
                if cells[k] < 0:
                    self._stranger(kind, name)
            self._singles[kind].append([float(cells.get(k, cell)) for k, cell in enumerate(blank)])
            self.size += 1
            return 1
        for k in ends:
            single = np.ndim(cells[k]) == 0
            names = [cells[k]] if single else cells[k]
            found = directory.find_all(names)
            if len(found) and found.min() < 0:
                self._stranger(kind, names[int(found.argmin())])
            cells[k] = found[0] if single else found
        shape = np.broadcast(*cells.values()).shape
        if len(shape) > 1:
            raise ValueError(f"got shape {shape}")
        table = np.empty((shape[0] if shape else 1, len(blank)))
        if len(table) > self._limits.table_rows:
            self._counters.refuse("table too large", len(table))
        elif len(table):
            table[:] = blank
            for k, cell in cells.items():
                table[:, k] = cell
            rows = without_floods(kind, _rows(kind, table), self._fleet, self._counters)
            self._requeue(kind, rows)
        return len(table)

    def _stranger(self, kind: str, name: object) -> None:
        if len(self._strangers) < _MOST_STRANGERS:
            self._strangers.add(text := str(name)[:40])
            self._counters.notice(f"{kind} readings name {text!r}, which is not in the fleet file")

    def _gathered(self, kind: str) -> Rows:
        tables, singles = self._tables.pop(kind, []), self._singles.pop(kind, [])
        rows = joined([*tables, _rows(kind, np.array(singles))] if singles else tables)
        self.size -= len(rows)
        return rows

    def _requeue(self, kind: str, rows: Rows) -> None:
        if len(rows):
            self._tables[kind].append(rows)
            self.size += len(rows)

    def drain(self, now: float, kinds: tuple[str, ...] = KINDS) -> dict[str, Rows]:
        """Take out the rows of these kinds that have arrived by `now`."""
        drained = {}
        for kind in kinds:
            if kind in self._tables or kind in self._singles:
                rows = self._gathered(kind)
                if count := np.count_nonzero(early := rows.arrival > now):
                    self._requeue(kind, rows.take(early))
                if count < len(early):
                    drained[kind] = rows.take(~early)
        return drained

    def shed(self, keep: int) -> None:
        """Drop the oldest rows of each kind, so that about `keep` remain in all."""
        share = min(keep / max(self.size, 1), 1.0)
        for kind, rows in self.drain(np.inf).items():
            dropped = (
                0 if kind in POSE_KINDS and len(rows) < keep / 8 else int(len(rows) * (1 - share))
            )
            self._counters.refuse("queue full", dropped)
            self._requeue(kind, rows.take(np.argsort(rows.arrival, kind="stable")[dropped:]))

    def forget_after(self, now: float) -> None:
        """Drop what arrived later than `now`, as happens when the clock jumps back."""
        for kind, rows in self.drain(np.inf).items():
            self._counters.refuse("clock", int(np.count_nonzero(rows.arrival > now)))
            self._requeue(kind, rows.take(rows.arrival <= now))

    def postdate(self, before: float, by_s: float) -> None:
        """Move the arrivals that are earlier than `before`, from the old clock to the new one."""
        for kind, rows in self.drain(np.inf).items():
            rows.arrival += by_s * (rows.arrival < before)
            self._requeue(kind, rows)

    def peek(self, kinds: tuple[str, ...], first: float, last: float) -> dict[str, Rows]:
        """The rows of these kinds that arrived from `first` to `last`. They stay in the queue."""
        waiting = self.drain(last, kinds)
        for kind, rows in waiting.items():
            self._requeue(kind, rows)
        return {kind: rows.take(rows.arrival >= first) for kind, rows in waiting.items()}

    def arrivals(self, first: float, last: float) -> Floats:
        """The distinct times from `first` to `last` at which waiting rows arrived, in order."""
        waiting = self.peek(KINDS, first, last).values()
        return np.unique(np.concatenate([np.empty(0), *(rows.arrival for rows in waiting)]))


def _rows(kind: str, table: Floats) -> Rows:
    first = 2 + len(id_columns(kind))
    ends, middle = table[:, 2:first].astype(np.intp), (table.shape[1] + first) // 2
    value, variance = table[:, first:middle], table[:, middle:]
    return Rows(table[:, 0], table[:, 1], ends[:, 0], ends[:, 1:], value, variance)
