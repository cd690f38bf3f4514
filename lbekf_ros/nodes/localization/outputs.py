"""What each robot gets back: its pose in the map, a GPS fix, and `map` to `odom` on TF."""

import math
from dataclasses import dataclass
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
from lbekf_ros.fleet.readings import Readings
from lbekf_ros.fleet.reports import Estimates
from lbekf_ros.messages.cdr import write_odometry
from lbekf_ros.messages.robots import RobotMessages
from lbekf_ros.messages.rotations import quaternions_of

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

MOST_ROBOTS = 1000  # DDS discovery grows with the number of topics.
_MOST_AT_ONCE = 25  # robots whose publishers are made in one step
_DEPTH, _TF_DEPTH = 10, 100


@dataclass
class _Robot:
    """One robot's messages and publishers. Those that it does not have are None."""

    messages: RobotMessages
    odometry: Any
    fix: Any
    tf: Any
    row: int = -1  # in the newest estimates, if its odometry can be carried into the map
    followed: float = -math.inf  # the stamp of the newest odometry that was


class RobotOutputs:
    """Publishes for located robots only, and does no work for topics that nobody reads."""

    def __init__(self, node: Node, fleet: Fleet) -> None:
        self._node, self._fleet, self._settings = node, fleet, fleet.outputs
        self._planar = MODELS[fleet.model].dimension == 2
        self._robots: dict[str, _Robot] = {}
        self._estimates: Estimates | None = None
        settings, log = self._settings, node.get_logger()
        self._tf = settings.tf
        if self._tf == "namespaced" and settings.odom_frame == settings.map_frame:
            raise LbekfError("outputs: odom_frame and map_frame must differ")
        if self._tf != "none" and TFMessage is None:
            self._tf = "none"
            log.warning("tf2_msgs is not installed, so no transforms are published")
        if self._tf != "none" and settings.tf_tolerance_s < 1 / fleet.rate_hz:
            log.warning("tf_tolerance_s is shorter than a step, so TF lookups will have to wait")
        self._shared_tf = None
        if self._tf == "shared":
            self._shared_tf = node.create_publisher(TFMessage, "/tf", _TF_DEPTH)
        log.info(f"publishing {settings.odometry} and {settings.fix}; TF: {self._tf}")

    def publish(self, estimates: Estimates, plane: TangentPlane | None) -> None:
        """After a step."""
        restarted = self._estimates is not None and estimates.time < self._estimates.time
        self._estimates = estimates
        plane = None if estimates.own_frame else plane  # such a frame is nowhere on Earth
        self._admit(estimates)
        for robot in self._robots.values():
            robot.row = -1
            if restarted:
                robot.followed = -math.inf
        poses, fixes, transforms = {}, {}, {}
        tf_heard = _heard(self._shared_tf)
        for row in np.flatnonzero(estimates.located).tolist():
            if (found := self._robots.get(estimates.names[row])) is None:
                continue
            if estimates.has_odom[row]:
                found.row = row
                if tf_heard or _heard(found.tf):
                    transforms[row] = found
            if (found.row < 0 or found.followed < estimates.stamps[row]) and _heard(found.odometry):
                poses[row] = found
            if plane is not None and _heard(found.fix):
                fixes[row] = found
        self._publish_poses(poses, estimates)
        self._publish_transforms(transforms, estimates)
        if plane is not None and fixes:
            self._publish_fixes(fixes, estimates, plane)

    def follow(self, odometry: Readings, arrival: float) -> None:
        """Between steps: carry one robot's new odometry into the map, if it can be believed."""
        estimates = self._estimates
        robot = self._robots.get(odometry.agent) if isinstance(odometry.agent, str) else None
        if estimates is None or robot is None or robot.row < 0 or not _heard(robot.odometry):
            return
        numbers: list[Any] = [odometry.stamp]
        numbers += [odometry.values.get(name, 0.0) for name in ("x", "y", "z", "yaw")]
        if not all(isinstance(number, float) for number in numbers):
            return  # A table, which the next step answers.
        stamp, x, y, z, yaw = numbers
        stamp = stamp if stamp > 0 else arrival
        row, limits = robot.row, self._fleet.sensors.odometry
        elapsed = stamp - estimates.stamps[row]
        in_time = robot.followed < stamp < arrival + self._fleet.timing.clock_tolerance_s
        pose = _compose(estimates.map_from_odom[row], (x, y, 0.0 if self._planar else z, yaw))
        # A NaN fails these tests, as does a jump, which the next step will absorb.
        before = estimates.poses[row]
        smooth = math.dist(pose[:3], before[:3]) <= limits.max_speed_m_s * elapsed
        smooth &= abs(float(wrap(pose[3] - before[3]))) <= limits.max_turn_rad_s * elapsed
        if in_time and smooth:
            robot.followed = stamp
            tilt = np.array([[odometry.values.get(name, 0.0) for name in ("roll", "pitch")]], float)
            rest = estimates.covariances[[row]], estimates.twists[[row]], np.nan_to_num(tilt)
            (data,) = write_odometry(
                [robot.messages.frames], np.array([stamp]), np.array([pose]), *rest
            )
            robot.odometry.publish(data)

    def _publish_poses(self, robots: dict[int, _Robot], estimates: Estimates) -> None:
        frames = [robot.messages.frames for robot in robots.values()]
        columns = estimates.stamps, estimates.poses, estimates.covariances, estimates.twists
        tilts = estimates.tilts[list(robots)] if estimates.tilts.any() else None
        stamps, poses, covariances, twists = (column[list(robots)] for column in columns)
        messages = write_odometry(frames, stamps, poses, covariances, twists, tilts)
        for robot, data in zip(robots.values(), messages):
            robot.odometry.publish(data)

    def _publish_fixes(
        self, robots: dict[int, _Robot], estimates: Estimates, plane: TangentPlane
    ) -> None:
        fixes = plane.to_fixes(estimates.poses[list(robots), :3]).tolist()
        for (row, robot), fix in zip(robots.items(), fixes):
            covariance = estimates.covariances[row]
            robot.fix.publish(robot.messages.fix(estimates.stamps[row], fix, covariance))

    def _publish_transforms(self, robots: dict[int, _Robot], estimates: Estimates) -> None:
        offsets = estimates.map_from_odom[list(robots)]
        # Dated ahead, so that a lookup at a stamp before the next step needs no extrapolation.
        stamps = np.maximum(estimates.stamps[list(robots)], estimates.time)
        stamps += self._settings.tf_tolerance_s
        rows = zip(stamps.tolist(), offsets.tolist(), quaternions_of(offsets[:, 3]).tolist())
        transforms = [robot.messages.transform(*row) for robot, row in zip(robots.values(), rows)]
        if self._shared_tf is None:
            for robot, transform in zip(robots.values(), transforms):
                robot.tf.publish(TFMessage(transforms=[transform]))
        elif transforms:
            self._shared_tf.publish(TFMessage(transforms=transforms))

    def _admit(self, estimates: Estimates) -> None:
        """Make publishers for robots that have just appeared, so that readers can find them."""
        rows = [row for row, name in enumerate(estimates.names) if name not in self._robots]
        room = MOST_ROBOTS - len(self._robots)
        if len(rows) > room:
            text = f"only {MOST_ROBOTS} robots get topics of their own; read fleet/estimates"
            self._node.get_logger().warning(text, once=True)
        for row in rows[: min(room, _MOST_AT_ONCE)]:
            values = {"robot": estimates.names[row], "id": estimates.ids[row]}
            settings = self._settings
            frames = settings.frames(estimates.names[row], int(estimates.ids[row]))
            own_tf = self._tf == "namespaced"
            self._robots[estimates.names[row]] = _Robot(
                RobotMessages(*frames, self._planar),
                self._publisher(Odometry, settings.odometry, values, _DEPTH),
                self._publisher(NavSatFix, settings.fix, values, _DEPTH),
                self._publisher(TFMessage, "/{robot}/tf", values, _TF_DEPTH) if own_tf else None,
            )

    def _publisher(
        self, message_type: Any, pattern: str, values: dict[str, Any], depth: int
    ) -> Any:
        topic = patterns.fill(pattern, values)
        try:
            return self._node.create_publisher(message_type, topic, depth)
        except Exception as error:  # A name that ROS refuses, or a topic of another type.
            text = f"cannot publish {topic!r}, and perhaps others: {' '.join(str(error).split())}"
            self._node.get_logger().warning(text, once=True)
            return None


def _heard(publisher: Any) -> bool:
    return publisher is not None and publisher.get_subscription_count() > 0


def _compose(frame: Floats, pose: tuple[float, ...]) -> list[float]:
    """`pose`, given in `frame`, in that frame's parent. Both are (x, y, z, yaw)."""
    x, y, z, yaw = frame.tolist()
    cos, sin = math.cos(yaw), math.sin(yaw)
    forward, left, up, turn = pose
    return [x + cos * forward - sin * left, y + sin * forward + cos * left, z + up, yaw + turn]
