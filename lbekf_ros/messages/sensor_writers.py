"""Readings as the standard messages that a robot's drivers would send.

A writer belongs to one robot and refills one message, which costs far less than building it. So
each message must be published before the next is written.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus, Range

from lbekf_ros.arrays import wrap
from lbekf_ros.fleet.file.sensors_section import OdometryNoise
from lbekf_ros.messages.cdr import UNESTIMATED_VARIANCE
from lbekf_ros.messages.outgoing import time_message

# One reading: its columns, and `quaternion`, the orientation that its yaw stands for.
Row = Mapping[str, Any]

_USUAL_GAP_S = 0.1
_LONGEST_GAP_S = 1.0  # poses further apart than this say nothing about the present twist


class Writer(ABC):
    """Writes one robot's readings of one kind. `frames` are its map, odom and base frames.

    An axis that the reading lacks gets a large variance, since consumers take zero for exact.
    """

    message_type: Any

    def __init__(self, frames: tuple[str, str, str], noise: OdometryNoise) -> None:
        self._message, self._noise = self.message_type(), noise
        self._message.header.frame_id = frames[2]

    def write(self, stamp: float, row: Row) -> Any:
        """The message for one reading. A stamp of NaN becomes zero, which also means unknown."""
        self._message.header.stamp = time_message(stamp if math.isfinite(stamp) else 0.0)
        self._fill(self._message, stamp, row)
        return self._message

    @abstractmethod
    def _fill(self, message: Any, stamp: float, row: Row) -> None: ...


class OdometryWriter(Writer):
    """The pose in the odom frame, with the twist that led there from the last; or a twist alone."""

    message_type = Odometry

    def __init__(self, frames: tuple[str, str, str], noise: OdometryNoise) -> None:
        super().__init__(frames, noise)
        self._message.header.frame_id, self._message.child_frame_id = frames[1:]
        self._last = (math.nan,) * 5
        self._message.pose.covariance[::7] = UNESTIMATED_VARIANCE  # It drifts without bound.

    def _fill(self, message: Any, stamp: float, row: Row) -> None:
        roll, pitch = row.get("roll", 0.0), row.get("pitch", 0.0)
        if "x" in row:
            _set_pose(message.pose.pose, row)
            row = self._twist(stamp, row)
        _set_twist(message.twist.twist, row)
        if (roll or pitch) and math.isfinite(roll + pitch):
            for vector in (message.twist.twist.linear, message.twist.twist.angular):
                _untilt(vector, roll, pitch)
        variances = [UNESTIMATED_VARIANCE] * 6
        if "vx" in row:
            # A step's variance grows as q dt, so that of the mean velocity over it is q / dt.
            noise, dt = self._noise, row.get("dt", _USUAL_GAP_S)
            speed = math.hypot(row["vx"], row.get("vy", 0.0))
            rate = abs(row.get("yaw_rate", 0.0))
            linear = noise.sigma_m_per_root_s**2 + noise.sigma_m_per_root_m**2 * speed
            angular = noise.sigma_rad_per_root_s**2 + noise.sigma_rad_per_root_rad**2 * rate
            variances[:3] = [linear / dt] * 3
            variances[5] = angular / dt
        message.twist.covariance[::7] = variances

    def _twist(self, stamp: float, row: Row) -> Row:
        now = (stamp, row["x"], row["y"], row.get("z", 0.0), row.get("yaw", 0.0))
        dt, dx, dy, dz, turn = (new - old for new, old in zip(now, self._last))
        self._last = now
        if not (0 < dt <= _LONGEST_GAP_S and math.isfinite(turn)):
            return {}
        turn = float(wrap(turn))
        midway_yaw = now[4] - turn / 2
        cos, sin = math.cos(midway_yaw), math.sin(midway_yaw)
        forward, left = cos * dx + sin * dy, cos * dy - sin * dx
        return {"vx": forward / dt, "vy": left / dt, "vz": dz / dt, "yaw_rate": turn / dt, "dt": dt}


class TwistWriter(Writer):
    """A twist in the body frame."""

    message_type = TwistStamped

    def _fill(self, message: Any, stamp: float, row: Row) -> None:
        _set_twist(message.twist, row)


class PoseWriter(Writer):
    """A pose in the map."""

    message_type = PoseStamped

    def __init__(self, frames: tuple[str, str, str], noise: OdometryNoise) -> None:
        super().__init__(frames, noise)
        self._message.header.frame_id = frames[0]

    def _fill(self, message: Any, stamp: float, row: Row) -> None:
        _set_pose(message.pose, row)


class UncertainPoseWriter(PoseWriter):
    """A pose in the map, with its variances."""

    message_type = PoseWithCovarianceStamped

    def _fill(self, message: Any, stamp: float, row: Row) -> None:
        _set_pose(message.pose.pose, row)
        for axis, name in enumerate(("x", "y", "z", "roll", "pitch", "yaw")):
            message.pose.covariance[7 * axis] = _variance(row, name)


class FixWriter(Writer):
    """A GPS fix."""

    message_type = NavSatFix

    def _fill(self, message: Any, stamp: float, row: Row) -> None:
        message.status.status = NavSatStatus.STATUS_FIX  # The default is "unknown" since Jazzy.
        message.status.service = NavSatStatus.SERVICE_GPS
        message.latitude, message.longitude = row["latitude"], row["longitude"]
        message.altitude = row.get("altitude", math.nan)
        for axis, name in enumerate(("longitude", "latitude", "altitude")):  # east, north, up
            message.position_covariance[4 * axis] = _variance(row, name)
        message.position_covariance_type = (
            NavSatFix.COVARIANCE_TYPE_DIAGONAL_KNOWN
            if message.position_covariance[0] > 0
            else NavSatFix.COVARIANCE_TYPE_UNKNOWN
        )


class ImuWriter(Writer):
    """Either a specific force and rates, or an orientation. The other is marked as absent."""

    message_type = Imu

    def _fill(self, message: Any, stamp: float, row: Row) -> None:
        if "ax" in row:
            force, rates = message.linear_acceleration, message.angular_velocity
            force.x, force.y, force.z = row["ax"], row["ay"], row["az"]
            rates.x, rates.y, rates.z = row["wx"], row["wy"], row["wz"]
            message.orientation_covariance[0] = -1.0
            return
        _set_orientation(message.orientation, row)
        variance = _variance(row, "yaw")
        tilt_variance = UNESTIMATED_VARIANCE if variance > 0 else 0.0  # All zero means unknown.
        message.orientation_covariance[::4] = [tilt_variance, tilt_variance, variance]
        message.angular_velocity_covariance[0] = message.linear_acceleration_covariance[0] = -1.0


class RangefinderWriter(Writer):
    """A height, from a rangefinder that states no limits."""

    message_type = Range

    def _fill(self, message: Any, stamp: float, row: Row) -> None:
        message.range = row["height"]


# By message type: the writer, and the kinds of reading that it can hold.
WRITERS: dict[str, tuple[type[Writer], tuple[str, ...]]] = {
    "nav_msgs/msg/Odometry": (OdometryWriter, ("odometry", "twist")),
    "geometry_msgs/msg/TwistStamped": (TwistWriter, ("twist",)),
    "geometry_msgs/msg/PoseStamped": (PoseWriter, ("position", "pose", "start", "place", "truth")),
    "geometry_msgs/msg/PoseWithCovarianceStamped": (
        UncertainPoseWriter,
        ("position", "pose", "start", "place", "truth"),
    ),
    "sensor_msgs/msg/NavSatFix": (FixWriter, ("gps",)),
    "sensor_msgs/msg/Imu": (ImuWriter, ("heading", "imu")),
    "sensor_msgs/msg/Range": (RangefinderWriter, ("height",)),
}


def _set_pose(pose: Any, row: Row) -> None:
    point = pose.position
    point.x, point.y, point.z = row["x"], row["y"], row.get("z", 0.0)
    _set_orientation(pose.orientation, row)


def _set_orientation(orientation: Any, row: Row) -> None:
    orientation.x, orientation.y, orientation.z, orientation.w = row["quaternion"]


def _set_twist(twist: Any, row: Row) -> None:
    linear = twist.linear
    linear.x, linear.y, linear.z = row.get("vx", 0.0), row.get("vy", 0.0), row.get("vz", 0.0)
    twist.angular.x, twist.angular.y, twist.angular.z = 0.0, 0.0, row.get("yaw_rate", 0.0)


def _untilt(vector: Any, roll: float, pitch: float) -> None:
    """Turn a vector from the level frame into that of the tilted body, in place."""
    cos, sin = math.cos(pitch), math.sin(pitch)
    vector.x, up = cos * vector.x - sin * vector.z, sin * vector.x + cos * vector.z
    cos, sin = math.cos(roll), math.sin(roll)
    vector.y, vector.z = cos * vector.y + sin * up, cos * up - sin * vector.y


def _variance(row: Row, name: str) -> float:
    """Zero where the reading has a value but no variance, as ROS has it."""
    variance: float = row.get(f"variance_{name}", row.get("variance", 0.0))
    if variance > 0:
        return variance
    return 0.0 if name in row else UNESTIMATED_VARIANCE
