"""The noise that drives a velocity or an attitude, learned from the filter's corrections to it."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.file.sensors_section import Sensors

_RATE, _MEMORY = 0.15, 0.6  # of ln q for each unit of the score; and of the trend
_SCORES = -1.5, 8.0  # Noise that is too small does more harm, so it rises faster than it falls.
_MOST_AGILE = 100.0  # m²/s³
_UNSTEADIEST = 0.02**2  # rad²/s. An attitude that needs more is being corrected for another fault.
_UNMEASURED = 10.0  # on an IMU's declared variances, to start from


class ProcessNoise:
    """Variances a second, (S, G), for G groups of axes. `groups`, (A,), has each axis's.

    Where the noise q is right, successive corrections z, at unit variance, are independent. If it
    is too small, the filter lags and they agree; if too large, they undo each other. A filter
    whose gain k is near 1 remembers nothing, and then only their size tells. So

        ln q += rate (z z̄ + k² (z² − 1) / 2),      for the trend z̄ of the earlier ones.
    """

    def __init__(self, first: Floats, least: Floats, most: Floats, groups: Ints) -> None:
        self._first, self._least = np.maximum(first, least), least
        self.value, self._most = self._first.copy(), np.maximum(most, _UNMEASURED * self._first)
        self._averaging = np.eye(first.shape[1])[groups]
        self._averaging /= self._averaging.sum(axis=0).clip(1)
        self._trend = np.zeros((len(first), len(groups)))

    @property
    def exhausted(self) -> Mask:
        """Which of the `value`s may rise no further."""
        return np.asarray(self.value >= self._most)

    def learn(self, slots: Ints, corrections: Floats, gains: Floats) -> None:
        """Take in one update's corrections at unit variance, and its gains: both (K, A)."""
        z, trend = np.clip(corrections, -4.0, 4.0), self._trend[slots]
        score = np.clip((z * trend + gains**2 * (z**2 - 1) / 2) @ self._averaging, *_SCORES)
        self._trend[slots] = _MEMORY * trend + np.sqrt(1 - _MEMORY**2) * z
        scaled = self.value[slots] * np.exp(_RATE * score)
        self.value[slots] = np.clip(scaled, self._least[slots], self._most[slots])

    def restart(self, slots: Ints) -> None:
        """Forget what has been learned of these robots."""
        self.value[slots], self._trend[slots] = self._first[slots], 0.0


def agility(fleet: Fleet, groups: Ints) -> ProcessNoise:
    """Of a velocity that nothing measures: level, and vertical. `groups` has its axes'."""
    first = fleet.declared(lambda own: [own.free.sigma_m_s_per_root_s**2] * 2)
    least = fleet.declared(lambda own: [own.free.least_sigma_m_s_per_root_s**2] * 2)
    return ProcessNoise(first, least, np.full(2, _MOST_AGILE), groups)


def imu_noise(fleet: Fleet, groups: Ints) -> ProcessNoise:
    """Of an IMU's velocity likewise, and third of its attitude, which the tilt's two axes show."""

    def declared(own: Sensors) -> list[float]:
        return [own.imu.sigma_m_s_per_root_s**2] * 2 + [own.imu.sigma_rad_per_root_s**2]

    least, most = fleet.declared(declared), np.array([_MOST_AGILE, _MOST_AGILE, _UNSTEADIEST])
    return ProcessNoise(_UNMEASURED * least, least, most, np.append(groups, [2, 2]))
