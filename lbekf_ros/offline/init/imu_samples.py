"""What an IMU's samples tell: whether it can carry a robot, its units, and which way is up."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.offline.init.draft import GUESS

_KEPT = 500  # of the first samples, when a robot is likeliest to stand level
_GRAVITY = {"m/s2": 9.81, "g": 1.0}
_GRAVITY_TOLERANCE = 0.25  # of the mean force's length, as a share of gravity
_FASTEST_RAD_S = 35.0  # 2,000°/s, where the range of common gyros ends
_QUARTER = round(math.pi / 2, 4)
# By the axis along which an IMU reads gravity, the roll, pitch and yaw that turn that axis up.
_MOUNTS = {
    "+x": (0, -_QUARTER, 0),
    "-x": (0, _QUARTER, 0),
    "+y": (_QUARTER, 0, 0),
    "-y": (-_QUARTER, 0, 0),
    "-z": (2 * _QUARTER, 0, 0),
}


class ImuSamples:
    """A summary of one IMU's samples, of bounded size."""

    def __init__(self) -> None:
        self._forces: list[Sequence[float]] = []
        self._count = self._turning = self._too_fast = 0

    def add(self, sample: Sequence[float]) -> None:
        """Take `ax` to `wz`."""
        if math.isfinite(sum(sample)):
            if len(self._forces) < _KEPT:
                self._forces.append(sample[:3])
            rate = max(map(abs, sample[3:]))
            self._count += 1
            self._turning += rate > 0
            self._too_fast += rate > _FASTEST_RAD_S

    @property
    def problem(self) -> str | None:
        """Why it cannot carry a robot, if it cannot."""
        if not np.any(self._forces):
            return "it gives no accelerations"
        if not self._turning and np.ptp(self._forces, axis=0).any():
            return "it gives no rates"
        if self._acceleration_unit() is None:
            return (
                f"its mean acceleration is {math.hypot(*self._mean_force()):.3g}, where gravity "
                "gives 9.81 m/s² or 1 g; is gravity taken out, or are these raw counts?"
            )
        return None

    def settings(self) -> tuple[dict[str, Any], list[str]]:
        """The keys that its robot needs, and a comment on each. It must have no `problem`."""
        keys: dict[str, Any] = {}
        units, notes = {}, []
        force = self._mean_force()
        axis = int(np.argmax(abs(force)))
        if (up := "-+"[int(force[axis] > 0)] + "xyz"[axis]) in _MOUNTS:
            keys["imu_mount_rad"] = _MOUNTS[up]
            notes.append(
                f"{GUESS}: the IMU reads gravity along {up}, and not +z, so `imu_mount_rad` turns "
                "that axis up. Correct it if the IMU is also turned about the vertical."
            )
        if self._acceleration_unit() == "g":
            units["acceleration_unit"] = "g"
            notes.append(f"{GUESS}: the accelerations are in g, since gravity reads as about 1.")
        if self._too_fast > self._count / 100:
            units["rate_unit"] = "deg/s"
            notes.append(f"{GUESS}: the rates are in deg/s, since they pass {_FASTEST_RAD_S:g}.")
        return keys | ({"sensors": {"imu": units}} if units else {}), notes

    def _mean_force(self) -> Floats:
        return np.asarray(np.mean(self._forces, axis=0))

    def _acceleration_unit(self) -> str | None:
        size = math.hypot(*self._mean_force())
        fitting = (unit for unit, g in _GRAVITY.items() if abs(size / g - 1) < _GRAVITY_TOLERANCE)
        return next(fitting, None)
