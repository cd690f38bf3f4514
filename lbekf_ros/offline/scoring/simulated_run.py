"""A scenario run through the `Localizer` in one process, with no ROS and as fast as it goes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints, wrap
from lbekf_ros.estimation.states import YAW
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.readings import Readings
from lbekf_ros.fleet.reports import Estimates, Status
from lbekf_ros.offline.scoring.metrics import aligned
from lbekf_ros.simulation.scenario import Scenario
from lbekf_ros.simulation.sensor_suite import SimulatedSensors
from lbekf_ros.simulation.world import Truth, World

EPOCH = 1000.0  # the clock at the start: a stamp of zero would mean "no stamp"


@dataclass(frozen=True)
class Step:
    """The estimates after one step, and the errors of the K robots that are there and tracking."""

    truth: Truth
    estimates: Estimates
    ids: Ints  # (K,)
    errors: Floats  # (K, d); in a frame of the fleet's own, after a rigid fit
    covariances: Floats  # (K, d, d)
    attitude_errors: Floats  # (K, 3): of roll, pitch and yaw, with no fit


class SimulatedRun:
    """A world, its sensors and a localizer.

    Args:
        tamper: injects faults. It gets each step's readings and the time since the start, and
            returns the readings to use.
        declared: the fleet as the localizer is told of it, if that is not as the scenario has it.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int | None = None,
        tamper: Callable[[list[Readings], float], list[Readings]] | None = None,
        declared: Fleet | None = None,
    ) -> None:
        self.localizer = Localizer(declared or scenario.fleet)
        self._scenario, self._tamper = scenario, tamper
        self._world = World(scenario, seed)
        self._sensors = SimulatedSensors(scenario, seed)

    def run(self, duration_s: float) -> Iterator[Step]:
        """Simulate `duration_s` more seconds, and yield each step."""
        rate = self._scenario.fleet.rate_hz
        for _ in range(round(duration_s * rate)):
            truth = self._world.step(1 / rate)
            now = EPOCH + truth.time
            batches = self._sensors.read(truth, now)
            if self._tamper:
                batches = self._tamper(batches, truth.time)
            for readings in batches:
                self.localizer.add(readings, now)
            self.localizer.advance(now)
            yield self._compare(truth, self.localizer.estimates())

    def _compare(self, truth: Truth, estimates: Estimates) -> Step:
        model = self._scenario.model
        d = model.dimension
        tracking = np.flatnonzero(estimates.status == Status.TRACKING)
        ids, among_tracking, true_rows = np.intersect1d(
            estimates.ids[tracking], truth.ids, assume_unique=True, return_indices=True
        )
        rows = tracking[among_tracking]
        estimated, true = estimates.poses[rows, :d], truth.poses[true_rows, :d]
        if estimates.own_frame:
            true = aligned(true, estimated, YAW in model)
        tilts = estimates.tilts[rows] - truth.tilts[true_rows]
        angles = wrap(
            np.column_stack([tilts, estimates.poses[rows, 3] - truth.poses[true_rows, 3]])
        )
        covariances = estimates.covariances[rows, :d, :d]
        return Step(truth, estimates, ids, estimated - true, covariances, angles)
