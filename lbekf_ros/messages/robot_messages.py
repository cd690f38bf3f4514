"""One robot's estimate as standard messages. This needs the message packages, but not rclpy."""

from collections.abc import Sequence

from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import NavSatFix, NavSatStatus

from lbekf_ros.arrays import Floats
from lbekf_ros.messages.cdr import odometry_frames
from lbekf_ros.messages.outgoing import time_message


class RobotMessages:
    """Fills and returns the same messages again and again: making one costs far more.

    Poses are (x, y, z, yaw), with covariances (4, 4). `frames` is for `write_odometry`.
    """

    def __init__(self, map_frame: str, base_frame: str) -> None:
        self.frames = odometry_frames(map_frame, base_frame)
        self._fix = NavSatFix(position_covariance_type=NavSatFix.COVARIANCE_TYPE_KNOWN)
        self._fix.header.frame_id = base_frame
        self._fix.status.status = NavSatStatus.STATUS_FIX

    def fix(self, stamp: float, fix: Sequence[float], covariance: Floats) -> NavSatFix:
        """The robot's latitude, longitude and altitude."""
        message = self._fix
        message.header.stamp = time_message(stamp)
        message.latitude, message.longitude, message.altitude = fix
        message.position_covariance[:] = covariance[:3, :3].ravel()
        return message


class TransformWriter:
    """Fills one message again and again, with the pose of the frame `child` in `parent`."""

    def __init__(self, parent: str, child: str) -> None:
        self._transform = TransformStamped(child_frame_id=child)
        self._transform.header.frame_id = parent

    def write(
        self, stamp: float, pose: Sequence[float], quaternion: Sequence[float]
    ) -> TransformStamped:
        """Of `pose`, only x, y and z are used."""
        message = self._transform
        message.header.stamp = time_message(stamp)
        point, rotation = message.transform.translation, message.transform.rotation
        point.x, point.y, point.z = pose[:3]
        rotation.x, rotation.y, rotation.z, rotation.w = quaternion
        return message
