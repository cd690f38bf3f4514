"""Each robot's `map` to `odom`, and why a robot has none."""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.reports import Estimates, Status, odom_frames

_NOT_HEARD = "not heard; check its topics against silent_topics in the diagnostics"
_NOT_TRACKING = {
    Status.UNINITIALIZED: "not located yet; it needs ranges to three placed peers, GPS or a start",
    Status.AMBIGUOUS: "ambiguous; see ambiguous_because, or raise outputs.tf_hold_s to bridge it",
    Status.STALE: "fallen silent; check its link, or raise outputs.tf_hold_s to bridge it",
}
_NO_ODOMETRY = "no fresh odometry poses; check its link, and that it sends poses, not twists alone"
_NO_IMU = "no usable IMU samples; check its input of kind imu, and the warnings in the diagnostics"
_NO_VELOCITIES = "its IMU is not used in a fleet this large; raise filter.max_velocities"
_NO_INERTIAL_HEADING = (
    "heading not known; it shows once the robot has sped up, slowed down or rounded a bend, "
    "if the map is right-handed with z up; or give it a compass or a start with a yaw"
)
_NO_HEADING = (
    "heading not known; drive it a metre or two, give it a compass or a start with a yaw, "
    "or set outputs.tf_before_heading"
)


@dataclass(frozen=True)
class Transforms:
    """The K robots that have a transform."""

    rows: Ints  # in the estimates
    map_from_odom: Floats  # (K, 4)


class MapToOdom:
    """Applies the fleet file's `outputs` to each step's estimates.

    Attributes:
        wanted: by slot, who has an odom frame and is not in `outputs.tf_except`.
    """

    def __init__(self, fleet: Fleet) -> None:
        self._roster, self._settings = fleet.roster, fleet.outputs
        self._uses_imus, count = fleet.has_velocities, len(fleet.roster)
        self.wanted = np.isin(fleet.roster.motion, ("odometry", "inertial"))
        if fleet.outputs.tf_except:
            self.wanted[fleet.roster.select(fleet.outputs.tf_except)] = False
        self._last = np.zeros((count, 4))  # by slot
        self._age_s = np.full(count, np.inf)  # of that transform
        self._time = 0.0
        self._longest_step_s = 1 / fleet.rate_hz + fleet.timing.stale_after_s
        self._published = np.zeros(count, dtype=bool)  # who had one at the last step

    def forget(self) -> None:
        """Drop the held transforms, after a reset."""
        self._last[:], self._age_s[:] = 0.0, np.inf

    def update(self, estimates: Estimates) -> Transforms:
        """The transforms to publish after a step."""
        slots = self._roster.slots.find_all(estimates.ids)
        # A clock that is set makes no transform older or younger.
        self._age_s += np.clip(estimates.time - self._time, 0.0, self._longest_step_s)
        self._time = estimates.time

        fresh, frames = estimates.has_odom.copy(), estimates.map_from_odom.copy()
        placed = (estimates.status == Status.TRACKING) & estimates.has_odometry
        if self._settings.tf_before_heading:
            # The odom frame keeps the turn that it last had, at first none, and is only shifted.
            guessed = placed & ~fresh
            poses, odometry = estimates.poses[guessed], estimates.odometry[guessed]
            poses[:, 3] = odometry[:, 3] + self._last[slots[guessed], 3]
            frames[guessed] = odom_frames(poses, odometry)
            fresh |= guessed
        self._last[slots[fresh]] = frames[fresh]
        self._age_s[slots[fresh]] = 0.0
        published = (fresh | (self._age_s[slots] < self._settings.tf_hold_s)) & self.wanted[slots]
        self._published[:] = False
        self._published[slots] = published
        return Transforms(np.flatnonzero(published), self._last[slots[published]])

    def missing(self, estimates: Estimates) -> dict[str, str]:
        """By robot, why it had no transform in the step of these estimates, and what to do.

        A free or static robot has no odom frame, and is not listed.
        """
        roster, slots = self._roster, self._roster.slots.find_all(estimates.ids)
        rows = {slot: row for row, slot in enumerate(slots.tolist())}
        expected = ~roster.optional
        expected[slots] = True
        lacking = np.flatnonzero(expected & self.wanted & ~self._published).tolist()
        return {roster.names[s]: self._reason(estimates, s, rows.get(s)) for s in lacking}

    def _reason(self, estimates: Estimates, slot: int, row: int | None) -> str:
        if row is None:
            return _NOT_HEARD
        if estimates.status[row] != Status.TRACKING:
            return _NOT_TRACKING[estimates.status[row]]
        if self._roster.motion[slot] == "odometry":
            return _NO_HEADING if estimates.has_odometry[row] else _NO_ODOMETRY
        if estimates.names[row] in estimates.inertial:
            return _NO_INERTIAL_HEADING
        return _NO_IMU if self._uses_imus else _NO_VELOCITIES
