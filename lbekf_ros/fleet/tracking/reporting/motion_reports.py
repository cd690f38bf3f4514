"""What velocities and IMUs add to the `Estimates`."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from lbekf_ros.arrays import Floats, Ints, wrap
from lbekf_ros.estimation.motion import turned
from lbekf_ros.fleet.intake.sender_clocks import SenderClocks
from lbekf_ros.fleet.reports import Estimates, Inertial, Status, odom_frames
from lbekf_ros.fleet.sensors.imu import DELAY
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.motion.velocities import TILT_SIGMA_RAD, Mode


def with_velocities(
    found: Estimates, state: FleetState, slots: Ints, clocks: SenderClocks
) -> Estimates:
    """`found`, whose rows are these `slots`, completed for the members without odometry."""
    velocities, point = state.velocities, state.model.position
    modes = (velocities.mode * state.table.in_filter)[slots]
    if not len(rows := np.flatnonzero(modes)):
        return found
    velocity = state.estimate.velocity[slots[rows]]
    found.twists[rows, point] = turned(velocity, -found.poses[rows, 3])
    variance = velocities.variance[slots[rows]]
    variance[:, :2] = variance[:, :2].max(axis=1, keepdims=True)
    found.twist_variances[rows, point] = variance
    if not len(rows := np.flatnonzero(modes >= Mode.ALIGNING)):
        return found
    _add_imus(found, state, rows, slots[rows])
    found.stamps[rows] = velocities.stamp[slots[rows]] + clocks.host_offset
    inertial = {found.names[row]: _inertial(state, slots[row]) for row in rows.tolist()}
    return replace(found, inertial=inertial)


def _add_imus(found: Estimates, state: FleetState, rows: Ints, slots: Ints) -> None:
    """The yaws and velocities of robots that IMUs steer held a delay ago."""
    velocities, imus, point = state.velocities, state.velocities.imus, state.model.position
    strapped = velocities.strapped[slots]
    delay = state.calibration.values(DELAY, slots) * strapped
    turn, odometry = imus.yaw_rate[slots] * delay, imus.odometry[slots]
    more = imus.acceleration[slots] * delay[:, None]
    more += imus.origin_velocity(slots, _calibrated(state, slots)[:, 3:]) * strapped[:, None]
    found.twists[rows, point] = turned(found.twists[rows, point] + more[:, point], -turn)
    found.twists[rows, 3], found.tilts[rows] = imus.yaw_rate[slots], imus.body_tilts(slots)
    found.twist_variances[rows, 3] = velocities.imu_noise.value[slots, 2] * state.fleet.rate_hz
    found.poses[rows, 3] = wrap(found.poses[rows, 3] + turn)
    odometry[:, 3] = wrap(odometry[:, 3] + turn)
    found.odometry[rows], found.has_odometry[rows] = odometry, True
    found.has_odom[rows] = has = found.oriented[rows] & (found.status[rows] == Status.TRACKING)
    found.map_from_odom[rows] = odom_frames(found.poses[rows], odometry) * has[:, None]


def _calibrated(state: FleetState, slots: Ints) -> Floats:
    """The newest samples less their biases, (K, 6)."""
    biases = state.calibration.value[state.velocities.imus.rows[slots, :6]]
    return np.asarray(state.velocities.samples.newest[slots] - biases)


def _inertial(state: FleetState, slot: int) -> Inertial:
    velocities, imus = state.velocities, state.velocities.imus
    known, mount = state.calibration.value[imus.rows[slot]], imus.mount[slot]
    matrix = block_diag(mount / known[6], mount)
    variance = TILT_SIGMA_RAD**2
    if velocities.strapped[slot]:
        variance = state.calibration.variance[velocities.rows(np.array([slot]), 2)[0, -2:]].max()
    return Inertial(
        rates=mount @ _calibrated(state, np.array([slot]))[0, 3:],
        tilt_variance=float(variance),
        matrix=matrix * velocities.samples.units[slot],
        offset=-matrix @ known[:6],
    )
