"""From messages to readings, as the fleet file's `inputs` describe. Live or bagged, alike."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from lbekf_ros.arrays import wrap
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.file.io_sections import ODOMETRY_TYPE, TABLE_TYPE, Input, unit_factor
from lbekf_ros.fleet.readings import COLUMNS, MOUNT_KEYS, Readings, as_peer
from lbekf_ros.messages.field_paths import FieldPath, ShapeError, read_columns
from lbekf_ros.messages.frames import Frames, at_base, frame_of, into_map, moving_frame
from lbekf_ros.messages.standard_readers import StandardReader
from lbekf_ros.messages.static_transforms import StaticTransforms
from lbekf_ros.messages.stuck_drivers import DriverMonitor
from lbekf_ros.messages.tables import decode_table, seconds

_MOST_MONITORS = 10_000  # on one topic


class Decoder:
    """Finds one input's columns in a message, in SI units and ROS's axes, whatever its topic."""

    def __init__(self, source: Input, fleet: Fleet, frames: Frames | None = None) -> None:
        self.source, self._frames = source, frames or Frames(fleet, StaticTransforms())
        self.id_columns, self._numbers = source.id_columns, source.number_columns
        self._max_rows, self._map_frame = fleet.limits.table_rows, fleet.outputs.map_frame
        self._is_table = source.message_type == TABLE_TYPE
        paths = {} if self._is_table else source.fields  # A table's `fields` are column names.
        self._paths = {name: FieldPath(text) for name, text in paths.items()}
        self.sequence = None if source.sequence is None else FieldPath(source.sequence)
        model = MODELS[fleet.model]
        # The twist beside an odometry pose reveals a driver that never fills in the orientation.
        self.twist = None
        is_odometry = source.kind == "odometry" and source.message_type == ODOMETRY_TYPE
        if is_odometry and YAW in model and "yaw" not in source.fields:
            self.twist = StandardReader("twist", model)
        self._standard = None
        if not source.fields.keys() & COLUMNS[source.kind]:
            self._standard = StandardReader(source.kind, model, source.accept_unknown_status)
        self._is_carried = source.kind in ("odometry", "twist", "pose") and not self._is_table
        # Some drivers name the peer in the frame.
        names_peer = any(source.fields.get(end) == "header.frame_id" for end in self.id_columns[1:])
        self._is_mounted = source.kind in MOUNT_KEYS and not names_peer

    def columns(self, message: Any) -> dict[str, Any]:
        """Single values or (M,) columns, by name. `stamp` is among them if a table has it."""
        kind = self.source.kind
        if kind == "place":
            self._check_frame(message)
        columns = self._as_sent(message)
        if kind in ("imu", "heading") and frame_of(message).endswith("_ned"):
            return _from_ned(columns)
        return columns

    def framed(self, readings: Readings, message: Any) -> tuple[Readings, Any]:
        """The readings by what their message's frames say; and the message, as of the base."""
        frames, agent = self._frames, readings.agent
        if self._is_mounted:
            _, mount, loose = frames.attachment(agent, frame_of(message))
            if mount or loose:
                readings = replace(readings, mount=mount, frame=loose)
            return readings, message
        frame = frame_of(message)
        if self._is_carried and self._standard is not None:
            pose, mount, loose = frames.attachment(agent, moving_frame(message))
            if pose is not None:
                message = at_base(message, pose)
                values = {**readings.values, **self._standard.read(message)}
                readings = replace(readings, values=values, mount=mount)
            elif loose and readings.kind != "pose":
                readings = replace(readings, frame=loose)
        if readings.kind in ("position", "pose") and not frames.is_map(frame):
            if (pose := frames.in_map(agent, frame)) is None:
                return replace(readings, frame=frame), message
            readings = replace(readings, values=into_map(readings.values, message, pose))
        return readings, message

    def _as_sent(self, message: Any) -> dict[str, Any]:
        if self._is_table or hasattr(message, "point_step"):
            columns = self._table(message)
        else:
            columns = self._fields(message) if self._paths else {}
            if self._standard is not None:
                columns = self._standard.read(message) | columns
                if self.source.kind in ("heading", "yaw") and not hasattr(message, "data"):
                    return columns  # A quaternion has no unit.
        if self.source.unit is not None:
            for name in columns.keys() & self._numbers:
                columns[name] = columns[name] * unit_factor(self.source.unit, name)
        return columns

    def _check_frame(self, message: Any) -> None:
        """RViz sends a pose in its fixed frame, whichever that is."""
        if not self._frames.is_map(frame := frame_of(message)):
            raise LbekfError(f"the pose is in {frame[:80]!r}, not in the frame {self._map_frame}")

    def _fields(self, message: Any) -> dict[str, Any]:
        columns = read_columns(self._paths, message, self._max_rows)
        for name in columns.keys() & self._numbers:
            value = columns[name]
            first = value[0] if isinstance(value, list) and value else value
            if isinstance(first, str):
                raise ShapeError(f"the path {self._paths[name].text} finds text, not a number")
            columns[name] = np.array(value, float) if isinstance(value, list) else float(value)
        return columns

    def _table(self, message: Any) -> dict[str, Any]:
        if not hasattr(message, "point_step"):
            raise ShapeError(f"expected a table, {TABLE_TYPE}; set `type` for any other message")
        table = decode_table(message, self._max_rows)
        if not message.width * message.height:
            return {"stamp": np.empty(0)}
        names = {name: name for name in (*self.id_columns, *self._numbers, "stamp")}
        names |= {name: column.strip().lower() for name, column in self.source.fields.items()}
        for name in (COLUMNS[self.source.kind][0], *self.source.fields):
            if names[name] not in table:
                present = ", ".join(repr(column[:40]) for column in table)
                raise LbekfError(f"the table has no column {names[name]!r}, only {present}")
        return {name: table[column] for name, column in names.items() if column in table}


