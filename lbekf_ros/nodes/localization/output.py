"""One robot's messages on one topic."""

from dataclasses import dataclass, field
from typing import Any

from rclpy.node import Node

from lbekf_ros.nodes.common.runtime import one_line
from lbekf_ros.nodes.common.stamps import Stamps


@dataclass
class Output:
    """A topic that the robot does not have has no publisher."""

    publisher: Any = None
    stamps: Stamps = field(default_factory=Stamps)

    @classmethod
    def on(cls, node: Node, message_type: Any, topic: str, depth: int) -> "Output":
        """With a new publisher, if ROS allows that."""
        try:
            return cls(node.create_publisher(message_type, topic, depth))
        except Exception as error:  # A name that ROS refuses, or a topic of another type.
            text = f"cannot publish {topic!r}, and perhaps others: {one_line(error)}"
            node.get_logger().warning(text, once=True)
            return cls()

    @property
    def subscribers(self) -> int:
        return 0 if self.publisher is None else int(self.publisher.get_subscription_count())

    def takes(self, stamp: float) -> bool:
        """Whether a message with this stamp is wanted."""
        return self.subscribers > 0 and self.stamps.admit(stamp)

    def close(self, node: Node) -> None:
        """Destroy the publisher."""
        if self.publisher is not None:
            node.destroy_publisher(self.publisher)
