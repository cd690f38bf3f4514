"""The commonest messages, straight from and to their bytes.

rclpy takes many times as long to convert a message, and a fleet sends thousands a second.
"""

import math
import struct
from collections.abc import Sequence
from types import SimpleNamespace as Fields

import numpy as np
from scipy.spatial.transform import Rotation

from lbekf_ros.arrays import Floats
from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.reports import Inertial
from lbekf_ros.messages.rotations import quaternions_of
from lbekf_ros.messages.tables import stamp_fields

_BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}  # plain CDR, the only encoding that ROS 2 uses
_LITTLE_ENDIAN_HEADER = b"\0\1\0\0"
_BODY = 4  # Alignment counts from here, after the encoding's own header.

# The stamp and the two frames are followed by 85 doubles:
#   0 position, 3 orientation, 7 the pose's covariance (6 x 6),
#   43 linear velocity, 46 angular velocity, 49 the twist's covariance (6 x 6).
_NUMBERS = 85
_COVARIANCE = 7 + np.add.outer([0, 6, 12, 30], [0, 1, 2, 5]).ravel()  # of (x, y, z, yaw)
_TILT_VARIANCE = [28, 35]  # of roll and pitch
_LINEAR, _ANGULAR = slice(43, 46), slice(46, 49)
_LINEAR_COVARIANCE = 49 + np.add.outer([0, 6, 12], [0, 1, 2]).ravel()
_TWIST = [43, 44, 45, 48]  # vx, vy, vz, yaw rate
_TWIST_VARIANCE = [49, 56, 63, 84]
_TILT_RATE_VARIANCE = [70, 77]

UNESTIMATED_VARIANCE = 1e4  # for the axes of a message that nothing tells
_ODOMETRY_TILT_RAD = math.radians(2)  # the sigma of roll and pitch from a moving IMU


def read_odometry(data: bytes) -> Fields:
    """An object with the message's fields, under the same names."""
    try:
        order = _BYTE_ORDERS[data[:2]]
        sec, nanosec, length = struct.unpack_from(order + "iII", data, _BODY)
        child = 16 + length + -length % 4  # past frame_id, and the length of child_frame_id
        offset = child + struct.unpack_from(order + "I", data, _BODY + child - 4)[0]
        n = struct.unpack_from(f"{order}{_NUMBERS}d", data, _BODY + offset + -offset % 8)
    except (KeyError, struct.error):
        raise LbekfError("the bytes are not an Odometry message") from None
    pose = Fields(
        position=Fields(x=n[0], y=n[1], z=n[2]), orientation=Fields(x=n[3], y=n[4], z=n[5], w=n[6])
    )
    twist = Fields(
        linear=Fields(x=n[43], y=n[44], z=n[45]), angular=Fields(x=n[46], y=n[47], z=n[48])
    )
    return Fields(
        header=Fields(
            stamp=Fields(sec=sec, nanosec=nanosec), frame_id=_text(data, 12, 12 + length)
        ),
        child_frame_id=_text(data, child, offset),
        pose=Fields(pose=pose, covariance=n[7:43]),
        twist=Fields(twist=twist, covariance=n[49:]),
    )


def read_imu(data: bytes) -> Fields:
    """An object with the fields of a `sensor_msgs/Imu`, under the same names."""
    try:
        order = _BYTE_ORDERS[data[:2]]
        sec, nanosec, length = struct.unpack_from(order + "iII", data, _BODY)
        offset = 12 + length
        n = struct.unpack_from(order + "37d", data, _BODY + offset + -offset % 8)
    except (KeyError, struct.error):
        raise LbekfError("the bytes are not an Imu message") from None
    return Fields(
        header=Fields(stamp=Fields(sec=sec, nanosec=nanosec), frame_id=_text(data, 12, offset)),
        orientation=Fields(x=n[0], y=n[1], z=n[2], w=n[3]),
        orientation_covariance=n[4:13],
        angular_velocity=Fields(x=n[13], y=n[14], z=n[15]),
        angular_velocity_covariance=n[16:25],
        linear_acceleration=Fields(x=n[25], y=n[26], z=n[27]),
        linear_acceleration_covariance=n[28:],
    )


