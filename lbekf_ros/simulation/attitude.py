"""How simulated robots are turned: by their yaw, their sway, and a multirotor's lean."""

from collections.abc import Callable

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.estimation.motion import tilted, turned
from lbekf_ros.simulation.scenario import Scenario

GRAVITY = np.array([0.0, 0.0, 9.80665])  # what an accelerometer at rest feels, in the map

# The yaws, (M,), and accelerations, (M, 3), of these slots at these times.
Course = Callable[[Ints, float | Floats], tuple[Floats, Floats]]


class Attitude:
    """The sway depends only on the seed and the time, and the lean on the robots' `course`.

    Attributes:
        is_level: whether no robot ever rolls or pitches.
    """

    def __init__(self, scenario: Scenario, seed: int | None, course: Course) -> None:
        self._sway, roster = scenario.simulation.sway, scenario.fleet.roster
        self._moving = roster.motion != "static"
        random, shape = scenario.random("sway", seed), (len(roster), 2)
        self._phases = random.uniform(0, 2 * np.pi, shape)
        self._stretches = random.uniform(0.75, 1.25, shape)  # of the period
        self._course = course
        self._leaning = scenario.has_inertia & scenario.flies & scenario.model.has_heading
        self.is_level = self._sway is None and not self._leaning.any()

    def tilts(self, slots: Ints, time: float | Floats) -> Floats:
        """Roll and pitch, (M, 2). Each may have its own time.

        They are the lean, plus angle sin(2π t / period + phase).
        """
        tilts, times = np.zeros((len(slots), 2)), np.broadcast_to(time, len(slots))
        if self._sway is not None:
            turns = times[:, None] / (self._sway.period_s * self._stretches[slots])
            waves = np.sin(2 * np.pi * turns + self._phases[slots])
            tilts = self._sway.angle_rad * self._moving[slots, None] * waves
        if (leaning := self._leaning[slots]).any():
            tilts[leaning] += _lean(*self._course(slots[leaning], times[leaning]))
        return tilts

    def in_map(self, vectors: Floats, slots: Ints, yaws: Floats, time: float) -> Floats:
        """`vectors`, (M, 3), from the axes of these robots' bodies to the map's."""
        if not self.is_level:
            vectors = tilted(vectors, self.tilts(slots, time))
        return turned(vectors, yaws)


def _lean(yaws: Floats, accelerations: Floats) -> Floats:
    """The roll and pitch that point a multirotor's thrust along its acceleration plus gravity."""
    forward, left, up = turned(accelerations + GRAVITY, -yaws).T
    return np.column_stack([np.arctan2(-left, np.hypot(forward, up)), np.arctan2(forward, up)])
