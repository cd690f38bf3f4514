"""Quaternions: the one place where they meet yaw angles. They are (x, y, z, w), as in ROS."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from lbekf_ros.arrays import Floats

try:
    import tf_transformations
except Exception:  # Where it is installed, it may still break on this NumPy, in any way.
    tf_transformations = None

Vector = Sequence[float]
Quaternion = Sequence[float]

_SHORTEST = 1e-6  # A shorter quaternion is an unset field, not a rotation.


def yaw_of(x: float, y: float, z: float, w: float) -> float:
    """The heading of the body's x axis, in [-π, π]; NaN for a zero or non-finite quaternion."""
    norm = math.hypot(x, y, z, w)
    if not _SHORTEST < norm < math.inf:
        return math.nan
    if x == y == 0:  # A level body, as in most odometry: the libraries take twenty times as long.
        return math.remainder(2 * math.atan2(z, w), math.tau)
    unit = (x / norm, y / norm, z / norm, w / norm)
    if tf_transformations is not None:
        return float(tf_transformations.euler_from_quaternion(unit)[2])
    # Not `as_euler`, which is slower, and warns when the body points straight up.
    matrix = Rotation.from_quat(unit).as_matrix()
    return math.atan2(matrix[1, 0], matrix[0, 0])


def tilt_of(x: float, y: float, z: float, w: float) -> tuple[float, float]:
    """Roll and pitch, from which way is up in the body frame."""
    forward, left, up = 2 * (x * z - w * y), 2 * (y * z + w * x), w * w + z * z - x * x - y * y
    return math.atan2(left, up), math.atan2(-forward, math.hypot(left, up))


def angles_of(rotation: Quaternion) -> tuple[float, float, float]:
    """Roll, pitch and yaw, as a URDF has them."""
    with warnings.catch_warnings():  # At a pitch of 90° SciPy warns, and picks one of many.
        warnings.simplefilter("ignore", UserWarning)
        roll, pitch, yaw = Rotation.from_quat(rotation).as_euler("xyz").tolist()
    return roll, pitch, yaw


def levelled(
    velocity: Vector, rates: Vector, roll: float, pitch: float
) -> tuple[float, float, float, float]:
    """A tilted body's velocity in the level frame at its yaw, and the rate of that yaw.

    The velocity is R_y(pitch) R_x(roll) v, and the rate (ω_y sin roll + ω_z cos roll) / cos pitch.
    """
    x, y, z = velocity
    cos, sin = math.cos(roll), math.sin(roll)
    left, z, turn = cos * y - sin * z, sin * y + cos * z, sin * rates[1] + cos * rates[2]
    cos, sin = math.cos(pitch), math.sin(pitch)
    return cos * x + sin * z, left, cos * z - sin * x, turn / cos


def quaternions_of(yaws: Floats, tilts: Floats | None = None) -> Floats:
    """Orientations, (N, 4), for N headings. They are level without roll and pitch, (N, 2)."""
    if not len(yaws):
        return np.empty((0, 4))
    if tilts is not None and tilts.any():
        return np.asarray(Rotation.from_euler("xyz", np.column_stack([tilts, yaws])).as_quat())
    if tf_transformations is not None:
        rows = [tf_transformations.quaternion_from_euler(0.0, 0.0, yaw) for yaw in yaws.tolist()]
        return np.array(rows, dtype=float)
    return np.asarray(Rotation.from_rotvec(np.outer(yaws, (0.0, 0.0, 1.0))).as_quat())


def quaternion_of(yaw: float) -> tuple[float, float, float, float]:
    """The level orientation with this heading."""
    x, y, z, w = quaternions_of(np.array([yaw], dtype=float))[0].tolist()
    return x, y, z, w


def about(angle: Vector) -> Quaternion:
    """The rotation about this vector, by its length."""
    x, y, z = angle
    size = math.hypot(x, y, z)
    scale = math.sin(size / 2) / size if size else 0.5
    return scale * x, scale * y, scale * z, math.cos(size / 2)


def product(first: Quaternion, second: Quaternion) -> Quaternion:
    """`second`, which is given in the frame that `first` leads to, in the frame before that."""
    (a, b, c, d), (x, y, z, w) = first, second
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )


def inverse(rotation: Quaternion) -> Quaternion:
    """The rotation that undoes this one."""
    x, y, z, w = rotation
    return -x, -y, -z, w


def rotated(rotation: Quaternion, vector: Vector) -> Vector:
    """q v q⁻¹."""
    return product(product(rotation, (*vector, 0.0)), inverse(rotation))[:3]
