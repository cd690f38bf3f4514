"""What each robot gets back: its pose in the map, a GPS fix, and its transforms on TF."""

import math
from collections.abc import Callable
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
from lbekf_ros.fleet.transforms import MapToOdom, Transforms
from lbekf_ros.messages.cdr import (
    rewrite_odometry,
    transform_frames,
    write_odometry,
    write_transform,
)
from lbekf_ros.messages.per_robot import MOST_ROBOTS, with_unknown_height
from lbekf_ros.messages.robot_messages import RobotMessages
from lbekf_ros.messages.rotations import quaternion_of, quaternions_of
from lbekf_ros.nodes.common.runtime import one_line
from lbekf_ros.nodes.common.stamps import Stamps
from lbekf_ros.nodes.common.tf import TF_DEPTH, TFMessage
from lbekf_ros.nodes.localization.extrapolation import Extrapolation
from lbekf_ros.nodes.localization.on_board_tf import OnBoardTransform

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
    identity: tuple[object, ...]  # what its publishers were made from
    messages: RobotMessages
    odometry: _Output
    fix: _Output
    tf: _Output
    row: int = -1  # in the newest estimates, if its odometry can be carried into the map
    extrapolation: Extrapolation | None = None  # while its IMU carries it
    pose: bytes = b""  # that step's message, if it is located and anything reads its poses
    odom_tf: Stamps | None = None  # of `odom` to `base_link`, if it may have transforms
    on_board: OnBoardTransform | None = None  # if this node runs on it, and it may have them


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
        self.map_to_odom = MapToOdom(fleet, is_on_board)
        settings, log = self._settings, node.get_logger()
        self._tf = settings.tf
        if self._tf == "namespaced" and settings.odom_frame == settings.map_frame:
            raise LbekfError("outputs: odom_frame and map_frame must differ")
        if self._tf != "none" and TFMessage is None:
            self._tf = "none"
            log.warning(_NO_TF_PACKAGE)
        if self._tf != "none" and not is_on_board and settings.tf_tolerance_s < 1 / fleet.rate_hz:
            log.warning("tf_tolerance_s is shorter than a step, so TF lookups will have to wait")
        shared = node.create_publisher(TFMessage, "/tf", TF_DEPTH) if self._tf == "shared" else None
        self._shared_tf = _Output(shared)
        log.info(f"publishing {settings.odometry} and {settings.fix}; TF: {self._tf}")

    def read_fleet(self, fleet: Fleet) -> None:
        """Go on with another fleet file, whose topics and frames are named as before."""
        earlier, self._fleet, self._settings = self.map_to_odom, fleet, fleet.outputs
        self.map_to_odom = MapToOdom(fleet, self._is_on_board)
        self._estimates, self._served = None, {}
        self.map_to_odom.take_over(earlier)
        for name in [n for n, robot in self._robots.items() if robot.identity != self._identity(n)]:
            self._remove(self._robots.pop(name))

    def close(self) -> None:
        """Stop publishing."""
        while self._robots:
            self._remove(self._robots.popitem()[1])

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
        reasons = self.map_to_odom.missing(self._estimates) | dict.fromkeys(unserved, _NO_ROOM)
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
        if not is_active:
            self.map_to_odom.update(estimates)
            return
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
        if self._tf != "none":
            self._publish_transforms(estimates)
        self._start_extrapolations(estimates)
        if plane is not None and fixes:
            self._publish_fixes(fixes, estimates, plane)

    def _as_published(self, estimates: Estimates) -> Estimates:
        """With stamps on the robots' own clocks, and a planar fleet's height marked as unknown."""
        if self._planar:
            estimates = with_unknown_height(estimates)
        return replace(estimates, stamps=estimates.stamps + estimates.clock_offsets)

    def _start_extrapolations(self, estimates: Estimates) -> None:
        """Nothing else tells where an inertial robot is in its odom frame, so publish that too."""
        if not estimates.inertial:
            return
        for row in np.flatnonzero(estimates.has_odometry).tolist():
            name = estimates.names[row]
            if name in estimates.inertial and (robot := self._served.get(name)):
                robot.extrapolation = Extrapolation(self._fleet, estimates, row)
                self._send_odom(robot, robot.extrapolation)

    def _send_odom(self, robot: _Robot, now: Extrapolation) -> None:
        output = self._shared_tf if self._tf == "shared" else robot.tf
        if robot.odom_tf and output.subscribers and robot.odom_tf.admit(now.stamp):
            data = write_transform(robot.messages.odom_frames, now.stamp, now.in_odom())
            output.publisher.publish(data)

    def publish_between_steps(self, readings: Readings, arrival: float) -> None:
        """Answer one robot's odometry pose, or one sample of its IMU. A table waits for a step."""
        robot = self._served.get(readings.agent) if isinstance(readings.agent, str) else None
        if robot is None or self._estimates is None:
            return
        if robot.on_board and readings.kind in ("odometry", "imu"):
            self._send_on_board(robot.on_board, self._estimates, readings, arrival)
        if not self._settings.at_odometry_rate:
            return
        if robot.extrapolation is not None:
            # On a busy machine, answering a backlog of samples would keep the step waiting.
            is_overdue = arrival > self._estimates.time + _OVERDUE_PERIODS / self._fleet.rate_hz
            if readings.kind == "imu" and not is_overdue:
                self._follow_imu(robot, robot.extrapolation, readings, arrival)
        elif readings.kind == "odometry" and robot.row >= 0:
            self._follow_odometry(robot, self._estimates, readings, arrival)

    def _send_on_board(
        self, transform: OnBoardTransform, estimates: Estimates, motion: Readings, arrival: float
    ) -> None:
        if isinstance(motion.stamp, float) and motion.agent in estimates.names:
            now = arrival + estimates.clock_offsets[estimates.names.index(motion.agent)]
            if abs(motion.stamp - now) < self._fleet.timing.window_s:
                transform.send(motion.stamp + self._settings.tf_robot_tolerance_s)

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
        if self._is_on_board:
            self._renew_on_board(estimates, found)
            return
        if self._tf == "shared" and not shared:
            return
        # Dated ahead, so that a lookup at a stamp before the next step needs no extrapolation.
        stamps = _newest(estimates)[found.rows] + self._settings.tf_tolerance_s
        quaternions = quaternions_of(found.map_from_odom[:, 3])
        batch = []
        for row, stamp, pose, quaternion in zip(
            found.rows.tolist(), stamps.tolist(), found.map_from_odom.tolist(), quaternions.tolist()
        ):
            if (robot := self._served.get(estimates.names[row])) is None:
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

    def _renew_on_board(self, estimates: Estimates, found: Transforms) -> None:
        """Odometry carries the new transform out. The step does so only if none has come lately."""
        rows = {estimates.names[row]: k for k, row in enumerate(found.rows.tolist())}
        for name, robot in self._served.items():
            if robot.on_board is None:
                continue
            if (k := rows.get(name)) is None:
                robot.on_board.set(None)
                continue
            *place, yaw = found.map_from_odom[k].tolist()
            robot.on_board.set([*place, *quaternion_of(yaw)])
            if robot.on_board.is_idle:
                stamp = float(_newest(estimates)[found.rows[k]])
                robot.on_board.send(stamp + self._settings.tf_robot_tolerance_s)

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
        names = [name for name in estimates.names if name not in self._robots]
        # A central node is ready for any robot whose own node may end.
        names = list(filter(self._serves, names)) if self._is_on_board else names
        room = MOST_ROBOTS - len(self._robots)
        if len(names) > room:
            self._node.get_logger().warning(_NO_ROOM, once=True)
        for name in names[: min(room, _MOST_AT_ONCE)]:
            has_tf, frames, odometry, fix, own_tf = identity = self._identity(name)
            tf = _Output(None)
            if has_tf and self._tf == "namespaced":
                tf = self._output(TFMessage, own_tf, TF_DEPTH)
            robot = self._robots[name] = _Robot(
                identity,
                RobotMessages(*frames),
                self._output(Odometry, odometry, _DEPTH),
                self._output(NavSatFix, fix, _DEPTH),
                tf,
                odom_tf=Stamps() if has_tf else None,
            )
            publisher = tf.publisher or self._shared_tf.publisher
            if self._is_on_board and has_tf and publisher:
                is_real = not self._node.get_clock().ros_time_is_active
                robot.on_board = OnBoardTransform(publisher, transform_frames(*frames[:2]), is_real)

    def _identity(self, name: str) -> tuple[Any, ...]:
        """Whether a robot may have transforms, its frames and its topics; empty if it is gone."""
        roster, settings = self._fleet.roster, self._settings
        if (slot := roster.slots.find(name)) < 0:
            return ()
        number = int(roster.ids[slot])
        names = settings.odometry, settings.fix, "/{robot}/tf"
        topics = [patterns.fill(each, {"robot": name, "id": number}) for each in names]
        return bool(self.map_to_odom.wanted[slot]), settings.frames(name, number), *topics

    def _remove(self, robot: _Robot) -> None:
        if robot.on_board:
            robot.on_board.close()
        for output in (robot.odometry, robot.fix, robot.tf):
            if output.publisher is not None:
                self._node.destroy_publisher(output.publisher)

    def _output(self, message_type: Any, topic: str, depth: int) -> _Output:
        try:
            return _Output(self._node.create_publisher(message_type, topic, depth))
        except Exception as error:  # A name that ROS refuses, or a topic of another type.
            text = f"cannot publish {topic!r}, and perhaps others: {one_line(error)}"
            self._node.get_logger().warning(text, once=True)
            return _Output(None)


def _newest(estimates: Estimates) -> Floats:
    """By robot, the present on its own clock."""
    return np.maximum(estimates.stamps, estimates.time + estimates.clock_offsets)


def _compose(frame: Floats, pose: tuple[float, ...]) -> list[float]:
    """`pose`, given in `frame`, in that frame's parent. Both are (x, y, z, yaw)."""
    x, y, z, yaw = frame.tolist()
    cos, sin = math.cos(yaw), math.sin(yaw)
    forward, left, up, turn = pose
    return [x + cos * forward - sin * left, y + sin * forward + cos * left, z + up, yaw + turn]
