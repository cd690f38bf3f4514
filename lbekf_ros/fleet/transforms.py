"""Each robot's `map` to `odom`, and why a robot has none."""

from dataclasses import dataclass

import numpy as np

from lbekf_ros.arrays import Floats, Ints, lengths
from lbekf_ros.estimation.motion import MODELS
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.reports import Estimates, Status, odom_frames

_NOT_HEARD = "not heard; check its topics against silent_topics in the diagnostics"
_NOT_TRACKING = {
    Status.UNINITIALIZED: "not located yet; it needs ranges to three placed peers, GPS or a start",
    Status.AMBIGUOUS: "ambiguous; see ambiguous_because, or raise outputs.tf_hold_s to bridge it",
    Status.STALE: "fallen silent; check its link, or raise outputs.tf_hold_s to bridge it",
}
_NO_ODOMETRY = "no odometry poses yet; check its topic, and that it sends poses, not twists alone"
_LOST_ODOMETRY = "its odometry has stopped arriving; check its network link and its driver"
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
_WITHDRAWN = "heading not known, and no range or fix is left to find it by; check its sensors"


@dataclass(frozen=True)
class Transforms:
    """The K robots that have a transform."""

    rows: Ints  # in the estimates
    map_from_odom: Floats  # (K, 4)


class MapToOdom:
    """Applies the fleet file's `outputs` to each step's estimates.

    Args:
        is_on_board: whether this runs on a robot. That keeps its transform while a heading that
            has drifted too far is found again.

    Attributes:
        wanted: by slot, who has an odom frame and is not in `outputs.tf_except`.
    """

    def __init__(self, fleet: Fleet, is_on_board: bool = False) -> None:
        self._is_on_board = is_on_board
        self._roster, self._settings = fleet.roster, fleet.outputs
        self._uses_imus, count = fleet.has_velocities, len(fleet.roster)
        self.wanted = np.isin(fleet.roster.motion, ("odometry", "inertial"))
        if fleet.outputs.tf_except:
            self.wanted[fleet.roster.select(fleet.outputs.tf_except)] = False
        self._last = np.zeros((count, 4))  # by slot
        self._places = np.zeros((count, 3))  # where that transform put the robot
        self._age_s = np.full(count, np.inf)  # of that transform
        self._time, self._patience_s = 0.0, fleet.timing.stale_after_s
        self._longest_step_s = 1 / fleet.rate_hz + fleet.timing.stale_after_s
        self._odometry = fleet.sensors.odometry
        # Who had one at the last step, whose was a guess, and who has ever had odometry poses.
        self._published, self._guessed, self._had_poses = np.zeros((3, count), dtype=bool)

    def forget(self) -> None:
        """Drop the held transforms, after a reset."""
        self._last[:], self._age_s[:], self._published[:] = 0.0, np.inf, False

    def take_over(self, old: "MapToOdom") -> None:
        """Go on from the transforms of an earlier fleet file."""
        ours, theirs = self._roster.shared_with(old._roster)
        for name in ("_last", "_places", "_age_s", "_published", "_guessed", "_had_poses"):
            getattr(self, name)[ours] = getattr(old, name)[theirs]
        self._time = old._time

    def update(self, estimates: Estimates) -> Transforms:
        """The transforms to publish after a step."""
        slots = self._roster.slots.find_all(estimates.ids)
        # A clock that is set makes no transform older or younger.
        dt = float(np.clip(estimates.time - self._time, 0.0, self._longest_step_s))
        self._age_s += dt
        self._time = estimates.time
        self._had_poses[slots] |= estimates.has_odometry

        fresh, frames = estimates.has_odom.copy(), estimates.map_from_odom.copy()
        if self._settings.tf_before_heading or self._is_on_board:
            # The odom frame keeps the turn that it last had, at first none, and is only shifted.
            aided = estimates.unaided_s <= self._patience_s
            guessed = (estimates.status == Status.TRACKING) & estimates.has_odometry & ~fresh
            guessed &= aided & (self._published[slots] | self._settings.tf_before_heading)
            poses, odometry = estimates.poses[guessed], estimates.odometry[guessed]
            poses[:, 3] = odometry[:, 3] + self._last[slots[guessed], 3]
            frames[guessed] = odom_frames(poses, odometry)
            fresh |= guessed
            self._guessed[slots[fresh]] = guessed[fresh]
            # Nothing would stop a robot that drove on by a guess, so that is not even held.
            self._age_s[slots[self._guessed[slots] & ~aided]] = np.inf
        if self._settings.tf_max_speed_m_s or self._settings.tf_max_turn_rad_s:
            frames[fresh] = self._eased(slots[fresh], frames[fresh], estimates.odometry[fresh], dt)
        self._last[slots[fresh]] = frames[fresh]
        self._age_s[slots[fresh]] = 0.0
        published = (fresh | (self._age_s[slots] < self._settings.tf_hold_s)) & self.wanted[slots]
        self._published[:] = False
        self._published[slots] = published
        return Transforms(np.flatnonzero(published), self._last[slots[published]])

    def _eased(self, slots: Ints, frames: Floats, odometry: Floats, dt: float) -> Floats:
        """The last transforms, moved towards `frames` as far as the limits let the robots move.

        A first transform is not eased, nor one that makes up for a jump in the odometry.
        """
        model = MODELS["pose3d"]
        start, goal = model.compose(self._last[slots], odometry), model.compose(frames, odometry)
        change = model.minus(goal, start)
        speed, turn = self._settings.tf_max_speed_m_s, self._settings.tf_max_turn_rad_s
        if turn:
            change[:, 3] = np.clip(change[:, 3], -turn * dt, turn * dt)
        if speed:
            change[:, :3] /= np.maximum(lengths(change[:, :3]) / (speed * dt + 1e-12), 1)[:, None]
        driven = lengths(start[:, :3] - self._places[slots])
        smooth = self._odometry.is_motion(driven, self._age_s[slots])
        poses = np.where((self._published[slots] & smooth)[:, None], start + change, goal)
        self._places[slots] = poses[:, :3]
        return odom_frames(poses, odometry)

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
            if not estimates.has_odometry[row]:
                return _LOST_ODOMETRY if self._had_poses[slot] else _NO_ODOMETRY
            return _WITHDRAWN if self._settings.tf_before_heading else _NO_HEADING
        if estimates.names[row] in estimates.inertial:
            return _NO_INERTIAL_HEADING
        return _NO_IMU if self._uses_imus else _NO_VELOCITIES
