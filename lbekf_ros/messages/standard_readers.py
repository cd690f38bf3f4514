"""The values in standard messages. Each is known by its shape, so look-alikes work too."""

import math
from collections.abc import Mapping
from typing import Any

from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.readings import COLUMNS
from lbekf_ros.messages.field_paths import ShapeError, describe
from lbekf_ros.messages.rotations import levelled, tilt_of, yaw_of

STATUS_UNKNOWN = -2  # of a `NavSatFix`

# Each column's row in the covariance of its message.
_POSE_ROWS = {"x": 0, "y": 1, "z": 2, "yaw": 5}
_TWIST_ROWS = {"vx": 0, "vy": 1, "vz": 2, "yaw_rate": 5}
_FIX_ROWS = {"longitude": 0, "latitude": 1, "altitude": 2}  # east, north, up
_VERTICAL, _TURNING = ("z", "vz", "altitude"), ("yaw", "yaw_rate")
_SEA_LEVEL_PA = 101_325.0
_SINGLE_VALUED = ("range", "signal", "bearing", "heading", "yaw", "height")


class StandardReader:
    """Reads one kind of reading, by column name, from whichever standard message holds it."""

    def __init__(self, kind: str, model: Model, accept_unknown_status: bool = False) -> None:
        self._kind, self._accept_unknown_status = kind, accept_unknown_status
        unused: list[str] = []
        if model.dimension == 2:
            unused += _VERTICAL
        if YAW not in model and kind != "heading":
            unused += _TURNING
        rows = {"twist": _TWIST_ROWS, "gps": _FIX_ROWS}.get(kind, _POSE_ROWS)
        self._rows = {n: rows[n] for n in COLUMNS[kind] if n in rows and n not in unused}
        self._tilted = kind == "odometry" and model.size == 4
        self._has_height = model.dimension == 3
        special = {
            "imu": self._imu,
            "twist": self._twist,
            "gps": self._fix,
            "heading": self._heading,
            "yaw": self._heading,
            "height": self._height,
        }
        self._read = special.get(kind, self._range if kind in _SINGLE_VALUED else self._pose)

    def read(self, message: Any) -> dict[str, float]:
        """The values and their variances. Invalid readings become what the intake refuses."""
        try:
            if self._kind in _SINGLE_VALUED and hasattr(message, "data"):
                return {COLUMNS[self._kind][0]: _number(message.data)}
            return self._read(message)
        except (AttributeError, TypeError, IndexError, ValueError):
            raise ShapeError(
                f"cannot find a {self._kind} reading in {describe(message)}; "
                "check `type`, or give `fields`"
            ) from None

    def _pose(self, message: Any) -> dict[str, float]:
        pose, covariance = unwrap(message, "pose")
        point = _point(pose)
        values = {"x": point.x, "y": point.y, "z": point.z}
        if "yaw" in COLUMNS[self._kind] and point is not pose and hasattr(pose, "orientation"):
            q = pose.orientation
            values["yaw"] = _yaw(q)
            if self._tilted:
                values["roll"], values["pitch"] = tilt_of(q.x, q.y, q.z, q.w)
        # An odometry pose's covariance adds up from its start, and says nothing of one increment.
        return values if self._kind == "odometry" else values | _variances(covariance, self._rows)

    def _twist(self, message: Any) -> dict[str, float]:
        twist, covariance = unwrap(message, "twist")
        linear, angular = twist.linear, twist.angular
        level = linear.x, linear.y, linear.z, angular.z
        # An `Odometry` has its twist in its child frame, which tilts with the robot.
        q = getattr(unwrap(message, "pose")[0], "orientation", None) if self._has_height else None
        if q is not None and any(tilt := tilt_of(q.x, q.y, q.z, q.w)) and math.isfinite(sum(tilt)):
            level = levelled(level[:3], (angular.x, angular.y, angular.z), *tilt)
        return dict(zip(COLUMNS["twist"], level)) | _variances(covariance, self._rows)

    def _imu(self, message: Any) -> dict[str, float]:
        for part in ("linear_acceleration", "angular_velocity"):
            if getattr(message, f"{part}_covariance", (0,))[0] == -1:  # An export may lack it.
                raise LbekfError(
                    f"the IMU says that it has no {part} (its covariance starts -1); "
                    "an `imu` input needs both an accelerometer and a gyro"
                )
        a, w = message.linear_acceleration, message.angular_velocity
        return {"ax": a.x, "ay": a.y, "az": a.z, "wx": w.x, "wy": w.y, "wz": w.z}

    def _fix(self, message: Any) -> dict[str, float]:
        status = message.status.status
        if status < 0 and not (status == STATUS_UNKNOWN and self._accept_unknown_status):
            return dict.fromkeys(COLUMNS["gps"], 0.0)  # What the Localizer counts as no fix.
        values = {name: getattr(message, name) for name in COLUMNS["gps"]}
        known = message.position_covariance_type != 0
        return values | _variances(message.position_covariance if known else None, self._rows)

    def _heading(self, message: Any) -> dict[str, float]:
        if not hasattr(message, "orientation_covariance"):
            pose, covariance = unwrap(message, "pose")
            return {"yaw": _yaw(pose.orientation)} | _variances(covariance, self._rows)
        if message.orientation_covariance[0] == -1:
            raise LbekfError("the IMU says that it has no orientation (its covariance starts -1)")
        variances = _variances(message.orientation_covariance, {"yaw": 2})
        return {"yaw": _yaw(message.orientation)} | variances

    def _height(self, message: Any) -> dict[str, float]:
        if hasattr(message, "fluid_pressure"):  # its altitude in the standard atmosphere
            ratio = message.fluid_pressure / _SEA_LEVEL_PA
            return {"height": 44330.8 * (1 - ratio**0.190263) if ratio > 0 else math.nan}
        if hasattr(message, "range"):
            found = self._range(message)
            return {"height": found["range"], "variance": found["variance"]}
        pose, covariance = unwrap(message, "pose")
        return {"height": _point(pose).z} | _variances(covariance, {"height": 2})

    def _range(self, message: Any) -> dict[str, float]:
        if self._kind not in ("range", "height"):
            raise TypeError
        distance = _number(message.range)
        # A range outside its limits is no detection (REP 117). Many drivers leave both at zero.
        low, high = message.min_range, message.max_range
        valid = low <= distance <= high or not low < high
        variance = getattr(message, "variance", 0.0)  # Humble's has none.
        return {"range": distance if valid else math.nan, "variance": variance}


