"""Publishes a bag's own messages again, so that a vendor's types reach the node as recorded."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.readings import STANDING_KINDS
from lbekf_ros.messages.adapters import Adapters
from lbekf_ros.messages.outgoing import table_message
from lbekf_ros.messages.tables import decode_table, seconds
from lbekf_ros.nodes.common.message_types import PortError, installed_type, ported
from lbekf_ros.nodes.common.runtime import LATCHED_QOS, TABLE_QOS
from lbekf_ros.nodes.common.tf import TFMessage

# A type may have gained a last field since the recording, as `Range` gained `variance`.
_ROOM_FOR_NEW_FIELDS = bytes(8)


class BagPublisher:
    """A publisher for each topic, given with its type."""

    def __init__(self, node: Node, fleet: Fleet, topics: Mapping[str, str]) -> None:
        self._node, self._max_rows = node, fleet.limits.table_rows
        adapters, self._publishers = Adapters(fleet), {}
        for topic, name in topics.items():
            if not patterns.is_topic(topic):
                raise LbekfError(f"cannot publish {topic[:80]!r}: ROS 2 allows no such topic name")
            if (message_type := installed_type(name)) is None:
                raise LbekfError(
                    f"to publish {name!r}, source the workspace that has it; for a ROS 1 bag, "
                    "give its ROS 2 port as the input's `type`"
                )
            latched = any(a.source.kind in STANDING_KINDS for a in adapters.for_topic(topic))
            qos = LATCHED_QOS if latched else TABLE_QOS
            self._publishers[topic] = node.create_publisher(message_type, topic, qos)

    def latch(self, statics: Iterable[tuple[str, Any]]) -> None:
        """Publish the bag's static transforms, all of each topic in one message."""
        by_topic: dict[str, list[Any]] = defaultdict(list)
        for topic, message in (one for one in statics if patterns.is_topic(one[0])):
            if TFMessage is None:
                text = "the bag's static transforms are not played: tf2_msgs is not installed"
                self._node.get_logger().warning(text)
                return
            with contextlib.suppress(PortError):  # The bag's reader has reported it.
                by_topic[topic] += ported(message, TFMessage).transforms
        for topic, transforms in by_topic.items():
            publisher = self._node.create_publisher(TFMessage, topic, LATCHED_QOS)
            publisher.publish(TFMessage(transforms=transforms))

    def listeners(self) -> int:
        """How many subscriptions there are to these topics."""
        return sum(publisher.get_subscription_count() for publisher in self._publishers.values())

    def publish(self, topic: str, data: Any, shift_s: float) -> None:
        """Send CDR bytes or a decoded ROS 1 message, with its stamps moved by `shift_s`."""
        publisher = self._publishers[topic]
        try:
            if isinstance(data, bytes | memoryview):
                padded = bytes(data) + _ROOM_FOR_NEW_FIELDS
                message = deserialize_message(padded, publisher.msg_type)
            else:
                message = ported(data, publisher.msg_type)
        except (RuntimeError, PortError) as error:
            cause = f": {error}" if isinstance(error, PortError) else ""
            raise LbekfError(
                f"the bag's {topic} does not fit the installed message type{cause}"
            ) from error
        publisher.publish(self._shifted(message, shift_s) if shift_s else message)

    def _shifted(self, message: Any, shift_s: float) -> Any:
        if hasattr(message, "point_step"):
            columns = decode_table(message, self._max_rows)
            if "stamp" in columns:
                stamps = columns["stamp"]
                columns["stamp"] = np.where(stamps == 0, 0.0, stamps + shift_s)  # zero means none
                header = message.header
                message = table_message(columns, seconds(header.stamp), header.frame_id)
        stamp = getattr(getattr(message, "header", None), "stamp", None)
        if hasattr(stamp, "nanosec") and stamp is not None and seconds(stamp):  # zero means none
            moved = stamp.sec * 10**9 + stamp.nanosec + round(shift_s * 1e9)
            stamp.sec, stamp.nanosec = divmod(min(max(moved, 0), (2**31 - 1) * 10**9), 10**9)
        return message
