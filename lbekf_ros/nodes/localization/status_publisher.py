"""The node's report to `lbekf status`, which is made only while somebody listens."""

import socket
from collections.abc import Mapping

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import String

from lbekf_ros.fleet.kinds import FIX_INPUTS
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.phrases import RELATIVE_ONLY, subjects
from lbekf_ros.fleet.reports import Health
from lbekf_ros.messages.status_report import TOPIC, NodeReport, encode_report, rows_of
from lbekf_ros.nodes.localization.diagnostics import no_transform

# A large fleet's report has many fragments, so it must be reliable.
_QOS = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE)
_MOST_EXPECTED = 200  # A larger fleet has a central node, which speaks for all.


class StatusPublisher:
    """Call `publish` once a second."""

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(String, TOPIC, _QOS)
        self._name, self._host = node.get_fully_qualified_name(), socket.gethostname()
        self._is_standby = node.has_parameter("standby") and node.get_parameter("standby").value

    def publish(
        self,
        localizer: Localizer,
        health: Health,
        robot: str | None,
        rate_hz: float,
        problems: list[str],
        without_tf: Mapping[str, str],
    ) -> None:
        """Send the rows, and the node's own `problems` with the fleet's."""
        if not self._publisher.get_subscription_count():
            return
        roster = localizer.fleet.roster
        movers = np.flatnonzero(~roster.optional & np.isin(roster.motion, ("odometry", "inertial")))
        advice = {name: f"no TF: {reason}" for name, reason in without_tf.items()}
        rowless = {name: why for name, why in without_tf.items() if roster.slots.find(name) < 0}
        report = NodeReport(
            self._name,
            self._host,
            role="robot" if robot else "standby" if self._is_standby else "central",
            robot=robot,
            rate_hz=rate_hz,
            problems=[*problems, *no_transform(rowless), *_of_the_whole_fleet(localizer, health)],
            rows=rows_of(localizer.overview(health, robot), advice),
            expected=[roster.names[slot] for slot in movers[: _MOST_EXPECTED * bool(robot)]],
        )
        self._publisher.publish(String(data=encode_report(report)))


def _of_the_whole_fleet(localizer: Localizer, health: Health) -> list[str]:
    """The warnings that belong in no row."""
    fleet = localizer.fleet
    skipped = {alarm.text for alarm in health.alarms if alarm.names}
    if not (fleet.roster.is_anchor.any() or any(one.kind in FIX_INPUTS for one in fleet.inputs)):
        skipped.add(RELATIVE_ONLY)  # Such a fleet is meant to be.
    texts = (text for text in health.warnings if text not in skipped)
    return [text for text in texts if not subjects(text, fleet.roster)[0]]
