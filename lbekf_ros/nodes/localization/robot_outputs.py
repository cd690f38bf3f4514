"""What each robot gets back: its pose in the map, and a GPS fix. `robot_transforms` adds TF."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix

from lbekf_ros.arrays import Floats, wrap
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.geodesy import TangentPlane
from lbekf_ros.fleet.readings import COLUMNS, Readings
from lbekf_ros.fleet.reports import Estimates
from lbekf_ros.messages.cdr import rewrite_odometry, write_odometry
from lbekf_ros.messages.per_robot import MOST_ROBOTS, with_unknown_height
from lbekf_ros.messages.robot_messages import RobotMessages
from lbekf_ros.nodes.localization.extrapolation import Extrapolation
from lbekf_ros.nodes.localization.output import Output
from lbekf_ros.nodes.localization.robot_transforms import RobotTransforms

_MOST_AT_ONCE = 25  # robots whose publishers are made in one step
_DEPTH = 10
_OVERDUE_PERIODS = 1.25  # since the last step
_NO_ROOM = f"only {MOST_ROBOTS} robots get topics and TF of their own; read fleet/estimates"


class _Identity(NamedTuple):
    """What a robot's publishers are made from."""

    frames: tuple[str, str, str]  # map, odom and base
    odometry_topic: str
    fix_topic: str
    tf_topic: str | None  # its own, if it may have transforms


@dataclass
class _Robot:
    name: str
    identity: _Identity
    messages: RobotMessages
    odometry: Output
    fix: Output
    row: int = -1  # in the newest estimates, if its odometry can be carried into the map
    extrapolation: Extrapolation | None = None  # while its IMU carries it
    pose: bytes = b""  # that step's message, if it is located and anything reads its poses


