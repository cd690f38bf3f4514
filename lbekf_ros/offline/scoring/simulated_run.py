"""A scenario run through the `Localizer` in one process, with no ROS and as fast as it goes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.readings import Readings
from lbekf_ros.fleet.reports import Estimates, Status
from lbekf_ros.offline.scoring.metrics import aligned
from lbekf_ros.simulation.scenario import Scenario
from lbekf_ros.simulation.sensor_suite import SimulatedSensors
from lbekf_ros.simulation.world import Truth, World

EPOCH = 1000.0  # the clock at the start: a stamp of zero would stand for none


@dataclass(frozen=True)
class Step:
    """The estimates after one step, and the errors of the K robots that are there and tracking."""

    truth: Truth
    estimates: Estimates
    ids: Ints  # (K,)
    errors: Floats  # (K, d); in a frame of the fleet's own, after a rigid fit
    covariances: Floats  # (K, d, d)


class SimulatedRun:
    """A world, its sensors and a localizer. `tamper` may change each step's readings."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int | None = None,
        tamper: Callable[[list[Readings], float], list[Readings]] | None = None,
    ) -> None:
        self.localizer = Localizer(scenario.fleet)
        self._scenario, self._tamper = scenario, tamper
        self._world, self._sensors = World(scenario, seed), SimulatedSensors(scenario, seed)
        self.true_calibration = self._sensors.calibration

    def run(self, duration_s: float) -> Iterator[Step]:
        """Go on for this long."""
        rate, dimension = self._scenario.fleet.rate_hz, self._scenario.model.dimension
        for _ in range(round(duration_s * rate)):
            truth = self._world.step(1 / rate)
            now = EPOCH + truth.time
            readings = self._sensors.read(truth, now)
            for some in self._tamper(readings, truth.time) if self._tamper else readings:
                self.localizer.add(some, now)
            self.localizer.advance(now)
            estimates = self.localizer.estimates()
            tracking = np.flatnonzero(estimates.status == Status.TRACKING)
            ids, ours, true = np.intersect1d(estimates.ids[tracking], truth.ids, True, True)
            rows, point = tracking[ours], slice(dimension)
            places, real = estimates.poses[rows, point], truth.poses[true, point]
            if estimates.own_frame:
                real = aligned(real, places, self._scenario.model.has_heading)
            errors = places - real
            yield Step(truth, estimates, ids, errors, estimates.covariances[rows, point, point])
