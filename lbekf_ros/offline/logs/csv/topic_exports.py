"""CSV exports of ROS topics, by `rostopic echo -p` or PlotJuggler, through the node's adapters."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.readings import Readings
from lbekf_ros.messages.adapters import Adapter
from lbekf_ros.offline.logs.csv.shapes.column_names import columns_hint, needed_columns
from lbekf_ros.offline.logs.csv.shapes.flat_message import FlatMessage
from lbekf_ros.offline.logs.csv.shapes.routing import Route, field_path, routes
from lbekf_ros.offline.logs.csv.shapes.shape import Shape
from lbekf_ros.offline.logs.csv.shapes.timestamps import NANOSECOND, SECOND, TimeColumn
from lbekf_ros.offline.logs.reading_streams import Observer, Record
from lbekf_ros.offline.logs.tabular.table_reader import Row
from lbekf_ros.offline.logs.tabular.units import is_unit


@dataclass(frozen=True)
class _Channel:
    """One input on one topic."""

    topic: str
    adapter: Adapter
    message: FlatMessage
    stamp: TimeColumn | None


class TopicLog:
    """One file whose shape is `topic` or `topics`.

    Readings count from their header's stamp, like those of any CSV log. The time of receipt
    stands in where there is none, or where it is on another clock.
    """

    def __init__(self, shape: Shape, fleet: Fleet, observer: Observer) -> None:
        self.shape, self._fleet, self._observer = shape, fleet, observer
        own = {ours.lower(): field_path(theirs) for ours, theirs in shape.settings.columns.items()}
        self._own_time = own.get("t")  # the field that the fleet file names as the stamp
        self._delayed = "arrival" in own  # whether readings arrive at their time of receipt
        self._widths = shape.widths
        if shape.settings.units or any(map(is_unit, shape.header.units)):
            shape.refuse("messages take their unit from log.unit or their input, not by column")
        self._columns: dict[str, str] = {}
        self._channels = [self._channel(route) for route in routes(shape, fleet, observer)]
        self._table = shape.table(self._columns)

    def __iter__(self) -> Iterator[Record]:
        clock = self.shape.clock
        assert clock is not None  # These shapes are known by their time column.
        for row in self._table:
            if self._widths and not _has_width(row, self._widths):
                row.refuse(
                    f"{len(row.cells)} cells under {self._widths[-1]} headings: the row is cut "
                    "short, or a list changes its length, which shifts the columns; replay the bag"
                )
            for channel in self._channels:
                if any(map(row.cell, channel.message.columns.values())):
                    yield from self._records(channel, row, clock.read(row))

    def _records(self, channel: _Channel, row: Row, received: float) -> Iterator[Record]:
        message = channel.message.build(row)
        try:
            found = channel.adapter.read(message)
        except LbekfError as error:
            self._observer.refuse_message(channel.topic, error)
            return
        stamp = self._stamp(channel, row, received)
        arrival = received if self._delayed else stamp
        for readings in found:
            if readings.frame and not self._passes_for_map(readings):
                continue
            form, others = (readings.kind, tuple(readings.values)), len(readings.peers)
            # A record for each reading. Any of these is either one value for all, or a list.
            cells: list[Any] = [readings.agent, *readings.peers, *readings.values.values()]
            lists = [cell for cell in cells if isinstance(cell, list | np.ndarray)]
            for k in range(len(lists[0]) if lists else 1):
                agent, *rest = (c[k] if isinstance(c, list | np.ndarray) else c for c in cells)
                peers, values = tuple(map(str, rest[:others])), tuple(map(float, rest[others:]))
                yield arrival, stamp, form, str(agent), peers, values

    def _passes_for_map(self, readings: Readings) -> bool:
        """A position in another frame is used, and a pose is not. An export has no transforms."""
        text = f"{self.shape.path.name}: its {readings.kind}s are in {readings.frame[:80]!r}"
        remedy = "if that is the map, set `outputs.map_frame`"
        if readings.kind == "pose":
            self._observer.refuse("pose in another frame", 1, f"{text}, and are dropped; {remedy}")
        else:
            self.shape.add_caveat(
                f"its positions in {readings.frame[:80]!r} are taken for the map's"
            )
        return readings.kind != "pose"

    def _stamp(self, channel: _Channel, row: Row, received: float) -> float:
        if channel.stamp is None or not row.cell(channel.stamp.column):
            return received
        stamp, timing = channel.stamp.read(row), self._fleet.timing
        if self._own_time or abs(stamp - received) <= timing.window_s + timing.clock_tolerance_s:
            return stamp
        if stamp:
            self.shape.add_caveat(
                f"the stamps of {channel.topic} are on another clock; times of receipt are used"
            )
        return received

    def _channel(self, route: Route) -> _Channel:
        source = route.adapter.source
        message = FlatMessage(source, {path: f"column {n}" for path, n in route.fields.items()})
        self._columns |= {column: route.fields[path] for path, column in message.columns.items()}
        needed = needed_columns(source.kind, MODELS[self._fleet.model])
        try:
            values = route.adapter.decoder.columns(message.build(None))
            missing = [n for n in needed if np.isnan(values.get(n, math.nan)).all()]
            cause = f"no field holds {', '.join(missing)}"
        except LbekfError as error:
            missing, cause = needed, str(error)
        peers = source.id_columns[1 if route.adapter.peer is None else 2 :]
        if unnamed := [name for name in peers if name not in source.fields]:
            if not missing:
                cause = f"no field is known as `{unnamed[0]}`"
            missing = [*unnamed, *missing]
        if missing and self.shape.layout == "topics":
            listed = ", ".join(list(route.fields)[:40])
            self.shape.refuse(f"{route.topic}: {cause}; the file has its fields {listed}")
        if missing:
            unread = [name for path, name in route.fields.items() if path not in message.columns]
            self.shape.refuse_columns(cause, columns_hint(missing, unread), missing)
        stamp = None if source.stamp == "arrival" else self._stamp_clock(route.fields)
        return _Channel(route.topic, route.adapter, message, stamp)

    def _stamp_clock(self, fields: Mapping[str, str]) -> TimeColumn | None:
        """Reads the header's stamp, or the field that the fleet file names as `t`."""
        clock, name = self.shape.clock, self._own_time or "header.stamp"
        if clock is None or name == self.shape.columns["t"]:
            return None
        columns = {field_path(path): heading for path, heading in fields.items()}

        def column(*paths: str) -> str | None:
            heading = next((columns[path] for path in paths if path in columns), None)
            if heading is not None:
                self._columns[f"column {heading}"] = heading
            return heading and f"column {heading}"

        seconds = column(f"{name}.sec", f"{name}.secs")
        if seconds and (part := column(f"{name}.nanosec", f"{name}.nsec", f"{name}.nsecs")):
            return TimeColumn(seconds, SECOND, (part, NANOSECOND))
        if whole := column(name):
            return TimeColumn(whole, clock.tick_s)
        if self._own_time:
            self.shape.refuse_missing_column(name)
        return None


def _has_width(row: Row, widths: range) -> bool:
    """Whether a row has one of these widths, apart from empty cells that a spreadsheet added."""
    padded = len(row.cells) > widths[-1] and not any(row.cells[widths[-1] :])
    return padded or len(row.cells) in widths