@dataclass(frozen=True)
class Adapter:
    """One input on one topic.

    Attributes:
        agent: whose topic it is, as a name or a radio id; None for the whole fleet's.
        peer: the radio at the other end, if the topic names it.
    """

    decoder: Decoder
    agent: str | None = None
    peer: str | None = None
    _monitors: dict[Any, DriverMonitor] = field(default_factory=dict, compare=False, repr=False)

    @property
    def source(self) -> Input:
        """The entry in the fleet file."""
        return self.decoder.source

    @property
    def _ids_in_topic(self) -> tuple[str | None, ...]:
        return (self.agent, self.peer)[: len(self.decoder.id_columns)]

    def read(self, message: Any, arrival: float = math.nan) -> list[Readings]:
        """The message's readings, if any. An `LbekfError` says why it makes no sense.

        `arrival` is their stamp if the input says `stamp: arrival`.
        """
        values = self.decoder.columns(message)
        if any(hasattr(column, "__len__") and not len(column) for column in values.values()):
            return []
        ids = []
        for name, from_topic in zip_longest(self.decoder.id_columns, self._ids_in_topic):
            found = values.pop(name, from_topic)
            if found is None:
                raise LbekfError(f"neither the topic nor the message gives the id {name!r}")
            ids.append(found)
        stamp = values.pop("stamp", None)
        if self.source.stamp == "arrival":
            stamp = arrival
        elif stamp is None:
            stamp = header_stamp(message)
        readings = Readings(self.source.kind, stamp, ids[0], values, as_peer(ids[1:]))
        if self.decoder.sequence is not None:
            self._monitor(ids).check_sequence(self.decoder.sequence.read(message))
        readings, message = self.decoder.framed(readings, message)
        if self.decoder.twist is None or not hasattr(message, "twist"):  # An export may lack it.
            return [readings]
        monitor = self._monitor(ids)
        if monitor.has_turned:
            return [readings]
        twist = self.decoder.twist.read(message)
        return [monitor.usable_motion(readings, twist, stamp if stamp > 0 else arrival)]

    def _monitor(self, ids: list[Any]) -> DriverMonitor:
        if len(self._monitors) > _MOST_MONITORS:  # Ids come off the network.
            self._monitors.clear()
        key = tuple(each for each in ids if isinstance(each, int | str))
        if key not in self._monitors:
            self._monitors[key] = DriverMonitor()
        return self._monitors[key]


def _rooted(topic: str) -> str:
    return "/" + topic.lstrip("~/")


