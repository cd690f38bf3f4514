"""How simulated robots are turned: by their yaw, and by the roll and pitch of `simulation.sway`."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.motion import tilted, turned
from lbekf_ros.simulation.scenario import Scenario


class Attitude:
    """Roll and pitch depend only on the seed and the time, so the truth need not carry them."""

    def __init__(self, scenario: Scenario, seed: int | None) -> None:
        self._sway, roster = scenario.simulation.sway, scenario.fleet.roster
        self._moving = roster.motion != "static"
        random, shape = scenario.random("sway", seed), (len(roster), 2)
        self._phases = random.uniform(0, 2 * np.pi, shape)
        self._stretches = random.uniform(0.75, 1.25, shape)  # of the period

    def tilts(self, slots: Ints, time: float | Floats) -> Floats:
        """Roll and pitch, (M, 2): angle sin(2π t / period + phase). Each may have its own time."""
        if self._sway is None:
            return np.zeros((len(slots), 2))
        turns = np.reshape(time, (-1, 1)) / (self._sway.period_s * self._stretches[slots])
        waves = np.sin(2 * np.pi * turns + self._phases[slots])
        return np.asarray(self._sway.angle_rad * self._moving[slots, None] * waves)

    def in_map(self, vectors: Floats, slots: Ints, yaws: Floats, time: float) -> Floats:
        """`vectors`, (M, 3), from the axes of these robots' bodies to the map's."""
        if self._sway is not None:
            vectors = tilted(vectors, self.tilts(slots, time))
        return turned(vectors, yaws)
