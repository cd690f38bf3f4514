"""How far robots have moved, and the ground's height, which changes as they do."""

import numpy as np

from lbekf_ros.arrays import Floats, Mask, lengths, or_zero
from lbekf_ros.estimation.motion import Model
from lbekf_ros.fleet.sensors.geometry import GROUND_HEIGHT
from lbekf_ros.fleet.tracking.learning.calibration import Calibration
from lbekf_ros.fleet.tracking.learning.lasting_errors import WIDEST, LastingErrors

_SLACK_M = 0.3  # A pose that stays this near has not moved. One radian counts as a metre.
# What a metre counts for without odometry. Such a robot also turns and tilts unseen. And links that
# were taken to last would lend its own errors of linearization to the calibration.
_UNAIDED = 6.0
_SLOPE_M = 20.0  # of driving, after which the ground has another height


class Odometers:
    """How far each robot has moved and turned, by slot. Jitter about one pose does not count."""

    def __init__(self, count: int, model: Model) -> None:
        self._model, self.metres = model, np.zeros(count)
        self._trailing = np.full((count, model.size), np.nan)

    def follow(self, poses: Floats, has_odometry: Mask) -> None:
        """Drag a point behind each of the `poses`, on a rope."""
        ways = self._model.wrapped(or_zero(poses - self._trailing))
        length = lengths(ways)
        moved = np.maximum(length - _SLACK_M, 0.0)
        self.metres += moved * np.where(has_odometry, 1.0, _UNAIDED)
        self._trailing = poses - ways * (1 - moved / (length + 1e-12))[:, None]


class GroundHeights(LastingErrors):
    """In a planar fleet, the height of the ground under each robot. Its place is its slot."""

    def __init__(self, count: int, calibration: Calibration) -> None:
        rows = calibration.rows[GROUND_HEIGHT][:count, None]
        super().__init__(calibration, rows, in_hindsight=False)
        self._metres = np.zeros(count)

    def follow(self, odometer: Floats, now: float) -> None:
        """Bring those in the filter up to `now`, once a robot has driven some way."""
        slots = np.flatnonzero(self._calibration.index[self._rows[:, 0]] >= 0)
        driven = odometer[slots] - self._metres[slots]
        if driven.max(initial=0.0) > _SLOPE_M / 20:
            unit, decay = (
                self._calibration.declared_variance[self._rows[slots, 0]],
                np.exp(-driven / _SLOPE_M),
            )
            self._learn_sizes(slots, unit, self._size, decay)
            learned = np.full(len(slots), np.clip(self._size, 1 / WIDEST, WIDEST))
            self._renew(slots, unit * learned, learned, decay, now)
            self._metres[slots] = odometer[slots]
