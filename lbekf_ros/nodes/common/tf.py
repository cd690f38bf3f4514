"""TF's message type, and the simulated robots' own transforms.

The rclpy wheels lack that type. Without it the nodes do all the rest.
"""

import importlib
from collections import defaultdict
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.readings import COLUMNS, Readings
from lbekf_ros.messages.per_robot import MOST_ROBOTS
from lbekf_ros.messages.robot_messages import TransformWriter
from lbekf_ros.messages.rotations import quaternions_of
from lbekf_ros.nodes.common.stamps import Stamps

TF_DEPTH = 100
# To read static transforms. Every publisher's one message comes at once, and is never sent again.
STATIC_QOS = QoSProfile(
    depth=4 * MOST_ROBOTS,
    reliability=ReliabilityPolicy.RELIABLE,
    durability=DurabilityPolicy.TRANSIENT_LOCAL,
)

try:
    TFMessage: Any = importlib.import_module("tf2_msgs.msg").TFMessage
except ImportError:
    TFMessage = None


class OdometryTf:
    """Sends simulated odometry as `odom` to `base_link`, as each robot's own driver would."""

    def __init__(self, node: Node, fleet: Fleet) -> None:
        self._roster, outputs = fleet.roster, fleet.outputs
        wanted = TFMessage is not None and outputs.per_robot and outputs.tf != "none"
        slots = np.flatnonzero((fleet.roster.motion == "odometry") & wanted)[:MOST_ROBOTS].tolist()
        self._robots = {}
        publishers: dict[str, Any] = {}
        for slot in slots:
            name, number = fleet.roster.names[slot], int(fleet.roster.ids[slot])
            topic = "/tf" if outputs.tf == "shared" else f"/{name}/tf"
            if topic not in publishers:
                publishers[topic] = node.create_publisher(TFMessage, topic, TF_DEPTH)
            writer = TransformWriter(*outputs.frames(name, number)[1:])
            self._robots[slot] = publishers[topic], writer, Stamps()
        self._publishers = list(publishers.values())

    def publish(self, odometry: Readings) -> None:
        """Send a table of odometry poses, if anything listens."""
        if not any(publisher.get_subscription_count() for publisher in self._publishers):
            return
        slots = self._roster.slots.find_all(np.atleast_1d(odometry.agent))
        columns = [odometry.stamp, *(odometry.values.get(n, 0.0) for n in COLUMNS["odometry"])]
        rows = np.column_stack(np.broadcast_arrays(*columns, slots)[:-1])
        finite = np.isfinite(rows).all(axis=1)
        slots, rows = slots[finite], rows[finite]
        quaternions = quaternions_of(rows[:, 4], rows[:, 5:])
        # By publisher and slot. A writer has one message, so only a robot's newest pose is sent.
        batches: dict[Any, dict[int, Any]] = defaultdict(dict)
        for slot, (stamp, *pose), quaternion in zip(
            slots.tolist(), rows.tolist(), quaternions.tolist()
        ):
            if slot in self._robots:
                publisher, writer, stamps = self._robots[slot]
                if stamps.admit(stamp):
                    batches[publisher][slot] = writer.write(stamp, pose, quaternion)
        for publisher, transforms in batches.items():
            publisher.publish(TFMessage(transforms=list(transforms.values())))
