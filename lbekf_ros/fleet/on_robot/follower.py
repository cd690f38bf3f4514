"""A robot's own localizer, which shows the central pose while that arrives.

The two estimates are never fused, since they rest on the same readings. The robot's own goes on
beside the central one, and starts again from that one's pose when it has none as good.
"""

import math
from dataclasses import replace

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.fleet.agreement import DISAGREEMENT_S, DISCOVERY_S, count_disagreements
from lbekf_ros.fleet.intake.inbox import MOTION_KINDS
from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.on_robot.central_pose import (
    ODOMETRY_VALUES,
    CentralPose,
    carried_on,
    learned_of,
)
from lbekf_ros.fleet.readings import Readings
from lbekf_ros.fleet.reports import Estimates, Status

_SILENCE_S, _SILENT_STEPS = 1.0, 3  # at least, before the central localizer counts as gone
_UNFIT_S = 5.0  # for which the robot's own estimate may disagree with one that it follows
_WORSE = 2.0  # times the variance. Starting again doubles it.


class Follower:
    """Call `shown` after each of the localizer's steps. Time is counted in those steps.

    Attributes:
        is_following: whether the last pose shown was the central one.
        has_followed: whether any was.
        is_disputed: whether central poses arrive, and are not followed.
    """

    def __init__(self, localizer: Localizer, robot: str) -> None:
        self._localizer, self._robot = localizer, robot
        self._central: CentralPose | None = None
        self._age_s, self._silent_s = 0.0, math.inf
        self._disputed_s = self._unfit_s = 0.0
        self._own_frame = False  # whether the own estimate began from a pose that is in no map
        self.is_following = self.has_followed = self.is_disputed = False

    def can_use(self, readings: Readings) -> bool:
        """Anchors and fixes say nothing of a pose in the central localizer's own frame."""
        return not self._own_frame or readings.kind in (*MOTION_KINDS, "imu")

    def shown(self, own: Estimates, central: CentralPose | None) -> Estimates:
        """What to publish, given the central pose that has arrived since the last step, if any."""
        fleet = self._localizer.fleet
        period_s = 1 / fleet.rate_hz
        self._age_s += period_s
        self._silent_s += period_s
        if central is not None and not self._lacks_odometry(central, own):
            self._central, self._silent_s = central, 0.0
        if self._own_frame:
            own = replace(own, reference=self._robot)
        is_heard = self._silent_s <= max(_SILENCE_S, _SILENT_STEPS * period_s)
        if self._central is None or not (is_heard or self.is_following):
            self.is_disputed, self._disputed_s = False, 0.0
            return own
        if self._robot not in own.names:  # Only its peers hear it.
            self._start_from(self._central, own.time)
            return own
        row = own.names.index(self._robot)
        theirs = carried_on(self._central, own, row, fleet)
        is_tracked, is_fit = own.status[row] == Status.TRACKING, _is_fit(own, theirs)
        if not self.is_following and is_tracked and not self._may_follow(own, theirs, row):
            self.is_disputed = True
            return own

        self._unfit_s = 0.0 if is_fit else self._unfit_s + period_s
        is_lost = not is_fit and (not is_heard or not self.is_following)
        is_worse = not is_heard and (_spread(own, row) > _WORSE * _spread(theirs, row)).any()
        is_due = is_lost or is_worse or self._unfit_s > _UNFIT_S
        if is_due:
            odometry = own.odometry[row] if own.has_odometry[row] else np.full(4, np.nan)
            pose, covariance = theirs.poses[row], theirs.covariances[row]
            carried = replace(self._central, pose=pose, covariance=covariance, odometry=odometry)
            self._start_from(carried, float(own.stamps[row]))
        self.is_following, self.has_followed, self.is_disputed = is_heard, True, False
        self._disputed_s = 0.0
        return theirs

    def _lacks_odometry(self, central: CentralPose, own: Estimates) -> bool:
        """A central localizer that has lost the robot's odometry knows less than the robot does."""
        roster = self._localizer.fleet.roster
        is_driven = roster.motion[roster.slot(self._robot)] == "odometry"
        has_poses = self._robot in np.compress(own.has_odometry, own.names)
        return bool(is_driven and has_poses and np.isnan(central.odometry).any())

    def _may_follow(self, own: Estimates, theirs: Estimates, row: int) -> bool:
        """Whether a robot that tracks itself takes the central pose again.

        A central localizer that has just started puts it at its declared start, or in a new frame.
        One that keeps disagreeing gets its way, so that the fleet has one picture of itself.
        """
        is_new = self._age_s < DISCOVERY_S  # so its own start may be the one that is long past
        loses_map = theirs.own_frame and not own.own_frame and not is_new
        if theirs.status[row] != Status.TRACKING or loses_map:
            return False
        missing, elsewhere = count_disagreements(own, theirs)
        self._disputed_s += (not missing) / self._localizer.fleet.rate_hz
        return not missing and (not elsewhere or is_new or self._disputed_s > DISAGREEMENT_S)

    def _start_from(self, central: CentralPose, stamp: float) -> None:
        """Go on from a snapshot that has this pose. Peers stay if they are in the same map."""
        if central.status != Status.TRACKING:
            return
        saved = self._localizer.snapshot()
        learned = learned_of(saved)
        for name, (value, variance) in zip(ODOMETRY_VALUES, central.learned.tolist()):
            if variance < learned.get((name, self._robot), (0.0, math.inf))[1]:
                learned[name, self._robot] = value, variance
        in_map = not (central.own_frame or self._own_frame or saved.reference)
        peers = [k for k, name in enumerate(saved.names) if in_map and name != self._robot]
        self._localizer.adopt(
            replace(
                saved,
                names=[*(saved.names[k] for k in peers), self._robot],
                poses=np.vstack([saved.poses[peers], central.pose]),
                covariances=np.vstack([saved.covariances[peers], central.covariance[None]]),
                oriented=np.append(saved.oriented[peers], central.oriented),
                odometry=np.vstack([saved.odometry[peers], central.odometry]),
                stamps=np.append(saved.stamps[peers], stamp),
                learned_keys=np.array(list(learned), dtype=str).reshape(-1, 2),
                learned=np.array(list(learned.values())).reshape(-1, 2),
                reference="",
            )
        )
        self._own_frame, self._unfit_s = central.own_frame, 0.0


def _is_fit(own: Estimates, theirs: Estimates) -> bool:
    """Whether the own estimate tracks the robot where the central one does, heading and all."""
    return own.own_frame == theirs.own_frame and not any(count_disagreements(theirs, own))


def _spread(estimates: Estimates, row: int) -> Floats:
    """The variances of the position and of the yaw."""
    return np.add.reduceat(estimates.covariances[row].diagonal(), [0, 3])
