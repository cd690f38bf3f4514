"""The simulated radios: which of them measure each other, and where their antennas truly are."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.roster import id_number
from lbekf_ros.simulation.attitude import Attitude
from lbekf_ros.simulation.driving import unit
from lbekf_ros.simulation.scenario import Scenario


class Antennas:
    """The roster's D devices. Whoever has entries under `radios` uses those instead of its own.

    Attributes:
        ids: by device, what readings call it. They are integers, unless some radio's id is text.
    """

    def __init__(self, scenario: Scenario, attitude: Attitude) -> None:
        self._scenario, self._roster = scenario, scenario.fleet.roster
        self._attitude = attitude
        roster, radios = self._roster, scenario.fleet.radios
        ids = [radio.id if (n := id_number(radio.id)) is None else n for radio in radios]
        dtype = object if any(isinstance(one, str) for one in ids) else np.int64
        self.ids = np.array([*roster.ids.tolist(), *ids], dtype=dtype)
        used = np.setdiff1d(np.arange(len(roster.owner)), roster.owner[len(roster) :])
        self._used = used[np.argsort(roster.owner[used], kind="stable")]  # grouped by slot
        self._counts = np.bincount(roster.owner[used])
        self._firsts = np.cumsum(self._counts) - self._counts

    def pairs(self, i: Ints, j: Ints) -> tuple[Ints, Ints]:
        """The devices of every pair of radios between the slots `i` and `j`."""
        if not self._scenario.fleet.radios:
            return i, j
        sizes = self._counts[i] * self._counts[j]
        within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        i, j = np.repeat(i, sizes), np.repeat(j, sizes)
        of_i, of_j = np.divmod(within, self._counts[j])
        return self._used[self._firsts[i] + of_i], self._used[self._firsts[j] + of_j]

    def poses(self, bodies: Floats, time: float) -> Floats:
        """Each antenna's position and yaw, (D, 4), from those of the slots at `time`."""
        poses = bodies[self._roster.owner]
        poses[:, :3] += self._in_map(self._roster.arm, poses, time)
        return poses

    def shadows(self, poses: Floats, time: float, i: Ints, j: Ints) -> Floats:
        """What the bodies add to the ranges between devices `i` and `j`, at these `poses`.

        Each end adds shadow_m max(0, n · u)². The unit vector u points from the antenna to the
        peer's, and n to the nearest point of its own robot's z axis.
        """
        roster = self._roster
        arms = roster.arm * [1, 1, 0] * ~roster.is_station[roster.owner, None]
        inward = -self._in_map(unit(arms), poses, time)
        line = unit(poses[j, :3] - poses[i, :3])
        cosines = np.sum([inward[i] * line, inward[j] * -line], axis=2)
        shares = np.maximum(cosines, 0.0) ** 2
        return np.asarray(self._scenario.simulation.shadow_m * shares.sum(axis=0))

    def _in_map(self, vectors: Floats, poses: Floats, time: float) -> Floats:
        yaws = self._scenario.model.heading(self._scenario.states(poses))
        return self._attitude.in_map(vectors, self._roster.owner, yaws, time)
