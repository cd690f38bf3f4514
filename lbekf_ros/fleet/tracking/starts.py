"""Poses that are declared rather than measured: starts, an operator's placing, and anchors."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, Mask
from lbekf_ros.estimation.motion import Model
from lbekf_ros.estimation.states import YAW
from lbekf_ros.estimation.validation import as_matrices
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.counters import Counters
from lbekf_ros.fleet.intake.inbox import Rows
from lbekf_ros.fleet.intake.odometry_tracks import Tracks, arcs
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.tracking.changes import Entries
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.lever_arms import arm_variance, usable_offsets
from lbekf_ros.fleet.tracking.poses import position_variance

START_WAIT_S = 5.0  # how long a robot with a declared start is given to bring odometry, or it
_VAGUE_VARIANCE = 10.0**2  # an EKF started further off than this finds mirrors and folds
_ROUGH_VARIANCE = 0.5**2
_UNNOTICED_S = 1.0  # about how long a robot moves before ranges show it
_DEPARTURE_VOTES = 5  # steps whose ranges must show that it has left its start
_PLACED_VARIANCE = np.array([0.25, 0.25, 0.25, 0.07])  # what RViz's 2D Pose Estimate declares


class Starts:
    """Holds each declared pose until its robot appears."""

    def __init__(self, fleet: Fleet, counters: Counters) -> None:
        self._roster, self._counters = fleet.roster, counters
        self._poses, self._variances = fleet.roster.start.copy(), fleet.roster.start_variance.copy()
        self._stamps = np.full(len(fleet.roster), -np.inf)
        self._departed = np.full(len(fleet.roster), np.inf)
        self._votes = np.zeros(len(fleet.roster))
        self.armed: Mask = np.zeros(len(fleet.roster), dtype=bool)
        self.rearm(True)

    def rearm(self, armed: bool) -> None:
        """Make all the starts that are known apply again, or none of them."""
        self.armed = ~np.isnan(self._poses[:, 0]) & ~self._roster.is_anchor & armed
        # An anchor that is known only roughly is searched for: a filter would go astray from there.
        self.armed &= ~self._roster.unsurveyed | (self._variances[:, 0] <= _ROUGH_VARIANCE)
        self._departed[:], self._votes[:] = np.inf, 0.0
        self.expected = self._roster.start_given & armed  # worth waiting a little for
        self._expecting = armed
        self._known_at = np.full(len(self.armed), -np.inf)  # the time of a robot's checkpoint

    def disarm(self, robots: Ints | Mask, known_at: float | None = None) -> None:
        """Drop the starts of robots that have a pose already, and any from before `known_at`."""
        self.armed[robots] = self.expected[robots] = False
        if known_at is not None:
            self._known_at[robots] = known_at

    def take_over(self, old: "Starts") -> None:
        """Under a new fleet file, a start that has been used is long past. A given one stays."""
        ours, theirs = self._roster.shared_with(old._roster)
        given = self._roster.start_given[ours] & old._roster.start_given[theirs]
        for name in ("_poses", "_variances", "_stamps", "armed"):
            getattr(self, name)[ours[given]] = getattr(old, name)[theirs[given]]
        self.disarm(ours[~old.armed[theirs] & ~np.isnan(old._poses[theirs, 0])])

    def expect_again(self, slots: Ints) -> None:
        """Wait for a new start from robots that have left, should they come back."""
        self.expected[slots] = self._roster.start_given[slots] & self._expecting

    def declare(self, rows: Rows) -> None:
        """Take `start` readings, unless a robot's pose is known from a later time."""
        keep = np.ones(len(rows), dtype=bool)
        self._counters.refuse_where(
            "start not asked for", keep, ~self._roster.start_given[rows.agent]
        )
        rows = rows.take(keep & ~(rows.stamp <= self._known_at[rows.agent]))
        rows = rows.take(np.argsort(rows.stamp, kind="stable"))
        self._poses[rows.agent], self._stamps[rows.agent] = rows.value, np.nan_to_num(rows.stamp)
        self._variances[rows.agent] = _filled(rows, self._roster.start_variance[rows.agent])
        self.armed[rows.agent], self._votes[rows.agent] = True, 0.0

    def note_departures(self, ranges: Observations, estimate: Estimate, now: float) -> None:
        """Note when ranges first show that a robot still without odometry has left its start."""
        if not (waiting := ranges.any_end(self.armed)).any():
            return
        ranges, states, variance = ranges.take(waiting), estimate.states(), estimate.variances()
        point = estimate.model.position
        points = np.where(self.armed[:, None], self._poses[:, point], states[:, point])
        variance = np.where(self.armed, self._variances[:, 0], variance)
        level = np.linalg.norm(np.subtract(*points[ranges.slots.T]), axis=1)
        misfit = np.square(ranges.value[:, 0] - np.hypot(level, ranges.height))
        off = misfit > 9 * (ranges.variance[:, 0] + ranges.summed(variance))
        ends, count = ranges.slots.T.ravel(), len(self.armed)
        votes = np.sign(np.bincount(ends, np.tile(2.0 * off - 1, 2), count))
        self._votes = np.maximum(self._votes + votes, 0.0)  # so that one outlier is outvoted
        self._departed = np.where(self._votes > 0, np.minimum(self._departed, now), np.inf)

    def take(self, ready: Mask, tracks: Tracks, model: Model) -> tuple[Entries, Entries]:
        """The starts of the `ready` robots: those that a filter can take, and those too vague."""
        ready = self.armed & ready
        # Seconds from a stamped start to the first odometry, in which the robot may have moved.
        stamped = np.isfinite(tracks.began) & (self._stamps > 0)
        gaps = np.zeros(len(ready))
        gaps[stamped] = np.maximum(tracks.began[stamped] - self._stamps[stamped], 0.0)
        slots = np.flatnonzero(ready & ((gaps < _UNNOTICED_S / 4) | (tracks.stamp > tracks.began)))
        self.disarm(slots)
        used = model.axes
        then, along = self._head_start(slots, gaps[slots], tracks)
        if (later := self._stamps[slots] > tracks.began[slots]).any():
            moving = slots[later]
            then[later] = tracks.pose_at(moving, np.minimum(self._stamps, tracks.stamp)[moving])
        heading_known = ~np.isnan(self._poses[slots, 3]) | (YAW not in model)
        since = model.between(then[:, used], tracks.progress.pose[slots][:, used])
        states = model.compose(
            np.nan_to_num(self._poses[slots])[:, used],
            usable_offsets(since, heading_known, model)[0],
        )
        variances = self._variances[slots].copy()
        variances[:, :3] += (2 * arm_variance(since[:, :2]) * ~heading_known)[:, None]
        along = along[:, used, None]
        covariances = as_matrices(variances[:, used])
        covariances += model.in_map_frame(states, along * along.transpose(0, 2, 1))
        sharp = position_variance(covariances, model) <= _VAGUE_VARIANCE
        entries = Entries(slots, states, covariances, heading_known)
        return entries.take(sharp), entries.take(~sharp)

    def _head_start(self, slots: Ints, gaps: Floats, tracks: Tracks) -> tuple[Floats, Floats]:
        """Where on its track each start lies, and one sigma of that along the track.

        A robot that is moving when its odometry begins is taken to have moved just so since
        shortly before its ranges showed it.
        """
        lead = np.clip(tracks.began[slots], -1e12, 1e12) - self._departed[slots] + _UNNOTICED_S
        lead[self._votes[slots] < _DEPARTURE_VOTES] = 0.0
        twists = tracks.twist[slots]
        sigma = np.minimum(gaps, _UNNOTICED_S) / 2
        return arcs(twists, -np.clip(lead, 0.0, gaps)), twists * sigma[:, None]


def placings(rows: Rows, model: Model) -> Entries:
    """The last `place` reading of each robot."""
    slots, last = np.unique(rows.agent[::-1], return_index=True)
    rows = rows.take(len(rows) - 1 - last)
    states = np.nan_to_num(rows.value)[:, model.axes]
    covariances = as_matrices(_filled(rows, _PLACED_VARIANCE)[:, model.axes])
    return Entries(slots, states, covariances, ~np.isnan(rows.value[:, 3]))


def _filled(rows: Rows, default: Floats) -> Floats:
    return np.where(rows.variance > 0, np.clip(rows.variance, 1e-8, 1e8), default)