class Adapters:
    """A fleet's inputs, looked up by topic. Robots are known by topic, never by frame.

    Args:
        resolve: makes a topic pattern absolute. By default the namespace is the root.
        more: inputs beside the fleet file's.
        statics: the static transforms, to which the caller adds as they come.
    """

    def __init__(
        self,
        fleet: Fleet,
        resolve: Callable[[str], str] = _rooted,
        more: Sequence[Input] = (),
        statics: StaticTransforms | None = None,
    ) -> None:
        frames = Frames(fleet, statics or StaticTransforms())
        self._routes = [_Route(s, resolve(s.topic), fleet, frames) for s in (*fleet.inputs, *more)]

    @property
    def decoders(self) -> list[Decoder]:
        """One for each input."""
        return [route.decoder for route in self._routes]

    def for_topic(self, topic: str) -> list[Adapter]:
        """An adapter for each input that this topic fits."""
        return list(filter(None, (route.adapter(_rooted(topic)) for route in self._routes)))

    def expected(self) -> Iterator[tuple[str, Input, int | None]]:
        """Each topic that the fleet file implies, its input, and its robot's slot if it has one.

        A pattern with radio ids implies no particular topic, and comes as it is.
        """
        for route in self._routes:
            for topic, slot in route.topics():
                yield topic, route.decoder.source, slot


class _Route:
    """Which topics belong to one input, and whose they are."""

    def __init__(self, source: Input, pattern: str, fleet: Fleet, frames: Frames) -> None:
        self._pattern, self._roster = pattern, fleet.roster
        self._placeholders = patterns.placeholders(pattern)
        slots = self._roster.select(source.robots)
        if source.kind == "anchor" and not source.robots:
            slots = np.flatnonzero(self._roster.is_anchor)
        self._slots = slots
        self._allowed = np.zeros(len(self._roster), dtype=bool)
        self._allowed[slots] = True
        self._only = int(slots[0]) if source.robots and len(slots) == 1 else None
        try:
            self.decoder = Decoder(source, fleet, frames)
            self._check_ids(source)
        except LbekfError as error:
            raise LbekfError(f"the {source.kind} input on {source.topic}: {error}") from None

    def adapter(self, topic: str) -> Adapter | None:
        found = patterns.match(self._pattern, topic)
        if found is None:
            return None
        roster, slot = self._roster, self._only
        if "robot" in found or "id" in found:
            slot = roster.slots.find(found.get("robot") or found["id"])
            if slot < 0 or found.get("robot", roster.names[slot]) != roster.names[slot]:
                return None
        elif "from" in found:
            # A radio that nobody carries is let through, so that its readings are counted.
            device = roster.devices.find(found["from"])
            slot = roster.owner[device] if device >= 0 and self.decoder.source.robots else None
        if slot is not None and not self._allowed[slot]:
            return None
        owner = None if slot is None else roster.names[slot]
        return Adapter(self.decoder, found.get("from", owner), found.get("to"))

    def topics(self) -> Iterator[tuple[str, int | None]]:
        if not self._placeholders or self._placeholders & {"from", "to"}:
            yield self._pattern, self._only
            return
        for slot in self._slots.tolist():
            values = {"robot": self._roster.names[slot], "id": self._roster.ids[slot]}
            yield patterns.fill(self._pattern, values), slot

    def _check_ids(self, source: Input) -> None:
        if source.message_type == TABLE_TYPE:
            return
        own, *other = source.id_columns
        topic_names_owner = bool(self._placeholders - {"to"}) or self._only is not None
        if own not in source.fields and not topic_names_owner:
            raise LbekfError(f"put {{robot}} in the topic, or `{own}` in `fields`")
        if other and "to" not in source.fields and "to" not in self._placeholders:
            raise LbekfError("put {to} in the topic, or `to` in `fields`")
        for name in other[1:]:
            if name not in source.fields:
                raise LbekfError(f"put `{name}` in `fields`: a path, or the id if it never changes")


def _from_ned(columns: dict[str, Any]) -> dict[str, Any]:
    """Readings in a `_ned` frame (REP 103 and 145), in that frame's usual twin.

    There a yaw runs clockwise from north, and a sensor's axes are forward, right and down.
    """
    turned = {name: -columns[name] for name in columns.keys() & {"ay", "az", "wy", "wz"}}
    if "yaw" in columns:
        turned["yaw"] = wrap(math.pi / 2 - columns["yaw"])[()]  # a number stays a number
    return columns | turned


def header_stamp(message: Any) -> float:
    """In seconds; NaN if it has none."""
    try:
        return seconds(message.header.stamp)
    except (AttributeError, TypeError):  # No header, or a vendor's own idea of one.
        return math.nan
