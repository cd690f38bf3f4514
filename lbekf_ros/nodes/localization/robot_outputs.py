"""What each robot gets back: its pose in the map, a GPS fix, and its transforms on TF."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix

from lbekf_ros.arrays import Floats, wrap
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file import patterns
from lbekf_ros.fleet.geodesy import TangentPlane
from lbekf_ros.fleet.readings import COLUMNS, Readings
from lbekf_ros.fleet.reports import Estimates
from lbekf_ros.fleet.transforms import MapToOdom
from lbekf_ros.messages.cdr import (
    UNESTIMATED_VARIANCE,
    rewrite_odometry,
    write_odometry,
    write_transform,
)
from lbekf_ros.messages.robot_messages import RobotMessages
from lbekf_ros.messages.rotations import quaternions_of
from lbekf_ros.nodes.common.runtime import one_line
from lbekf_ros.nodes.common.stamps import Stamps
from lbekf_ros.nodes.common.tf import MOST_ROBOTS, TF_DEPTH, TFMessage
from lbekf_ros.nodes.localization.extrapolation import Extrapolation

_MOST_AT_ONCE = 25  # robots whose publishers are made in one step
_DEPTH = 10
_OVERDUE_PERIODS = 1.25  # since the last step
_TF_CACHE_S = 10.0  # how long tf2 keeps a transform
_NO_TF_PACKAGE = "tf2_msgs is not installed, so no transforms are published; install it with ROS 2"
_NO_ROOM = f"only {MOST_ROBOTS} robots get topics and TF of their own; read fleet/estimates"


@dataclass
class _Output:
    """One robot's messages on one topic. A topic that it does not have has no publisher."""

    publisher: Any
    stamps: Stamps = field(default_factory=Stamps)

    @property
    def subscribers(self) -> int:
        return 0 if self.publisher is None else int(self.publisher.get_subscription_count())

    def takes(self, stamp: float) -> bool:
        """Whether a message with this stamp is wanted."""
        return self.subscribers > 0 and self.stamps.admit(stamp)


@dataclass
class _Robot:
    messages: RobotMessages
    odometry: _Output
    fix: _Output
    tf: _Output
    row: int = -1  # in the newest estimates, if its odometry can be carried into the map
    extrapolation: Extrapolation | None = None  # while its IMU carries it
    pose: bytes = b""  # that step's message, if it is located and anything reads its poses
    odom_tf: Stamps | None = None  # of `odom` to `base_link`, if it may have transforms


