"""Detects two faults of drivers: a frame that is sent again, and a yaw that is never filled in."""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

from lbekf_ros.errors import LbekfError
from lbekf_ros.fleet.readings import Readings

REPEATED = "repeated frame"  # the cause that such messages are counted under

_TURNING_RAD_S = 0.05  # a slower rate may be a gyro's bias
_MISSED_TURN_RAD = 0.1
_LONGEST_GAP_S = 1.0


class RepeatedFrameError(LbekfError):
    """A message holds the same frame as the one before it."""


@dataclass
class DriverMonitor:
    """What is remembered of one robot's messages on one input."""

    sequence: Any = None
    first_yaw: float = math.nan  # of its odometry
    has_turned: bool = False  # whether that yaw has ever changed
    missed_turn: float = 0.0  # what its twist has turned by meanwhile
    time: float = math.nan

    def check_sequence(self, sequence: Any) -> None:
        """Refuse a frame that has been seen."""
        repeated = sequence == self.sequence
        self.sequence = sequence
        if repeated:
            raise RepeatedFrameError("the driver sends a frame more than once")

    def usable_motion(self, pose: Readings, twist: dict[str, float], time: float) -> Readings:
        """An odometry message's pose; or its twist, if that has turned and the pose never has."""
        yaw, yaw_rate = float(cast(float, pose.values["yaw"])), twist["yaw_rate"]
        if not math.isfinite(yaw + yaw_rate):
            return pose
        if math.isnan(self.first_yaw):
            self.first_yaw = yaw
        self.has_turned = yaw != self.first_yaw
        dt = time - self.time
        self.time = time
        if self.has_turned:
            return pose
        if abs(self.missed_turn) > _MISSED_TURN_RAD:
            return Readings("twist", pose.stamp, pose.agent, twist, instead_of_poses=True)
        if abs(yaw_rate) > _TURNING_RAD_S and 0 < dt < _LONGEST_GAP_S:
            self.missed_turn += yaw_rate * dt
        if abs(self.missed_turn) > _MISSED_TURN_RAD:  # The last pose makes up the turn so far.
            return replace(pose, values={**pose.values, "yaw": yaw + self.missed_turn})
        return pose