def unwrap(message: Any, name: str) -> tuple[Any, Any]:
    """The bare pose or twist inside any stamped wrappers, and its covariance if it has one."""
    covariance = None
    while hasattr(message, name):
        covariance = getattr(message, "covariance", None)
        message = getattr(message, name)
    return message, covariance


def _point(pose: Any) -> Any:
    """The x, y and z of a pose, of a stamped point, or of a bare point."""
    return pose.position if hasattr(pose, "position") else getattr(pose, "point", pose)


def _variances(covariance: Any, rows: Mapping[str, int]) -> dict[str, float]:
    """A diagonal that is no smaller than the covariance on these rows; zero where unknown.

    With D_ii = Σ_j |C_ij|, D - C is diagonally dominant, and so positive semidefinite.
    """
    if covariance is None:
        return {}
    size = math.isqrt(len(covariance))
    variances = {}
    for name, row in rows.items():
        total = sum(abs(float(covariance[row * size + column])) for column in rows.values())
        variances[f"variance_{name}"] = total if covariance[row * (size + 1)] > 0 else 0.0
    return variances


def _yaw(quaternion: Any) -> float:
    return yaw_of(quaternion.x, quaternion.y, quaternion.z, quaternion.w)


def _number(value: Any) -> float:
    if isinstance(value, str) or hasattr(value, "__len__"):
        raise TypeError
    return float(value)
