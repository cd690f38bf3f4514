"""Whether two localizers that follow the same robots have them in the same places."""

from typing import Protocol

import numpy as np

from lbekf_ros.arrays import Floats, Ints, wrap
from lbekf_ros.estimation.gating import chi_square_limit, squared_distance
from lbekf_ros.fleet.reports import Estimates, Status

DISCOVERY_S = 10.0  # for DDS to find another node. Fast DDS announces itself every 3 s.
DISAGREEMENT_S = 15.0  # by when a node that began in the wrong place has relocated its robots
_KNOWN_YAW_VARIANCE = 1.0


class Poses(Protocol):
    """What `Estimates` and the table that is made of them have in common."""

    @property
    def ids(self) -> Ints: ...
    @property
    def status(self) -> Ints: ...
    @property
    def stamps(self) -> Floats: ...
    @property
    def poses(self) -> Floats: ...
    @property
    def covariances(self) -> Floats: ...


def count_disagreements(ours: Estimates, theirs: Poses) -> tuple[int, int]:
    """How many robots that `ours` tracks are missing from `theirs`, and how many are elsewhere.

    A robot is elsewhere if the difference d of the two poses fails a 95 % chi-square test on
    dᵀ (P_ours + P_theirs + diag(v dt)²)⁻¹ d, where v dt is its motion between the two stamps.
    """
    tracked = np.flatnonzero(ours.status == Status.TRACKING)
    _, a, b = np.intersect1d(ours.ids[tracked], theirs.ids, return_indices=True)
    a = tracked[a]
    we_know_yaw = ours.covariances[a, 3, 3] < _KNOWN_YAW_VARIANCE
    they_know_yaw = theirs.covariances[b, 3, 3] < _KNOWN_YAW_VARIANCE
    known = (theirs.status[b] == Status.TRACKING) & (they_know_yaw | ~we_know_yaw)
    a, b = a[known], b[known]
    speed = np.linalg.norm(ours.twists[a, :3], axis=1)
    speeds = np.column_stack([speed, speed, speed, ours.twists[a, 3]])
    travel = speeds * (ours.stamps[a] - theirs.stamps[b])[:, None]
    spread = ours.covariances[a] + theirs.covariances[b]
    spread += (np.square(travel) + 1e-6)[:, :, None] * np.eye(4)
    difference = ours.poses[a] - theirs.poses[b]
    difference[:, 3] = wrap(difference[:, 3])
    agree = squared_distance(difference, spread) <= chi_square_limit(0.95, 4)
    return len(tracked) - len(a), int(np.count_nonzero(~agree))
