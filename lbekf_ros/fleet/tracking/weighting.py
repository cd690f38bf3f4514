"""Each reading's weight in an update: the share of its information that is new to the filter.

A link's bias repeats from reading to reading, so `Streams.weights` counts them as fewer. This
module tells it what the robots' motion does to that bias, and to the filter's memory of it.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Mask
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.intake.odometry_tracks import Tracks
from lbekf_ros.fleet.kinds import FIX_KINDS
from lbekf_ros.fleet.tracking.estimate import Estimate
from lbekf_ros.fleet.tracking.monitoring.sensor_noise import Streams
from lbekf_ros.fleet.tracking.observations import Observations
from lbekf_ros.fleet.tracking.states import RobotTable

_PARKED_RENEWAL = 0.05
_PASSING_SIGMAS = 4.0


class Weighting:
    """Weighs the observations of one step."""

    def __init__(self, fleet: Fleet, tracks: Tracks, table: RobotTable, estimate: Estimate) -> None:
        self._fleet, self._tracks, self._table, self._estimate = fleet, tracks, table, estimate

    def weights(
        self,
        streams: Streams,
        rows: Observations,
        distance: Floats,
        unguided_variance: Floats,
        renewal: Floats,
        now: float,
    ) -> Floats:
        """The weights, (M,). `unguided_variance` is the `Predictor`'s."""
        local, overall = unguided_variance.T
        if streams.kind == "range":
            unguided = local[rows.a] + local[rows.b]
        elif streams.kind in FIX_KINDS:  # The receivers share the error of the fleet as a whole.
            receivers = streams.recent(now - self._fleet.timing.stale_after_s).sum()
            unguided = overall[rows.a] / max(receivers, 1)
        else:
            unguided = np.zeros(len(rows))
        forgetting = self._forgetting(rows, local)
        weight = streams.weights(
            rows.stream, rows.variance[:, 0], rows.bias, unguided, forgetting, renewal, now
        )
        if streams.kind == "range" and unguided.any():
            weight = weight * _passing_weights(distance, unguided)
        return weight

    def renewal(self, rows: Observations, newcomers: Mask) -> Floats:
        """How fast each link's bias changes, as a share of how fast it does in motion."""
        table, moving = self._table, np.ones(len(self._table.state))
        slots = np.flatnonzero(table.guided & table.in_filter)
        moving[table.static] = 0.0
        moving[slots] = self._tracks.in_motion(slots).max(axis=1)
        # A newcomer's first readings are weighed down, so its later ones still bring news. That is
        # not so for an antenna array, whose first readings have gone into its heading.
        moving[newcomers & ~self._fleet.roster.has_array] = 1.0
        may_park = (rows.a != rows.b) & (table.guided[rows.a] | table.guided[rows.b])
        may_park &= self._fleet.filter.learn  # Otherwise the time constant is as declared.
        share = np.clip(moving[rows.a] + moving[rows.b], _PARKED_RENEWAL, 1.0)
        return np.where(may_park, share, 1.0)

    def _forgetting(self, rows: Observations, unguided_variance: Floats) -> Floats:
        """The rate, in 1/s, at which process noise replaces the variance between a link's ends."""
        noise, table = self._fleet.sensors.odometry, self._table
        speed = np.abs(self._tracks.twist[:, :3]).max(axis=1)
        growth = noise.sigma_m_per_root_s**2 + noise.sigma_m_per_root_m**2 * speed
        growth = growth * (table.guided & table.oriented)
        variance = self._estimate.variances()
        rate = (growth[rows.a] + growth[rows.b]) / (variance[rows.a] + variance[rows.b])
        # An array without odometry may move by its own sigma in sigma / speed seconds.
        blind = table.blind & self._fleet.roster.has_array & (unguided_variance > 0)
        if blind.any():
            blind_rate = blind * noise.blind_speed_m_s / np.sqrt(unguided_variance + 1e-12)
            rate += np.maximum(blind_rate[rows.a], blind_rate[rows.b])
        return np.asarray(rate * (rows.a != rows.b))


def _passing_weights(distance: Floats, unguided_variance: Floats) -> Floats:
    """Weights that let a robot without odometry pass a very near peer.

    The direction of so short a range is not known, and it would turn the estimate back. So the
    robot goes by its ranges to the farther peers.
    """
    reach = np.minimum(_PASSING_SIGMAS * np.sqrt(unguided_variance), np.median(distance) / 4)
    return np.asarray(np.minimum((distance + 1e-3) / (reach + 1e-9), 1.0) ** 8)
