"""An inertial robot's pose between two steps, carried on by each of its IMU's samples.

This runs thousands of times a second, so it works on plain numbers.
"""

import math
from collections.abc import Sequence

import numpy as np

from lbekf_ros.estimation.inertial import GRAVITY
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.imu_samples import LONGEST_GAP_S
from lbekf_ros.fleet.reports import Estimates, odom_frames
from lbekf_ros.messages.rotations import Vector, about, inverse, product, rotated


class Extrapolation:
    """Starts at a step's estimate, and follows the IMU's own place in the odom frame.

    Poses are a position and a quaternion, seven numbers in all.
    """

    def __init__(self, fleet: Fleet, estimates: Estimates, row: int) -> None:
        name = estimates.names[row]
        slot, self._imu = fleet.roster.slot(name), estimates.inertial[name]
        limits = fleet.own_sensors[fleet.roster.group[slot]].imu
        self._most_force, self._most_rate = limits.max_acceleration_m_s2, limits.max_rate_rad_s
        self._planar = MODELS[fleet.model].dimension == 2
        self.stamp = float(estimates.stamps[row])
        self._until = self.stamp + 1 / fleet.rate_hz + LONGEST_GAP_S

        (frame,) = odom_frames(estimates.poses[[row]], estimates.odometry[[row]])
        *self._origin, turn = frame.tolist()
        *place, yaw = estimates.odometry[row].tolist()
        roll, pitch = estimates.tilts[row].tolist()
        self._turn, level = about((0.0, 0.0, turn)), about((0.0, 0.0, yaw))
        self._attitude = product(level, product(about((0.0, pitch, 0.0)), about((roll, 0.0, 0.0))))
        self._arm, self._rates = fleet.roster.imu_arm[slot].tolist(), self._imu.rates.tolist()
        self._place = _sum(place, rotated(self._attitude, self._arm))
        self._velocity = _sum(
            rotated(level, estimates.twists[row, :3].tolist()),
            rotated(self._attitude, _cross(self._rates, self._arm)),
        )

    def advance(self, stamp: float, sample: Sequence[float]) -> bool:
        """Take in a sample, unless it is out of order, out of range, or long after the step.

        Over dt, the attitude R turns by the mean rate, and v gains (R f − g) dt at the middle R.
        """
        if not (self.stamp < stamp < self._until and math.isfinite(sum(sample))):
            return False
        values = (np.dot(self._imu.matrix, sample) + self._imu.offset).tolist()
        force, rates, dt = values[:3], values[3:], stamp - self.stamp
        if max(map(abs, force)) >= self._most_force or max(map(abs, rates)) >= self._most_rate:
            return False
        half = about([total * dt / 4 for total in _sum(rates, self._rates)])
        middle = product(self._attitude, half)
        x, y, z = rotated(middle, force)
        acceleration = x, y, 0.0 if self._planar else z - GRAVITY
        self._place = _sum(self._place, _sum(self._velocity, acceleration, dt / 2), dt)
        self._velocity = _sum(self._velocity, acceleration, dt)
        self._attitude, self._rates, self.stamp = product(middle, half), rates, stamp
        return True

    def in_odom(self) -> list[float]:
        """The robot's pose in its odom frame."""
        x, y, z = _sum(self._place, rotated(self._attitude, self._arm), -1.0)
        return [x, y, 0.0 if self._planar else z, *self._attitude]

    def in_map(self) -> list[float]:
        """Its pose in the map."""
        place = _sum(self._origin, rotated(self._turn, self.in_odom()[:3]))
        return [*place, *product(self._turn, self._attitude)]

    def twist(self) -> list[float]:
        """Its velocity and its rates, along its own axes."""
        own = rotated(inverse(self._attitude), self._velocity)
        return [*_sum(own, _cross(self._arm, self._rates)), *self._rates]


def _sum(a: Vector, b: Vector, times: float = 1.0) -> Vector:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
