"""Smooth paths, for robots whose velocity cannot jump."""

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import factorial

from lbekf_ros.arrays import Floats, Mask, wrap
from lbekf_ros.simulation.scenario import Scenario

_LAGS = 5
_PEAK = 0.1954  # of their impulse response, t⁴ exp(-t) / 4!
_SHORTEST_LAG_S = 0.1


class Followers:
    """K robots, each of which follows a driven pose x₀ through a chain of first-order lags:

        τ xₖ' = xₖ₋₁ - xₖ,    k = 1 .. 5

    The robot is at x₅. That is a weighted mean of the driven poses, so it stays on the site, and
    its acceleration is at most 2 `_PEAK` speed / τ.
    """

    def __init__(self, scenario: Scenario, poses: Floats) -> None:
        settings = scenario.simulation
        lag_s = 2 * _PEAK * settings.speed_m_s / settings.inertia.acceleration_m_s2
        self._lag_s = max(lag_s, _SHORTEST_LAG_S, 1 / scenario.fleet.rate_hz)
        self._chain = np.repeat(poses[None], _LAGS + 1, axis=0)  # (6, K, 4), with yaw unwrapped

    @property
    def poses(self) -> Floats:
        """(K, 4)."""
        return np.column_stack([self._chain[-1, :, :3], wrap(self._chain[-1, :, 3])])

    @property
    def derivatives(self) -> Floats:
        """The velocity, acceleration and jerk of each pose, (K, 3, 4)."""
        orders = (np.diff(self._chain, n, axis=0)[-1] / (-self._lag_s) ** n for n in (1, 2, 3))
        return np.stack(list(orders), axis=1)

    def follow(self, poses: Floats, dt: float) -> None:
        """Let `dt` seconds pass, during which the driven poses are these."""
        driven = poses.copy()
        driven[:, 3] = self._chain[0, :, 3] + wrap(poses[:, 3] - self._chain[0, :, 3])
        lags, orders = dt / self._lag_s, np.arange(_LAGS)
        decay = np.tril(toeplitz(np.exp(-lags) * lags**orders / factorial(orders)))
        self._chain[1:] = driven + np.tensordot(decay, self._chain[1:] - driven, axes=1)
        self._chain[0] = driven

    def shift(self, by_m: Floats) -> None:
        """Move the robots, (K, 3), without their feeling it."""
        self._chain[:, :, :3] += by_m

    def rest(self, chosen: Mask, poses: Floats) -> None:
        """Put the chosen robots down at their rows of `poses`, at rest."""
        self._chain[:, chosen] = poses[chosen]
