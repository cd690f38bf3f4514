"""Publishes readings on a fleet's own input topics, as its robots would."""

from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile
from sensor_msgs.msg import PointCloud2

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.file.agents_section import LARGEST_ID
from lbekf_ros.fleet.file.io_sections import TABLE_TYPE, Input, unit_factor
from lbekf_ros.fleet.kinds import id_columns
from lbekf_ros.fleet.readings import STANDING_KINDS, Readings
from lbekf_ros.fleet.roster import id_number
from lbekf_ros.messages.adapters import Adapters
from lbekf_ros.messages.outgoing import table_message
from lbekf_ros.messages.rotations import quaternions_of
from lbekf_ros.messages.sensor_writers import WRITERS, Writer
from lbekf_ros.nodes.common.runtime import LATCHED_QOS, TABLE_QOS

Columns = dict[str, Any]  # (M,) arrays by name

_SAMPLES_QOS = QoSProfile(depth=500)  # reliable, with room for the burst of a whole step


class InputPublisher:
    """Sends each reading on every input of its kind that its agent has, and drops the others.

    Every publisher is made at once, so that it can be discovered before its first message.
    """

    def __init__(self, node: Node, fleet: Fleet) -> None:
        self._roster = roster = fleet.roster
        expected = list(Adapters(fleet, resolve=str).expected())
        self._inputs = []
        for source in fleet.inputs:
            topics = {slot: topic for topic, owner, slot in expected if owner is source}
            self._inputs.append(_InputTopics(node, fleet, source, topics))
        # A table holds numbers, so a radio with any other id goes by its robot's.
        self._numbers = np.append(roster.ids[roster.owner], -1)  # by device; the last for unknown
        for device, radio in enumerate(fleet.radios, len(roster)):
            if (number := id_number(radio.id)) is not None and number <= LARGEST_ID:
                self._numbers[device] = number

    def publish(self, readings: Readings) -> None:
        """Send one reading or many. An input that cannot be written is an `LbekfError`."""
        inputs = [topics for topics in self._inputs if topics.source.kind == readings.kind]
        if not inputs:
            return
        columns: Columns = {"stamp": readings.stamp, **readings.values}
        columns = {name: np.asarray(column, dtype=float) for name, column in columns.items()}
        ends = dict(zip(id_columns(readings.kind), (readings.agent, *readings.peers)))
        devices = [self._devices(names) for names in ends.values()]
        columns |= {name: self._numbers[found] for name, found in zip(ends, devices)}
        owners, *arrays = np.broadcast_arrays(devices[0], *columns.values())
        known = owners >= 0
        columns = _take(dict(zip(columns, arrays)), known)
        for topics in inputs:
            topics.send(self._roster.owner[owners[known]], columns)

    def names_radio(self, radio_id: str) -> bool:
        """Whether a table names this radio itself, and not just the robot that carries it."""
        return bool(self._numbers[self._roster.devices.find(radio_id)] == id_number(radio_id))

    def listeners(self, kind: str) -> int:
        """How many subscriptions there are to the topics of one kind of input."""
        return sum(topics.listeners() for topics in self._inputs if topics.source.kind == kind)

    def _devices(self, names: Any) -> Ints:
        return self._roster.devices.find_all([names] if np.ndim(names) == 0 else names)


class _InputTopics:
    """One input's topics, by slot. The slot of a topic for the whole fleet is None."""

    def __init__(
        self, node: Node, fleet: Fleet, source: Input, topics: dict[int | None, str]
    ) -> None:
        self.source, self._fleet = source, fleet
        self._allowed = np.full(len(fleet.roster), not source.robots)
        self._allowed[fleet.roster.select(source.robots)] = True
        self._publishers: dict[int | None, Any] = {}
        self._writers: dict[int, Writer] = {}
        writer, kinds = WRITERS.get(source.message_type, (None, ()))
        if patterns.placeholders(source.topic) & {"from", "to"}:
            return
        if source.message_type == TABLE_TYPE:
            message_type = PointCloud2
        elif writer is not None and source.kind in kinds and not source.fields:
            message_type = writer.message_type
            names, ids, frames = fleet.roster.names, fleet.roster.ids, fleet.outputs.frames
            groups = fleet.roster.group
            self._writers = {
                s: writer(frames(names[s], ids[s]), fleet.own_sensors[groups[s]].odometry)
                for s in topics
                if s is not None
            }
        else:
            return
        qos = LATCHED_QOS if source.kind in STANDING_KINDS else TABLE_QOS
        if source.kind == "imu":
            qos = _SAMPLES_QOS
        for slot, topic in topics.items():
            self._publishers[slot] = node.create_publisher(message_type, topic, qos)

    def listeners(self) -> int:
        return sum(publisher.get_subscription_count() for publisher in self._publishers.values())

    def send(self, slots: Ints, columns: Columns) -> None:
        if not self._publishers:
            raise LbekfError(
                f"cannot publish {self.source.kind} readings on {self.source.topic}: only tables "
                "and standard messages can be written, on a robot's or the fleet's topic"
            )
        slots, columns = slots[self._allowed[slots]], _take(columns, self._allowed[slots])
        if not len(slots):
            return
        columns = self._in_unit(columns)
        if self._writers:
            self._send_messages(slots, columns)
        elif None in self._publishers:
            self._publishers[None].publish(self._table(columns))
        else:
            order = np.argsort(slots, kind="stable")
            owners, firsts = np.unique(slots[order], return_index=True)
            for slot, rows in zip(owners.tolist(), np.split(order, firsts[1:])):
                if slot in self._publishers:
                    self._publishers[slot].publish(self._table(_take(columns, rows)))

    def _send_messages(self, slots: Ints, columns: Columns) -> None:
        columns = columns | {"quaternion": self._quaternions(columns, len(slots))}
        for slot, *values in zip(slots.tolist(), *(column.tolist() for column in columns.values())):
            if slot in self._writers:
                row = dict(zip(columns, values))
                self._publishers[slot].publish(self._writers[slot].write(row["stamp"], row))

    def _quaternions(self, columns: Columns, count: int) -> Floats:
        """(M, 4). All zero where the yaw is unknown, so that it is not taken for east."""
        if (yaws := columns.get("yaw")) is None:
            expected = self.source.kind in ("start", "place")
            unknown = expected and YAW in MODELS[self._fleet.model]
            yaws = np.full(count, np.nan if unknown else 0.0)
        known = np.isfinite(yaws)
        tilts = np.column_stack([columns.get(name, np.zeros(count)) for name in ("roll", "pitch")])
        quaternions = quaternions_of(np.where(known, yaws, 0.0), np.nan_to_num(tilts))
        return np.asarray(quaternions * known[:, None])

    def _table(self, columns: Columns) -> Any:
        stamps = np.nan_to_num(columns["stamp"], posinf=0.0, neginf=0.0)
        named = {self.source.fields.get(name, name): column for name, column in columns.items()}
        if stamps.min() == stamps.max():
            del named["stamp"]
        return table_message(named, stamps.max(), self._fleet.outputs.map_frame)

    def _in_unit(self, columns: Columns) -> Columns:
        if self.source.unit is None or (self._writers and self.source.kind == "heading"):
            return columns  # A quaternion has no unit.
        unit = self.source.unit
        values = columns.keys() - {"stamp", *id_columns(self.source.kind)}
        return columns | {name: columns[name] / unit_factor(unit, name) for name in values}


def _take(columns: Columns, rows: Any) -> Columns:
    return {name: column[rows] for name, column in columns.items()}