class RobotOutputs:
    """Publishes poses for located robots only, and does no work for topics that nobody reads.

    Messages are stamped by the clock of the robot's odometry or IMU, which its other nodes use too.

    Args:
        serves: whether a robot's outputs are this node's to publish.
        is_on_board: whether the node runs on the robot that it serves.
    """

    def __init__(
        self, node: Node, fleet: Fleet, serves: Callable[[str], bool], is_on_board: bool
    ) -> None:
        self._node, self._fleet, self._settings = node, fleet, fleet.outputs
        self._serves, self._is_on_board = serves, is_on_board
        self._planar = MODELS[fleet.model].dimension == 2
        self._robots: dict[str, _Robot] = {}
        self._served: dict[str, _Robot] = {}  # those of them that the last step published for
        self._estimates: Estimates | None = None
        self.tf = RobotTransforms(node, fleet, is_on_board)
        topics = f"{fleet.outputs.odometry} and {fleet.outputs.fix}"
        node.get_logger().info(f"publishing {topics}; TF: {self.tf.mode}")

    def read_fleet(self, fleet: Fleet) -> None:
        """Go on with another fleet file, whose topics and frames are named as before."""
        self._fleet, self._settings = fleet, fleet.outputs
        self._estimates, self._served = None, {}
        self.tf.read_fleet(fleet)
        for name in [n for n, robot in self._robots.items() if robot.identity != self._identity(n)]:
            self._remove(self._robots.pop(name))

    def close(self) -> None:
        """Stop publishing."""
        while self._robots:
            self._remove(self._robots.popitem()[1])

    def subscribers(self) -> int:
        """How many subscriptions DDS has connected to these outputs."""
        own = sum(one.odometry.subscribers + one.fix.subscribers for one in self._robots.values())
        return own + self.tf.subscribers()

    def without_tf(self) -> dict[str, str]:
        """By robot, why it has no transform, and what to do about it."""
        if self._settings.tf == "none" or self._estimates is None:
            return {}
        if self.tf.mode == "none":
            return {"every robot": "tf2_msgs is missing; install it, or set outputs.tf to none"}
        full = len(self._robots) >= MOST_ROBOTS
        unserved = [name for name in self._estimates.names if full and name not in self._robots]
        reasons = self.tf.map_to_odom.missing(self._estimates) | dict.fromkeys(unserved, _NO_ROOM)
        return {name: reason for name, reason in reasons.items() if self._serves(name)}

    def publish(
        self, estimates: Estimates, plane: TangentPlane | None, is_active: bool = True
    ) -> None:
        """Publish a step's estimates. An inactive node only makes publishers, to be discovered."""
        self._estimates = estimates = self._as_published(estimates)
        plane = None if estimates.own_frame else plane  # such a frame is nowhere on Earth
        self._create_publishers(estimates)
        for robot in self._robots.values():
            robot.row, robot.extrapolation, robot.pose = -1, None, b""
        self._served = {n: r for n, r in self._robots.items() if is_active and self._serves(n)}
        poses, fixes, stamps = {}, {}, estimates.stamps.tolist()
        for row in np.flatnonzero(estimates.located).tolist():
            if (found := self._served.get(estimates.names[row])) is None:
                continue
            found.row = row if estimates.has_odom[row] else -1
            if found.odometry.subscribers:
                poses[row] = found
            if plane is not None and found.fix.takes(stamps[row]):
                fixes[row] = found
        self._publish_poses(poses, estimates)
        self.tf.publish(estimates, self._served)
        self._start_extrapolations(estimates)
        if plane is not None and fixes:
            self._publish_fixes(fixes, estimates, plane)

    def _as_published(self, estimates: Estimates) -> Estimates:
        """With stamps on the robots' own clocks, and a planar fleet's height marked as unknown."""
        if self._planar:
            estimates = with_unknown_height(estimates)
        return replace(estimates, stamps=estimates.stamps + estimates.clock_offsets)

    def _start_extrapolations(self, estimates: Estimates) -> None:
        if not estimates.inertial:
            return
        for row in np.flatnonzero(estimates.has_odometry).tolist():
            name = estimates.names[row]
            if name in estimates.inertial and (robot := self._served.get(name)):
                robot.extrapolation = Extrapolation(self._fleet, estimates, row)
                self.tf.send_odom(name, robot.extrapolation)

    def publish_between_steps(self, readings: Readings, arrival: float) -> None:
        """Answer one robot's odometry pose, or one sample of its IMU. A table waits for a step."""
        robot = self._served.get(readings.agent) if isinstance(readings.agent, str) else None
        if robot is None or self._estimates is None:
            return
        if self._is_on_board and readings.kind in ("odometry", "imu"):
            self.tf.answer(robot.name, readings, arrival, self._estimates)
        if not self._settings.at_odometry_rate:
            return
        if robot.extrapolation is not None:
            # On a busy machine, answering a backlog of samples would keep the step waiting.
            is_overdue = arrival > self._estimates.time + _OVERDUE_PERIODS / self._fleet.rate_hz
            if readings.kind == "imu" and not is_overdue:
                self._follow_imu(robot, robot.extrapolation, readings, arrival)
        elif readings.kind == "odometry" and robot.row >= 0:
            self._follow_odometry(robot, self._estimates, readings, arrival)

    def _follow_imu(self, robot: _Robot, now: Extrapolation, imu: Readings, arrival: float) -> None:
        numbers: list[Any] = [imu.stamp, *map(imu.values.get, COLUMNS["imu"])]
        if not all(isinstance(number, float) for number in numbers):
            return
        stamp, *sample = numbers
        if not now.advance(stamp if stamp > 0 else arrival, sample):
            return
        self.tf.send_odom(robot.name, now)
        if robot.pose and robot.odometry.stamps.admit(now.stamp):
            data = rewrite_odometry(robot.pose, now.stamp, now.in_map(), now.twist())
            robot.odometry.publisher.publish(data)

    def _follow_odometry(
        self, robot: _Robot, estimates: Estimates, odometry: Readings, arrival: float
    ) -> None:
        """Publish the pose in the map, by the last step's `map` to `odom`."""
        numbers: list[Any] = [odometry.stamp]
        numbers += [odometry.values.get(name, 0.0) for name in ("x", "y", "z", "yaw")]
        if not all(isinstance(number, float) for number in numbers):
            return
        stamp, x, y, z, yaw = numbers
        stamp = stamp if stamp > 0 else arrival
        row, limits = robot.row, self._fleet.sensors.odometry
        elapsed = stamp - estimates.stamps[row]
        latest = arrival + estimates.clock_offsets[row] + self._fleet.timing.clock_tolerance_s
        pose = _compose(estimates.map_from_odom[row], (x, y, 0.0 if self._planar else z, yaw))
        # A NaN fails these tests, as does a jump, which the next step will absorb.
        before = estimates.poses[row]
        smooth = math.dist(pose[:3], before[:3]) <= limits.max_speed_m_s * elapsed
        smooth &= abs(float(wrap(pose[3] - before[3]))) <= limits.max_turn_rad_s * elapsed
        if stamp < latest and smooth and robot.odometry.takes(stamp):
            tilt = np.array([[odometry.values.get(name, 0.0) for name in ("roll", "pitch")]], float)
            (data,) = write_odometry(
                [robot.messages.frames],
                np.array([stamp]),
                np.array([pose]),
                estimates.covariances[[row]],
                estimates.twists[[row]],
                estimates.twist_variances[[row]],
                np.nan_to_num(tilt),
            )
            robot.odometry.publisher.publish(data)

    def _publish_poses(self, robots: dict[int, _Robot], estimates: Estimates) -> None:
        rows = list(robots)
        messages = write_odometry(
            [robot.messages.frames for robot in robots.values()],
            estimates.stamps[rows],
            estimates.poses[rows],
            estimates.covariances[rows],
            estimates.twists[rows],
            estimates.twist_variances[rows],
            estimates.tilts[rows] if estimates.tilts.any() else None,
            [estimates.inertial.get(estimates.names[row]) for row in rows],
        )
        for robot, stamp, data in zip(robots.values(), estimates.stamps[rows].tolist(), messages):
            robot.pose = data
            if robot.odometry.stamps.admit(stamp):
                robot.odometry.publisher.publish(data)

    def _publish_fixes(
        self, robots: dict[int, _Robot], estimates: Estimates, plane: TangentPlane
    ) -> None:
        fixes = plane.to_fixes(estimates.poses[list(robots), :3]).tolist()
        for (row, robot), fix in zip(robots.items(), fixes):
            covariance = estimates.covariances[row]
            robot.fix.publisher.publish(robot.messages.fix(estimates.stamps[row], fix, covariance))

    def _create_publishers(self, estimates: Estimates) -> None:
        """Make publishers for robots that have just appeared, so that readers can find them."""
        names = [name for name in estimates.names if name not in self._robots]
        # A central node is ready for any robot whose own node may end.
        names = list(filter(self._serves, names)) if self._is_on_board else names
        room = MOST_ROBOTS - len(self._robots)
        if len(names) > room:
            self._node.get_logger().warning(_NO_ROOM, once=True)
        for name in names[: min(room, _MOST_AT_ONCE)]:
            if (identity := self._identity(name)) is None:
                continue
            odometry = Output.on(self._node, Odometry, identity.odometry_topic, _DEPTH)
            fix = Output.on(self._node, NavSatFix, identity.fix_topic, _DEPTH)
            messages = RobotMessages(identity.frames[0], identity.frames[2])
            self._robots[name] = _Robot(name, identity, messages, odometry, fix)
            if identity.tf_topic:
                self.tf.add(name, identity.frames, identity.tf_topic)

    def _identity(self, name: str) -> _Identity | None:
        """None for a robot that is not in the fleet file."""
        roster, settings = self._fleet.roster, self._settings
        if (slot := roster.slots.find(name)) < 0:
            return None
        number = int(roster.ids[slot])
        topics = settings.odometry, settings.fix, "/{robot}/tf"
        odometry, fix, tf = (patterns.fill(one, {"robot": name, "id": number}) for one in topics)
        has_tf = self.tf.map_to_odom.wanted[slot]
        return _Identity(settings.frames(name, number), odometry, fix, tf if has_tf else None)

    def _remove(self, robot: _Robot) -> None:
        self.tf.remove(robot.name)
        robot.odometry.close(self._node)
        robot.fix.close(self._node)


def _compose(frame: Floats, pose: tuple[float, ...]) -> list[float]:
    """`pose`, given in `frame`, in that frame's parent. Both are (x, y, z, yaw)."""
    x, y, z, yaw = frame.tolist()
    cos, sin = math.cos(yaw), math.sin(yaw)
    forward, left, up, turn = pose
    return [x + cos * forward - sin * left, y + sin * forward + cos * left, z + up, yaw + turn]
