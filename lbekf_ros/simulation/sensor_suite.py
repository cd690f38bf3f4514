"""All of a fleet's simulated sensors: the truth in, noisy readings out."""

import numpy as np

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.fleet.readings import COLUMNS, Readings
from lbekf_ros.simulation.absolute_sensors import AbsoluteSensors
from lbekf_ros.simulation.attitude import Attitude
from lbekf_ros.simulation.imu_sensor import Imus
from lbekf_ros.simulation.link_sensors import LinkSensors
from lbekf_ros.simulation.message_delivery import Network
from lbekf_ros.simulation.miscalibration import TrueCalibration
from lbekf_ros.simulation.odometry_sensor import Odometers
from lbekf_ros.simulation.pose_history import PoseHistory
from lbekf_ros.simulation.scenario import Scenario
from lbekf_ros.simulation.trajectory import Trajectory
from lbekf_ros.simulation.world import Truth
from lbekf_ros.simulation.world_snapshot import WorldSnapshot


class SimulatedSensors:
    """Gives the kinds of reading that the fleet file's `inputs` list, with its `sensors`' noise."""

    def __init__(self, scenario: Scenario, seed: int | None = None) -> None:
        self._scenario, self._roster = scenario, scenario.fleet.roster
        self.calibration = TrueCalibration.of(scenario, seed)
        self._trajectory = Trajectory(scenario, self.calibration.longest_delay_s)
        attitude = Attitude(scenario, seed, self._trajectory.at)
        self._odometers = Odometers(scenario, seed, self.calibration, attitude)
        self._imus = Imus(scenario, seed, self.calibration, self._trajectory, attitude)
        self._links = LinkSensors(scenario, seed, self.calibration, attitude)
        self._absolute = AbsoluteSensors(scenario, seed, self.calibration, attitude)
        self._delays = self.calibration.delays
        self._history = PoseHistory(max(self._delays.values(), default=0.0), yaw=slice(3, 4))
        self._start_random = scenario.random("start", seed)
        self._network: Network | None = None
        if (delivery := scenario.simulation.faults.delivery) is not None:
            self._network = Network(delivery, scenario.random("delivery", seed))
        self._before: WorldSnapshot | None = None
        self._declared: Mask = np.zeros(len(self._roster), dtype=bool)

    def read(self, truth: Truth, stamp: float) -> list[Readings]:
        """The readings that arrive at this moment, which they call `stamp`.

        Each has at least one row, and names agents and radios by id. Robots with `start: given` and
        anchors without a position declare where they are when they are first heard.
        """
        world = WorldSnapshot.of(self._scenario, truth, stamp)
        if self._before is not None and world.time <= self._before.time:
            self._before = None  # a new world, in which every robot has only just joined
            self.declare_again()
        self._trajectory.extend(self._before, world)
        delayed_poses = self._delayed_poses(world)
        readings = [
            *self._declarations(world),
            *self._odometers.read(self._before, world),
            *self._imus.read(self._before, world),
            *self._links.read(world, delayed_poses),
            *self._absolute.read(world, delayed_poses),
        ]
        self._before = world
        if self._network is not None:
            readings = self._network.carry(readings, world.time)
        return [some for some in readings if len(some.agent)]

    def declare_again(self) -> None:
        """Have the next `read` repeat every `start` and `anchor`, for a listener that came late."""
        self._declared[:] = False

    def _delayed_poses(self, world: WorldSnapshot) -> dict[str, Floats]:
        """For each kind of measurement that is stamped late, the poses that it describes."""
        if self._delays:
            fresh = np.ones_like(world.present) if self._before is None else ~self._before.present
            self._history.add(world.time, world.poses, fresh)
        return {kind: self._history.ago(delay) for kind, delay in self._delays.items()}

    def _declarations(self, world: WorldSnapshot) -> list[Readings]:
        roster, model = self._roster, self._scenario.model
        new = world.sending & ~self._declared
        self._declared = (self._declared | new) & world.present
        if not new.any():
            return []
        robots = new & roster.start_given
        noise = self._start_random.standard_normal((int(robots.sum()), 4))
        poses = world.poses[robots] + np.sqrt(roster.start_variance[robots]) * noise
        states = model.wrapped(self._scenario.states(poses))
        starts = {COLUMNS["start"][axis]: column for axis, column in zip(model.axes, states.T)}
        anchors = new & roster.is_anchor & np.isnan(roster.start[:, 0])
        points = dict(zip("xyz", self._scenario.places[anchors].T))  # as surveyed
        return [
            Readings("anchor", world.stamp, roster.ids[anchors], points),
            Readings("start", world.stamp, roster.ids[robots], starts),
        ]