def _text(data: bytes, start: int, end: int) -> str:
    """The string in this part of the body, without its closing zero."""
    return data[_BODY + start : _BODY + end - 1].decode(errors="replace")


def odometry_frames(frame: str, child_frame: str) -> bytes:
    """The part of a message between its stamp and its numbers, for `write_odometry`."""
    return _frames(frame, child_frame, 8)


def transform_frames(frame: str, child_frame: str) -> bytes:
    """Likewise, for `write_transform`."""
    return _frames(frame, child_frame, 12)


def _frames(frame: str, child_frame: str, offset: int) -> bytes:
    data = b""
    for name, alignment in ((frame, 4), (child_frame, 8)):
        text = name.encode() + b"\0"
        data += struct.pack("<I", len(text)) + text
        data += bytes(-(offset + len(data)) % alignment)
    return data


def write_odometry(
    frames: Sequence[bytes],
    stamps: Floats,
    poses: Floats,
    covariances: Floats,
    twists: Floats,
    twist_variances: Floats,
    tilts: Floats | None = None,
    imus: Sequence[Inertial | None] = (),
) -> list[bytes]:
    """N messages, of poses (N, 4) with covariances (N, 4, 4), and level twists (N, 4).

    With roll and pitch `tilts`, (N, 2), the pose is tilted, and the twist is in the tilted frame.
    What is not estimated gets a large variance: consumers take a variance of zero for exact.
    """
    numbers = np.zeros((len(frames), _NUMBERS), "<f8")
    numbers[:, :3] = poses[:, :3]
    numbers[:, 3:7] = quaternions_of(poses[:, 3], tilts)
    numbers[:, _COVARIANCE] = covariances.reshape(-1, 16)
    numbers[:, _TILT_VARIANCE] = math.pi**2 / 3  # of a uniform angle
    numbers[:, _TWIST] = twists
    numbers[:, _TWIST_VARIANCE] = twist_variances
    numbers[:, _TILT_RATE_VARIANCE] = UNESTIMATED_VARIANCE
    if tilts is not None and tilts.any():
        numbers[np.flatnonzero(tilts.any(axis=1))[:, None], _TILT_VARIANCE] = _ODOMETRY_TILT_RAD**2
        into_body = Rotation.from_euler("xy", tilts).inv()
        for part in (_LINEAR, _ANGULAR):
            numbers[:, part] = into_body.apply(numbers[:, part])
        numbers[:, _LINEAR_COVARIANCE] = _turned(twist_variances[:, :3], into_body.as_matrix())
    for row, imu, variances in zip(numbers, imus, twist_variances):
        if imu is not None:
            row[_ANGULAR], row[_TILT_VARIANCE] = imu.rates, imu.tilt_variance
            row[_TILT_RATE_VARIANCE] = variances[3]
    return [
        _LITTLE_ENDIAN_HEADER + struct.pack("<iI", *stamp_fields(stamp)) + middle + row.tobytes()
        for middle, stamp, row in zip(frames, stamps.tolist(), numbers)
    ]


def _turned(variances: Floats, turns: Floats) -> Floats:
    """R diag(v) Rᵀ, (N, 9). An axis that is not estimated does not spoil the others."""
    unknown = variances * (variances >= UNESTIMATED_VARIANCE)
    known = np.einsum("nij,nj,nkj->nik", turns, variances - unknown, turns)
    return np.asarray(known + unknown[:, None] * np.eye(3)).reshape(-1, 9)


def rewrite_odometry(
    data: bytes, stamp: float, pose: Sequence[float], twist: Sequence[float]
) -> bytes:
    """One of those messages, with another position and quaternion, and another six velocities."""
    message, numbers = bytearray(data), len(data) - 8 * _NUMBERS
    struct.pack_into("<iI", message, _BODY, *stamp_fields(stamp))
    struct.pack_into("<7d", message, numbers, *pose)
    struct.pack_into("<6d", message, numbers + 8 * _LINEAR.start, *twist)
    return bytes(message)


def write_transform(frames: bytes, stamp: float, pose: Sequence[float]) -> bytes:
    """A `tf2_msgs/TFMessage` with one transform, of a position and a quaternion."""
    head = struct.pack("<IiI", 1, *stamp_fields(stamp))
    return _LITTLE_ENDIAN_HEADER + head + frames + struct.pack("<7d", *pose)
