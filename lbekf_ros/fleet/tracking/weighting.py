"""Each reading's weight in an update: the share of its information that is new to the filter.

A link's bias repeats from reading to reading, so `Streams.weights` counts them as fewer. This
module tells it what the robots' motion does to that bias, and to the filter's memory of it.
"""

import numpy as np

from lbekf_ros.arrays import Floats, clipped
from lbekf_ros.fleet.kinds import FIX_KINDS
from lbekf_ros.fleet.sensors.links import PARKED_RENEWAL
from lbekf_ros.fleet.sensors.observations import Observations
from lbekf_ros.fleet.sensors.sensor import Sensor
from lbekf_ros.fleet.tracking.fleet_state import FleetState


def weights(
    state: FleetState, sensor: Sensor, rows: Observations, distance: Floats, renewal: Floats
) -> Floats:
    """The weights, (M,), of readings whose biases change at this `renewal`."""
    streams, (local, overall) = state.monitor.streams[sensor.name], state.unaided_variance.T
    unaided = np.zeros(len(rows))
    if sensor.name in FIX_KINDS:  # The receivers share the error of the fleet as a whole.
        receivers = streams.recent(state.now - state.fleet.timing.stale_after_s).sum()
        unaided = overall[rows.agent] / max(receivers, 1)
    elif len(sensor.ends) > 1:
        unaided = rows.summed(local)
    rate = renewal / streams.bias_time_s + _forgetting(state, rows)
    return streams.weights(rows, unaided, rate, state.now) * sensor.weights(distance, unaided)


def renewal(state: FleetState, rows: Observations) -> Floats:
    """How fast each link's bias changes, as a share of how fast it does in motion."""
    table = state.table
    if rows.slots.shape[1] == 1 or not state.fleet.filter.learn:  # the time constant as declared
        return np.ones(len(rows))
    driven = table.has_odometry & table.in_filter
    moving = np.where(driven, state.tracks.averages.moving.max(axis=1), ~table.static)
    # A newcomer's first readings are weighed down, so its later ones still bring news. That is
    # not so for an antenna array, whose first readings have gone into its heading.
    moving[table.is_new(state.now) & ~state.roster.has_array] = 1.0
    share = clipped(rows.summed(moving), PARKED_RENEWAL, 1.0)
    return np.where(rows.any_end(table.has_odometry), share, 1.0)


def _forgetting(state: FleetState, rows: Observations) -> Floats | float:
    """The rate, in 1/s, at which process noise replaces the variance between a link's ends."""
    if rows.slots.shape[1] == 1:
        return 0.0
    noise, table, local = state.fleet.sensors.odometry, state.table, state.unaided_variance[:, 0]
    speed = np.abs(state.tracks.twist[:, :3]).max(axis=1)
    growth = state.tracks.drift(np.arange(len(speed)), 1.0, speed)[0] * table.follows_odometry
    rate = rows.summed(growth) / rows.summed(state.estimate.variances())
    # An array without odometry may move by its own sigma in sigma / speed seconds.
    if (arrays := table.no_odometry & state.roster.has_array & (local > 0)).any():
        rate += (arrays * noise.blind_speed_m_s / np.sqrt(local + 1e-12))[rows.slots].max(axis=1)
    return np.asarray(rate)