class RobotOutputs:
    """Publishes poses for located robots only, and does no work for topics that nobody reads.

    Messages are stamped by the clock of the robot's odometry or IMU, which its other nodes use too.
    """

    def __init__(self, node: Node, fleet: Fleet) -> None:
        self._node, self._fleet, self._settings = node, fleet, fleet.outputs
        self._planar = MODELS[fleet.model].dimension == 2
        self._robots: dict[str, _Robot] = {}
        self._estimates: Estimates | None = None
        self.map_to_odom = MapToOdom(fleet)
        settings, log = self._settings, node.get_logger()
        self._tf = settings.tf
        if self._tf == "namespaced" and settings.odom_frame == settings.map_frame:
            raise LbekfError("outputs: odom_frame and map_frame must differ")
        if self._tf != "none" and TFMessage is None:
            self._tf = "none"
            log.warning(_NO_TF_PACKAGE)
        if self._tf != "none" and settings.tf_tolerance_s < 1 / fleet.rate_hz:
            log.warning("tf_tolerance_s is shorter than a step, so TF lookups will have to wait")
        shared = node.create_publisher(TFMessage, "/tf", TF_DEPTH) if self._tf == "shared" else None
        self._shared_tf = _Output(shared)
        log.info(f"publishing {settings.odometry} and {settings.fix}; TF: {self._tf}")

    def subscribers(self) -> int:
        """How many subscriptions DDS has connected to these outputs."""
        own = (one for r in self._robots.values() for one in (r.odometry, r.fix, r.tf))
        return self._shared_tf.subscribers + sum(output.subscribers for output in own)

    def without_tf(self) -> dict[str, str]:
        """By robot, why it has no transform, and what to do about it."""
        if self._settings.tf == "none" or self._estimates is None:
            return {}
        if self._tf == "none":
            return {"every robot": "tf2_msgs is missing; install it, or set outputs.tf to none"}
        full = len(self._robots) >= MOST_ROBOTS
        unserved = [name for name in self._estimates.names if full and name not in self._robots]
        return self.map_to_odom.missing(self._estimates) | dict.fromkeys(unserved, _NO_ROOM)

    def publish(
        self, estimates: Estimates, plane: TangentPlane | None, is_active: bool = True
    ) -> None:
        """Publish a step's estimates. An inactive node only makes publishers, to be discovered."""
        self._estimates = estimates = self._as_published(estimates)
        plane = None if estimates.own_frame else plane  # such a frame is nowhere on Earth
        self._create_publishers(estimates)
        for robot in self._robots.values():
            robot.row, robot.extrapolation, robot.pose = -1, None, b""
        if not is_active:
            self.map_to_odom.update(estimates)
            return
        poses, fixes, stamps = {}, {}, estimates.stamps.tolist()
        for row in np.flatnonzero(estimates.located).tolist():
            if (found := self._robots.get(estimates.names[row])) is None:
                continue
            found.row = row if estimates.has_odom[row] else -1
            if found.odometry.subscribers:
                poses[row] = found
            if plane is not None and found.fix.takes(stamps[row]):
                fixes[row] = found
        self._publish_poses(poses, estimates)
        if self._tf != "none":
            self._publish_transforms(estimates)
        self._start_extrapolations(estimates)
        if plane is not None and fixes:
            self._publish_fixes(fixes, estimates, plane)

    def _as_published(self, estimates: Estimates) -> Estimates:
        """With stamps on the robots' own clocks, and a planar fleet's height marked as unknown."""
        covariances, variances = estimates.covariances.copy(), estimates.twist_variances.copy()
        if self._planar:
            covariances[:, 2, 2] = variances[:, 2] = UNESTIMATED_VARIANCE
        stamps = estimates.stamps + estimates.clock_offsets
        return replace(estimates, stamps=stamps, covariances=covariances, twist_variances=variances)

    def _start_extrapolations(self, estimates: Estimates) -> None:
        """Nothing else tells where an inertial robot is in its odom frame, so publish that too."""
        if not estimates.inertial:
            return
        for row in np.flatnonzero(estimates.has_odometry).tolist():
            name = estimates.names[row]
            if name in estimates.inertial and (robot := self._robots.get(name)):
                robot.extrapolation = Extrapolation(self._fleet, estimates, row)
                self._send_odom(robot, robot.extrapolation)

    def _send_odom(self, robot: _Robot, now: Extrapolation) -> None:
        output = self._shared_tf if self._tf == "shared" else robot.tf
        if robot.odom_tf and output.subscribers and robot.odom_tf.admit(now.stamp):
            data = write_transform(robot.messages.odom_frames, now.stamp, now.in_odom())
            output.publisher.publish(data)

    def publish_between_steps(self, readings: Readings, arrival: float) -> None:
        """Answer one robot's odometry pose, or one sample of its IMU. A table waits for a step."""
        robot = self._robots.get(readings.agent) if isinstance(readings.agent, str) else None
        if robot is None or self._estimates is None:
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
        self._send_odom(robot, now)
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

    def _publish_transforms(self, estimates: Estimates) -> None:
        found, shared = self.map_to_odom.update(estimates), self._shared_tf.subscribers
        if self._tf == "shared" and not shared:
            return
        # Dated ahead, so that a lookup at a stamp before the next step needs no extrapolation.
        stamps = np.maximum(estimates.stamps, estimates.time + estimates.clock_offsets)[found.rows]
        stamps += self._settings.tf_tolerance_s
        quaternions = quaternions_of(found.map_from_odom[:, 3])
        batch = []
        for row, stamp, pose, quaternion in zip(
            found.rows.tolist(), stamps.tolist(), found.map_from_odom.tolist(), quaternions.tolist()
        ):
            if (robot := self._robots.get(estimates.names[row])) is None:
                continue
            if _TF_CACHE_S < abs(stamp - robot.tf.stamps.last) < math.inf:
                # After such a gap a listener's cache has nothing to interpolate from, so it could
                # not look up the present for a while. Send a backdated transform first.
                backdated = stamp - self._settings.tf_tolerance_s - 1 / self._fleet.rate_hz
                self._send(robot, backdated, pose, quaternion)
            if not shared:
                self._send(robot, stamp, pose, quaternion)
            elif robot.tf.stamps.admit(stamp):
                batch.append(robot.messages.transform.write(stamp, pose, quaternion))
        if batch:
            self._shared_tf.publisher.publish(TFMessage(transforms=batch))

    def _send(
        self, robot: _Robot, stamp: float, pose: list[float], quaternion: list[float]
    ) -> None:
        """One transform in a message of its own."""
        output = self._shared_tf if self._tf == "shared" else robot.tf
        if output.subscribers and robot.tf.stamps.admit(stamp):
            transform = robot.messages.transform.write(stamp, pose, quaternion)
            output.publisher.publish(TFMessage(transforms=[transform]))

    def _create_publishers(self, estimates: Estimates) -> None:
        """Make publishers for robots that have just appeared, so that readers can find them."""
        rows = [row for row, name in enumerate(estimates.names) if name not in self._robots]
        room = MOST_ROBOTS - len(self._robots)
        if len(rows) > room:
            self._node.get_logger().warning(_NO_ROOM, once=True)
        for row in rows[: min(room, _MOST_AT_ONCE)]:
            values = {"robot": estimates.names[row], "id": estimates.ids[row]}
            settings, tf = self._settings, _Output(None)
            has_tf = self.map_to_odom.wanted[self._fleet.roster.slot(estimates.names[row])]
            if has_tf and self._tf == "namespaced":
                tf = self._output(TFMessage, "/{robot}/tf", values, TF_DEPTH)
            self._robots[estimates.names[row]] = _Robot(
                RobotMessages(*settings.frames(estimates.names[row], int(estimates.ids[row]))),
                self._output(Odometry, settings.odometry, values, _DEPTH),
                self._output(NavSatFix, settings.fix, values, _DEPTH),
                tf,
                odom_tf=Stamps() if has_tf else None,
            )

    def _output(
        self, message_type: Any, pattern: str, values: dict[str, Any], depth: int
    ) -> _Output:
        topic = patterns.fill(pattern, values)
        try:
            return _Output(self._node.create_publisher(message_type, topic, depth))
        except Exception as error:  # A name that ROS refuses, or a topic of another type.
            text = f"cannot publish {topic!r}, and perhaps others: {one_line(error)}"
            self._node.get_logger().warning(text, once=True)
            return _Output(None)


def _compose(frame: Floats, pose: tuple[float, ...]) -> list[float]:
    """`pose`, given in `frame`, in that frame's parent. Both are (x, y, z, yaw)."""
    x, y, z, yaw = frame.tolist()
    cos, sin = math.cos(yaw), math.sin(yaw)
    forward, left, up, turn = pose
    return [x + cos * forward - sin * left, y + sin * forward + cos * left, z + up, yaw + turn]
