"""Which input is on time.

Readings show only the differences between the inputs' delays. No sensor stamps a reading early,
so odometry is taken to be on time, in the mean, unless a kind of reading is clearly ahead of it.
"""

import numpy as np

from lbekf_ros.arrays import Floats
from lbekf_ros.estimation.motion import turned
from lbekf_ros.fleet.tracking.fleet_state import FleetState
from lbekf_ros.fleet.tracking.update import velocity_trust

_CLEARLY = 3.0  # sigmas


def reference(state: FleetState, covariance: Floats) -> Floats:
    """Weights on the filter's parameters, (K,), whose sum is the delay that counts as none."""
    calibration, weights = state.calibration, np.zeros(len(covariance))
    change = learned_change(state)
    robots = calibration.index[calibration.rows["odometry_delay_s"]]
    if len(robots := robots[robots >= 0]):
        among, count = covariance[robots[:, None], robots], len(robots)
        sigma = np.sqrt(among.diagonal() - among.min() + 1e-4)
        typical = np.interp(0.4 * (count - 1), np.arange(count), np.sort(change[robots]))
        usual = robots[change[robots] <= typical + _CLEARLY * sigma]
        weights[usual] = 1 / len(usual)
    best, earliest = weights, 0.0
    for name in filter(None, dict.fromkeys(sensor.delay for sensor in state.sensors.values())):
        if (index := calibration.index[calibration.rows[name][0]]) >= 0:
            gap = -weights
            gap[index] += 1.0
            latest = float(gap @ change + _CLEARLY * np.sqrt(gap @ covariance @ gap))
            if latest < earliest:
                best, earliest = gap + weights, latest
    return best


def learned_change(state: FleetState) -> Floats:
    """How far each of the filter's parameters is from its declared value, (K,)."""
    calibration = state.calibration
    return np.asarray((calibration.value - calibration.declared)[calibration.held])


def on_time(state: FleetState, now: float) -> tuple[Floats, Floats, Floats | None]:
    """The members' states and covariances at their odometry's stamps, and any slopes, (N, s, K), of
    those states by the filter's parameters.

    The filter's state belongs to an odometry message's content. If that is older than its stamp
    by δ, the robot has since moved on by its velocity times δ.
    """
    filter_, calibration, slots = state.estimate.filter, state.calibration, state.estimate.slots
    states, marginals, slopes = filter_.mean, filter_.marginals, None
    rows = calibration.rows["odometry_delay_s"][slots]
    delay, tracks, model = calibration.declared[rows], state.tracks, filter_.model
    twists = tracks.twist * velocity_trust(state) * tracks.live(now)[:, None]
    yaw = model.heading(states) + tracks.facing(slots)
    velocity = turned(twists[slots], yaw)[:, model.axes]
    if len(calibration.held) and velocity.any():
        covariance = filter_.parameter_covariance
        common, own = reference(state, covariance), calibration.index[rows]
        # Each robot's weights are the common ones, and one of its own. Few parameters have any.
        used = np.union1d(own[own >= 0], common.nonzero()[0])
        weights = (own[:, None] == used) - common[used]
        slopes = np.zeros((*states.shape, len(common)))
        slopes[..., used] = velocity[:, :, None] * weights[:, None]
        delay = delay + weights @ learned_change(state)[used]
        variance = (weights @ covariance[used][:, used] * weights).sum(axis=1)
        half = (filter_.cross_covariance[..., used] @ weights[..., None])[..., 0]
        half += velocity * variance[:, None] / 2
        mixed = half[:, :, None] * velocity[:, None]
        marginals += mixed + mixed.transpose(0, 2, 1)
    return model.plus(states, velocity * delay[:, None]), marginals, slopes
