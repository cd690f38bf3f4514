"""Listens to the localization nodes' reports."""

import os
from collections.abc import Callable

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import String

from lbekf_ros.messages.status_report import TOPIC
from lbekf_ros.nodes.common import runtime

_QOS = QoSProfile(depth=1000, reliability=ReliabilityPolicy.RELIABLE)  # Every robot may send one.
_TICK_S = 0.25


def listen(on_report: Callable[[str], None], on_tick: Callable[[int], bool]) -> int:
    """Run until a signal, or until `on_tick` returns False. Returns the exit status.

    Args:
        on_tick: is called four times a second, with the number of nodes that DDS has found.
    """
    failures: list[OSError] = []

    def make() -> Node:
        name = f"lbekf_status_{os.getpid()}"
        node = Node(name, enable_rosout=False, start_parameter_services=False)

        def tick() -> None:
            try:
                if not on_tick(node.count_publishers(TOPIC)):
                    runtime.finish()
            except OSError as error:  # as when the terminal is closed
                failures.append(error)
                runtime.finish()

        runtime.subscribe(node, String, TOPIC, lambda message: on_report(message.data), _QOS)
        node.create_timer(_TICK_S, tick)
        return node

    status = runtime.run(make)
    if failures:
        raise failures[0]
    return status
