"""The node's subscriptions to `/tf_static`, and to each robot's own such topic."""

from collections.abc import Iterable
from functools import partial

from rclpy.node import Node
from rclpy.serialization import deserialize_message

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.roster import Roster
from lbekf_ros.messages.per_robot import MOST_ROBOTS
from lbekf_ros.messages.static_transforms import SHARED_TOPIC, StaticTransforms, namespace_of
from lbekf_ros.nodes.common.runtime import one_line, subscribe
from lbekf_ros.nodes.common.tf import STATIC_QOS, TFMessage


class StaticListener:
    """Gathers the static transforms. Without `tf2_msgs` it only says that it cannot."""

    def __init__(self, node: Node) -> None:
        self._node, self.transforms = node, StaticTransforms()
        self._topics: set[str] = set()
        if TFMessage is not None:
            self._subscribe(SHARED_TOPIC)

    def discover(self, topics: Iterable[str], roster: Roster) -> None:
        """Subscribe to those of the graph's topics that hold the fleet's static transforms."""
        for topic in (t for t in topics if t.endswith(SHARED_TOPIC) and t not in self._topics):
            robot = namespace_of(topic)
            if robot is None or (robot and roster.slots.find(robot) < 0):
                continue
            if TFMessage is None:
                text = f"{topic} is not read, since tf2_msgs is not installed: no mount comes by TF"
                self._node.get_logger().warning(text, once=True)
            elif len(self._topics) <= MOST_ROBOTS:
                self._subscribe(topic)

    def _subscribe(self, topic: str) -> None:
        self._topics.add(topic)
        subscribe(self._node, TFMessage, topic, partial(self._add, topic), STATIC_QOS, raw=True)
        if self._node.executor is not None:
            self._node.executor.wake()

    def _add(self, topic: str, data: bytes) -> None:
        try:
            self.transforms.add(topic, deserialize_message(data, TFMessage))
        except (LbekfError, RuntimeError, UnicodeError) as error:
            text = f"{topic}: {one_line(error)[:300]}"
            self._node.get_logger().warning(text, throttle_duration_sec=10)
