"""What a central localizer tells a robot's own, and how the robot carries that on."""

from dataclasses import dataclass, replace

import numpy as np

from lbekf_ros.arrays import Floats, Ints, lengths
from lbekf_ros.estimation.motion import MODELS, turned
from lbekf_ros.fleet.checkpoint import Snapshot
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.reports import Estimates, Status, odom_frames

ODOMETRY_VALUES = ("distance_scale", "turn_scale", "gyro_bias_rad_s")
_SIZE, _ALWAYS = 39, 29  # numbers in a row, and those of them that are never NaN
_LONGEST_S = 2.0  # for which a velocity is taken to hold

LearnedPairs = dict[tuple[str, str], tuple[float, float]]


@dataclass(frozen=True)
class CentralPose:
    """One robot's row of the central `Estimates`. The stamp is on the robot's own clock."""

    status: int
    oriented: bool
    own_frame: bool
    unaided_s: float
    stamp: float
    pose: Floats
    covariance: Floats
    twist: Floats
    odometry: Floats  # NaN if it has none
    learned: Floats  # (3, 2): `ODOMETRY_VALUES` as a `Snapshot` has them, or NaN

    @classmethod
    def unpacked(cls, numbers: Floats) -> "CentralPose | None":
        """From a row of `packed`. None if it is no such row."""
        if numbers.shape != (_SIZE,) or not np.isfinite(numbers[:_ALWAYS]).all():
            return None
        status, oriented, own_frame, unaided_s, stamp = numbers[:5].tolist()
        pose, covariance, twist, odometry, learned = np.split(numbers[5:], [4, 20, 24, 28])
        if status not in (Status.AMBIGUOUS, Status.TRACKING):
            return None
        head = int(status), bool(oriented), bool(own_frame), unaided_s, stamp
        return cls(*head, pose, covariance.reshape(4, 4), twist, odometry, learned.reshape(3, 2))


def packed(estimates: Estimates, rows: Ints, learned: LearnedPairs) -> Floats:
    """These robots' poses as rows of numbers."""
    unknown = np.nan, np.nan
    pairs = [learned.get((k, estimates.names[r]), unknown) for r in rows for k in ODOMETRY_VALUES]
    return np.column_stack(
        [
            estimates.status[rows],
            estimates.oriented[rows],
            np.full(len(rows), estimates.own_frame),
            estimates.unaided_s[rows],
            (estimates.stamps + estimates.clock_offsets)[rows],
            estimates.poses[rows],
            estimates.covariances[rows].reshape(-1, 16),
            estimates.twists[rows],
            np.where(estimates.has_odometry[rows, None], estimates.odometry[rows], np.nan),
            np.reshape(pairs, (-1, 2 * len(ODOMETRY_VALUES))),
        ]
    )


def learned_of(snapshot: Snapshot) -> LearnedPairs:
    """What it has learned, by quantity and owner."""
    keys, pairs = snapshot.learned_keys.tolist(), snapshot.learned.tolist()
    return {(name, owner): (first, second) for (name, owner), (first, second) in zip(keys, pairs)}


def carried_on(central: CentralPose, own: Estimates, row: int, fleet: Fleet) -> Estimates:
    """`own`, with the central pose in this row, moved on to the robot's newest odometry.

    That is one prediction: x ⊕ u and F P Fᵀ + Q. The step u is the odometry's, or where the two
    localizers share none, the central velocity's.
    """
    model, slot = MODELS[fleet.model], fleet.roster.slot(own.names[row])
    noise = fleet.own_sensors[fleet.roster.group[slot]].odometry
    dt = own.stamps[row] + own.clock_offsets[row] - central.stamp
    dt = float(np.clip(dt, -_LONGEST_S, _LONGEST_S))
    step = MODELS["pose3d"].between(central.odometry, own.odometry[row])
    is_shared = own.has_odometry[row] and fleet.roster.motion[slot] == "odometry"
    variance = np.zeros(3)  # level, vertical and in yaw
    if not (is_shared and noise.is_motion(lengths(step[:3]), abs(dt))):
        step = central.twist * dt
        variance[:2] = (noise.blind_speed_m_s * dt / 2) ** 2
    length = float(lengths(step[:3]))
    by_time, by_way = noise.variances.T
    variance += by_time * abs(dt) + by_way * [length, length, abs(step[3])]
    if is_shared and not central.oriented:
        variance[0] += length**2
        step[:2] = 0.0
    way = turned(step, central.pose[3])
    slopes = np.eye(4)
    slopes[:2, 3] = np.array([-way[1], way[0]]) * (central.oriented and model.has_heading)
    drift = np.diag(variance[[0, 0, 1, 2]] * [1, 1, model.dimension == 3, 1])

    pose = MODELS["pose3d"].plus(central.pose, way * [1, 1, model.dimension == 3, 1])
    has_odom = central.oriented and central.status == Status.TRACKING and own.has_odometry[row]
    has_twist = is_shared or own.names[row] in own.inertial
    cells = {
        "status": central.status,
        "oriented": central.oriented,
        "poses": pose,
        "covariances": slopes @ central.covariance @ slopes.T + drift,
        "unaided_s": central.unaided_s + max(dt, 0.0),
        "twists": own.twists[row] if has_twist else central.twist,
        "has_odom": has_odom,
        "map_from_odom": odom_frames(pose[None], own.odometry[[row]])[0] * has_odom,
    }
    columns = {name: getattr(own, name).copy() for name in cells}
    for name, cell in cells.items():
        columns[name][row] = cell
    return replace(own, reference=own.names[row] if central.own_frame else None, **columns)
