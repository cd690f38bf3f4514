"""The noise that drives a velocity or a tilt, learned from the filter's corrections to it."""

import os

import numpy as np

from lbekf_ros.arrays import Floats, Ints

E = lambda k, d: float(os.environ.get(k, d))
_RATE, _MEMORY = E("RATE", 0.15), E("MEM", 0.6)
_SIZE, _UP, _DOWN = E("SIZE", 0.5), E("UP", 8), E("DOWN", 1.5)
_TOL = E("TOL", 0.0)


class ProcessNoise:
    """Variances a second, (S, G), for G groups of axes. `groups`, (A,), has each axis's.

    Where the noise q is right, successive corrections z, at unit variance, are independent. Where it
    is too small, the filter lags and they agree; where it is too large, they undo each other. A
    filter whose gain k is near 1 remembers nothing, and then only their size tells. So

        ln q += rate (z z̄ + k² (z² − 1) / 2),      for the trend z̄ of the earlier ones.
    """

    def __init__(self, first: Floats, least: Floats, most: Floats | float, groups: Ints) -> None:
        self.value, self._least, self._most = np.maximum(first, least), least, most
        self._averaging = np.eye(first.shape[1])[groups]
        self._averaging /= self._averaging.sum(axis=0).clip(1)
        self._groups, self._trend = groups, np.zeros((len(first), len(groups)))

    def by_axis(self, slots: Ints) -> Floats:
        """These robots' noise, (K, A)."""
        return self.value[slots][:, self._groups]

    def learn(self, slots: Ints, corrections: Floats, gains: Floats) -> None:
        """Take in one update's corrections at unit variance, and its gains: both (K, A)."""
        z, trend = np.clip(corrections, -4.0, 4.0), self._trend[slots]
        score = (z * trend + _SIZE * gains**2 * (z**2 - 1)) @ self._averaging
        self._trend[slots] = _MEMORY * trend + np.sqrt(1 - _MEMORY**2) * z
        self.scale(slots, np.exp(_RATE * (np.clip(score, -_DOWN, _UP) - _TOL)))

    def scale(self, slots: Ints, factors: Floats | float) -> None:
        """Multiply these robots' noise, within its bounds."""
        scaled = np.minimum(self.value[slots] * factors, self._most)
        self.value[slots] = np.maximum(scaled, self._least[slots])
