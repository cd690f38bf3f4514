"""How the robots with inertia moved between two moments of the truth."""

import math

import numpy as np

from lbekf_ros.arrays import Floats, Ints, wrap
from lbekf_ros.simulation.scenario import Scenario
from lbekf_ros.simulation.world_snapshot import WorldSnapshot

_POWERS = np.arange(8)
# The coefficients of a polynomial, from its value and three derivatives at 0, and the same at 1.
_HERMITE = np.linalg.inv(
    [
        [math.perm(power, order) * end ** max(power - order, 0) for power in range(8)]
        for end in (0, 1)
        for order in range(4)
    ]
)


class Trajectory:
    """Polynomials of degree 7 through the poses, velocities, accelerations and jerks of the truth.

    They reach back `span_s` seconds before the latest step.

    Attributes:
        since: by slot, when the robot joined. Nothing is known of it before that.
    """

    def __init__(self, scenario: Scenario, span_s: float) -> None:
        self._scenario, self._span_s = scenario, span_s
        self._slots = np.flatnonzero(scenario.has_inertia)
        self._starts: Floats = np.empty(0)  # of the T pieces
        self._lengths: Floats = np.empty(0)
        self._pieces: Floats = np.empty((0, len(self._slots), 8, 4))
        self.since = np.zeros(len(scenario.fleet.roster))

    def extend(self, before: WorldSnapshot | None, now: WorldSnapshot) -> None:
        """Add the piece that leads to `now`. Without `before`, begin anew."""
        if not len(self._slots):
            return
        self.since[slice(None) if before is None else ~before.present] = now.time
        start = now.time - 1.0 if before is None else before.time
        kept = (self._starts + self._lengths >= start - self._span_s) & (before is not None)
        piece = _HERMITE @ self._ends(before or now, now, now.time - start)
        self._starts = np.append(self._starts[kept], start)
        self._lengths = np.append(self._lengths[kept], now.time - start)
        self._pieces = np.concatenate([self._pieces[kept], piece[None]])

    def at(self, slots: Ints, time: float | Floats) -> tuple[Floats, Floats]:
        """The yaws, (M,), and accelerations, (M, 3), of robots, each perhaps at its own time."""
        times = np.maximum(time, self.since[slots])
        index = np.maximum(np.searchsorted(self._starts, times, side="right") - 1, 0)
        pieces = self._pieces[index, np.searchsorted(self._slots, slots)]
        lengths = self._lengths[index, None]
        powers = ((times - self._starts[index])[:, None] / lengths) ** _POWERS
        curvatures = (_POWERS * (_POWERS - 1))[2:] * powers[:, :-2] / lengths**2
        yaws = np.sum(powers * pieces[:, :, 3], axis=1)
        return yaws, np.einsum("mp,mpk->mk", curvatures, pieces[:, 2:, :3])

    def _ends(self, before: WorldSnapshot, now: WorldSnapshot, dt: float) -> Floats:
        """What `_HERMITE` takes, (K, 8, 4), in units of `dt`, with the first position as origin."""
        ends = np.zeros((len(now.poses), 8, 4))
        scales = dt ** _POWERS[1:4, None]
        ends[:, 1:4], ends[:, 5:] = scales * before.derivatives, scales * now.derivatives
        ends[:, 4] = now.poses - before.poses
        ends[:, 0, 3] = before.poses[:, 3]
        ends[:, 4, 3] = before.poses[:, 3] + wrap(ends[:, 4, 3])
        for carried in self._scenario.simulation.faults.carried:
            if before.time < carried.at_s <= now.time:  # It feels only what its velocity explains.
                one = ends[self._scenario.fleet.roster.slot(carried.robot), :, :3]
                one[4] = (one[1] + one[5]) / 2 + (one[2] - one[6]) / 10 + (one[3] + one[7]) / 120
        return ends[self._slots]
