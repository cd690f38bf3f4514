"""The simulated world: who is there, and where they truly are."""

import math
from dataclasses import dataclass, field

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.errors import LbekfError
from lbekf_ros.estimation.states import YAW
from lbekf_ros.simulation.attitude import Attitude
from lbekf_ros.simulation.driving import MOTIONS, Motion
from lbekf_ros.simulation.faults import Churn
from lbekf_ros.simulation.inertia import Followers
from lbekf_ros.simulation.scenario import Scenario


@dataclass(frozen=True)
class Truth:
    """The N robots that are present, in the fleet file's order."""

    ids: Ints
    poses: Floats  # (N, 4): x, y, z, yaw. Robots of a position model do not turn: their yaw is 0
    time: float  # seconds since the start
    tilts: Floats = field(default_factory=lambda: np.zeros((0, 2)))  # (N, 2): roll and pitch
    # (N, 3, 4), each pose's velocity, acceleration and jerk, if any robot has inertia. They are
    # zero for a robot that has none.
    derivatives: Floats | None = None


class World:
    """Moves a scenario's robots. Those marked `optional` are away until churn brings them in."""

    def __init__(self, scenario: Scenario, seed: int | None = None) -> None:
        settings, roster = scenario.simulation, scenario.fleet.roster
        robots = np.arange(roster.robot_count)
        self._scenario, self._roster, self._robots = scenario, roster, robots
        self._time = 0.0
        self._poses = self._first_poses(robots, scenario.random("layout", seed))  # as driven
        self._smooth = np.flatnonzero(scenario.has_inertia)
        self._followers = Followers(scenario, self._poses[self._smooth])
        self._attitude = Attitude(scenario, seed, self._course)
        self._moving = np.flatnonzero(roster.motion[robots] != "static")
        self._motion: Motion | None = None
        if len(self._moving) and settings.speed_m_s > 0:
            random = scenario.random("motion", seed)
            poses, axes = self._poses[self._moving], np.ones((len(self._moving), 3), dtype=bool)
            axes[:, 2] = scenario.flies[self._moving]
            self._motion = MOTIONS[settings.motion](settings, poses, axes, random)
        self._present = ~roster.optional[robots]
        self._left_at = np.zeros(len(robots))
        self._churn_random = scenario.random("churn", seed)

    @property
    def truth(self) -> Truth:
        """The world as it is now."""
        slots = self._robots[self._present]
        poses, derivatives = self._true_poses()[slots], None
        if YAW not in self._scenario.model:
            poses[:, 3] = 0.0
        if len(self._smooth):
            derivatives = np.zeros((len(self._robots), 3, 4))
            derivatives[self._smooth] = self._followers.derivatives
            derivatives = derivatives[slots]
        tilts = self._attitude.tilts(slots, self._time)
        return Truth(self._roster.ids[slots], poses, self._time, tilts, derivatives)

    def step(self, dt: float) -> Truth:
        """Let `dt` seconds pass."""
        if not 0 < dt < math.inf:
            raise LbekfError(f"dt must be positive, got {dt}")
        # Rounded, so that ten steps of 0.1 s reach a fault that is set for 1 s.
        before, self._time = self._time, round(self._time + dt, 9)
        faults = self._scenario.simulation.faults
        if self._motion is not None:
            moved = self._motion.advance(self._poses[self._moving], dt)
            heights = self._roster.height[self._moving]  # NaN unless it is declared constant
            moved[:, 2] = np.where(np.isfinite(heights), heights, moved[:, 2])
            free = ~self._scenario.affected_by(faults.slipping, before)[self._moving]
            self._poses[self._moving[free]] = moved[free]
        if len(self._smooth):
            self._followers.follow(self._poses[self._smooth], dt)
        for carried in faults.carried:
            if before < carried.at_s <= self._time:
                self._carry(self._roster.slot(carried.robot), carried.to_m)
        if faults.churn is not None and faults.churn.holds(self._time):
            rounds = [int(time / faults.churn.every_s + 1e-9) for time in (before, self._time)]
            if rounds[0] < rounds[1]:
                self._apply_churn(faults.churn)
        return self.truth

    def _true_poses(self) -> Floats:
        poses = self._poses.copy()
        poses[self._smooth] = self._followers.poses
        return poses

    def _course(self, slots: Ints, _: float | Floats) -> tuple[Floats, Floats]:
        """The present yaws and accelerations of robots with inertia."""
        rows = np.searchsorted(self._smooth, slots)
        return self._followers.poses[rows, 3], self._followers.derivatives[rows, 1, :3]

    def _carry(self, slot: int, to_m: tuple[float, ...]) -> None:
        """A robot with inertia keeps its velocity, and so the lead of its driven pose."""
        axes, site = slice(len(to_m)), self._scenario.site
        lead = self._poses[slot, axes] - self._true_poses()[slot, axes]
        shifts = np.zeros((len(self._robots), 3))
        shifts[slot, axes] = to_m + lead - self._poses[slot, axes]
        self._followers.shift(shifts[self._smooth])
        self._poses[slot, axes] = np.clip(to_m + lead, 0, site.size[axes])

    def _first_poses(self, robots: Ints, random: np.random.Generator) -> Floats:
        drawn = random.random((len(robots), 4))
        if self._scenario.simulation.motion == "formation":
            drawn = 0.25 + drawn / 2
            drawn[:, 3] = 0.5  # all face east
        drawn = drawn * [*self._scenario.site.size, 2 * np.pi] - [0.0, 0.0, 0.0, np.pi]
        places = self._scenario.places[robots]
        return np.where(np.isnan(places), drawn, places)

    def _apply_churn(self, churn: Churn) -> None:
        pool = np.intersect1d(self._roster.select(churn.robots), self._robots)
        here, away = pool[self._present[pool]], pool[~self._present[pool]]
        leaving = self._churn_random.permutation(here)[: churn.count]
        joining = away[np.argsort(self._left_at[away], kind="stable")][: churn.count]
        self._left_at[leaving] = self._time
        self._present[leaving] = False
        self._present[joining] = True
        # Robots drive on while they are away, but a declared start has to hold when they join.
        starts = self._roster.start[joining]
        self._poses[joining] = np.where(np.isnan(starts), self._poses[joining], starts)
        self._followers.rest(np.isin(self._smooth, joining), self._poses[self._smooth])
