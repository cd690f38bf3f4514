"""What each robot gets on TF: `map` to `odom`, and for an inertial one `odom` to `base_link`."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from rclpy.node import Node

from lbekf_ros.arrays import Floats
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.readings import Readings
from lbekf_ros.fleet.reports import Estimates
from lbekf_ros.fleet.transforms import MapToOdom, Transforms
from lbekf_ros.messages.cdr import transform_frames, write_transform
from lbekf_ros.messages.robot_messages import TransformWriter
from lbekf_ros.messages.rotations import quaternion_of, quaternions_of
from lbekf_ros.nodes.common.stamps import Stamps
from lbekf_ros.nodes.common.tf import TF_DEPTH, TFMessage
from lbekf_ros.nodes.localization.extrapolation import Extrapolation
from lbekf_ros.nodes.localization.on_board_tf import OnBoardTransform
from lbekf_ros.nodes.localization.output import Output

_TF_CACHE_S = 10.0  # how long tf2 keeps a transform
_NO_TF_PACKAGE = "tf2_msgs is not installed, so no transforms are published; install it with ROS 2"


@dataclass
class _Robot:
    output: Output  # with the stamps of `map` to `odom`. Its publisher may be the shared one.
    writer: TransformWriter
    odom_frames: bytes  # `odom` and `base_link`, for `write_transform`
    odom_stamps: Stamps = field(default_factory=Stamps)
    on_board: OnBoardTransform | None = None  # if this node runs on it


class RobotTransforms:
    """Publishes on `/tf`, or on each robot's own. Estimates are stamped by the robots' clocks.

    Attributes:
        mode: the fleet file's `outputs.tf`, or `none` without tf2_msgs.
    """

    def __init__(self, node: Node, fleet: Fleet, is_on_board: bool) -> None:
        self._node, self._fleet, self._is_on_board = node, fleet, is_on_board
        self._robots: dict[str, _Robot] = {}
        self.map_to_odom = MapToOdom(fleet, is_on_board)
        settings, log, self.mode = fleet.outputs, node.get_logger(), fleet.outputs.tf
        if self.mode == "namespaced" and settings.odom_frame == settings.map_frame:
            raise LbekfError("outputs: odom_frame and map_frame must differ")
        if self.mode != "none" and TFMessage is None:
            self.mode = "none"
            log.warning(_NO_TF_PACKAGE)
        if self.mode != "none" and not is_on_board and settings.tf_tolerance_s < 1 / fleet.rate_hz:
            log.warning("tf_tolerance_s is shorter than a step, so TF lookups will have to wait")
        is_shared = self.mode == "shared"
        self._shared = Output.on(node, TFMessage, "/tf", TF_DEPTH) if is_shared else Output()

    def read_fleet(self, fleet: Fleet) -> None:
        """Go on with another fleet file."""
        earlier, self.map_to_odom = self.map_to_odom, MapToOdom(fleet, self._is_on_board)
        self.map_to_odom.take_over(earlier)
        self._fleet = fleet

    def add(self, name: str, frames: tuple[str, str, str], own_topic: str) -> None:
        """Get ready for a robot with these map, odom and base frames."""
        output = Output(self._shared.publisher)
        if self.mode == "namespaced":
            output = Output.on(self._node, TFMessage, own_topic, TF_DEPTH)
        robot = _Robot(output, TransformWriter(*frames[:2]), transform_frames(*frames[1:]))
        self._robots[name] = robot
        if self._is_on_board and (publisher := output.publisher):
            is_real = not self._node.get_clock().ros_time_is_active
            robot.on_board = OnBoardTransform(publisher, transform_frames(*frames[:2]), is_real)

    def remove(self, name: str) -> None:
        """Stop publishing for a robot, if it was added."""
        if (robot := self._robots.pop(name, None)) and robot.on_board:
            robot.on_board.close()
        if robot and self.mode == "namespaced":
            robot.output.close(self._node)

    def subscribers(self) -> int:
        """How many subscriptions DDS has connected to these outputs."""
        if self.mode == "shared":
            return self._shared.subscribers
        return sum(robot.output.subscribers for robot in self._robots.values())

    def publish(self, estimates: Estimates, served: Collection[str]) -> None:
        """Follow a step, and publish `map` to `odom` for the robots that are `served`."""
        if self.mode == "none":
            return
        found, shared = self.map_to_odom.update(estimates), self._shared.subscribers
        if self._is_on_board:
            self._renew_on_board(estimates, found, served)
            return
        if self.mode == "shared" and not shared:
            return
        # Dated ahead, so that a lookup at a stamp before the next step needs no extrapolation.
        ahead_s = self._fleet.outputs.tf_tolerance_s
        stamps = _newest(estimates)[found.rows] + ahead_s
        quaternions = quaternions_of(found.map_from_odom[:, 3])
        batch = []
        for row, stamp, pose, quaternion in zip(
            found.rows.tolist(), stamps.tolist(), found.map_from_odom.tolist(), quaternions.tolist()
        ):
            name = estimates.names[row]
            if name not in served or (robot := self._robots.get(name)) is None:
                continue
            if _TF_CACHE_S < abs(stamp - robot.output.stamps.last) < math.inf:
                # After such a gap a listener's cache has nothing to interpolate from, so it could
                # not look up the present for a while. Send a backdated transform first.
                _send(robot, stamp - ahead_s - 1 / self._fleet.rate_hz, pose, quaternion)
            if not shared:
                _send(robot, stamp, pose, quaternion)
            elif robot.output.stamps.admit(stamp):
                batch.append(robot.writer.write(stamp, pose, quaternion))
        if batch:
            self._shared.publisher.publish(TFMessage(transforms=batch))

    def _renew_on_board(
        self, estimates: Estimates, found: Transforms, served: Collection[str]
    ) -> None:
        """Odometry carries the new transform out. The step does so only if none has come lately."""
        rows = {estimates.names[row]: k for k, row in enumerate(found.rows.tolist())}
        for name, robot in self._robots.items():
            if robot.on_board is None or name not in served:
                continue
            if (k := rows.get(name)) is None:
                robot.on_board.set(None)
                continue
            *place, yaw = found.map_from_odom[k].tolist()
            robot.on_board.set([*place, *quaternion_of(yaw)])
            if robot.on_board.is_idle:
                stamp = float(_newest(estimates)[found.rows[k]])
                robot.on_board.send(stamp + self._fleet.outputs.tf_robot_tolerance_s)

    def answer(self, name: str, motion: Readings, arrival: float, estimates: Estimates) -> None:
        """On a robot, send `map` to `odom` for one odometry pose, or one sample of its IMU."""
        robot = self._robots.get(name)
        if robot and robot.on_board and isinstance(motion.stamp, float) and name in estimates.names:
            now = arrival + estimates.clock_offsets[estimates.names.index(name)]
            if abs(motion.stamp - now) < self._fleet.timing.window_s:
                robot.on_board.send(motion.stamp + self._fleet.outputs.tf_robot_tolerance_s)

    def send_odom(self, name: str, now: Extrapolation) -> None:
        """Nothing else tells where an inertial robot is in its odom frame."""
        robot = self._robots.get(name)
        if robot and robot.output.subscribers and robot.odom_stamps.admit(now.stamp):
            data = write_transform(robot.odom_frames, now.stamp, now.in_odom())
            robot.output.publisher.publish(data)


def _send(robot: _Robot, stamp: float, pose: list[float], quaternion: list[float]) -> None:
    """One transform in a message of its own."""
    if robot.output.takes(stamp):
        transform = robot.writer.write(stamp, pose, quaternion)
        robot.output.publisher.publish(TFMessage(transforms=[transform]))


def _newest(estimates: Estimates) -> Floats:
    """By robot, the present on its own clock."""
    return np.maximum(estimates.stamps, estimates.time + estimates.clock_offsets)
