"""When a fault showed in the readings. The localizer names it later, and forgives it later."""

import math

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.tracking.reporting.activity import Activity

_MEMORY_S = 0.5  # of the sum of a robot's corrections
_SIGMAS = 3.0  # beyond which a reading does not fit
_LONGEST_LULL_S, _LONGEST_DELAY_S = 1.5, 5.0


class Evidence:
    """Arrays are by slot.

    Attributes:
        corrections_m: how far the readings have lately moved each robot off its predicted path.
        corrected_at: for a robot whose odometry is doubted, when that distance was last at least
            half of its mean since the doubt began.
    """

    def __init__(self, count: int) -> None:
        self._now = 0.0
        self._first_misfit, self._last_misfit = np.full((2, count), -np.inf)  # of the latest run
        self._sum = np.zeros((count, 3))
        self.corrections_m: Floats = np.zeros(count)
        self.corrected_at: Floats = np.zeros(count)
        self._total_m, self._doubted_steps = np.zeros((2, count))

    def add(self, now: float, activity: Activity) -> None:
        """Take a step."""
        for misfits in activity.misfits.values():
            far = (misfits.values**2 > _SIGMAS**2 * misfits.variances).any(axis=1)
            if len(slots := misfits.slots[far].ravel()):
                self._first_misfit[slots[now - self._last_misfit[slots] > _LONGEST_LULL_S]] = now
                self._last_misfit[slots] = now
        self._sum *= math.exp((self._now - now) / _MEMORY_S)
        self._sum[:, : activity.corrections.shape[1]] += activity.corrections
        self._now, self.corrections_m = now, np.linalg.norm(self._sum, axis=1)
        self._follow(activity.slipping)

    def onset(self, slots: Ints) -> float:
        """When the readings of all these began to misfit, if that was just now. Otherwise now."""
        began = float(self._first_misfit[slots].max()) if len(slots) else -math.inf
        is_recent = len(slots) and self._now - self._first_misfit[slots].min() < _LONGEST_DELAY_S
        return began if is_recent else self._now

    def _follow(self, doubted: Mask) -> None:
        self._total_m = (self._total_m + self.corrections_m) * doubted
        self._doubted_steps = (self._doubted_steps + 1) * doubted
        is_large = 2 * self.corrections_m * self._doubted_steps >= self._total_m
        self.corrected_at[doubted & is_large] = self._now
