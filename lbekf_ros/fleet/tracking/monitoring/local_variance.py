"""How well each member's range links alone hold it among its neighbours."""

import numpy as np

from lbekf_ros.arrays import Floats, lengths
from lbekf_ros.estimation.geometry import moments
from lbekf_ros.fleet.columns import group_numbers
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.tracking.monitoring.sensor_noise import Streams


def local_variance(points: Floats, ranges: Streams, fleet: Fleet, now: float) -> Floats:
    """By slot, its variance along the worst axis if its neighbours stood where they are estimated.

    A fleet with few beacons is uncertain mostly as a whole. That part says nothing about where a
    robot is among its neighbours, which is what searching and motion without odometry depend on.
    """
    count, dimension = points.shape
    noise, speed = fleet.sensors.range, fleet.sensors.odometry.blind_speed_m_s
    used = ranges.recent(now - fleet.timing.stale_after_s) & ~ranges.record.biased
    a, b = (slots := ranges.record.slots[used]).T
    # The neighbour is unsure too, and both have moved since the link was last read.
    moved = speed * (now - ranges.record.seen[used])
    if fleet.radios:  # that motion is the same for all the antennas of one pair
        pair = group_numbers(slots)
        moved *= np.sqrt(np.bincount(pair)[pair])
    sigma = np.sqrt(2 * (noise.sigma**2 + noise.bias_sigma**2) + moved**2)
    offsets = np.nan_to_num(points.take(b, axis=0) - points.take(a, axis=0), copy=False)
    directions = offsets / ((lengths(offsets) + 1e-9) * sigma)[:, None]
    held = np.bincount(slots.ravel(), minlength=count) > dimension
    information = (moments(directions, a, count) + moments(directions, b, count))[held]
    variance = np.full(count, np.inf)
    variance[held] = 1 / np.maximum(np.linalg.eigvalsh(information)[:, 0], 1e-9)
    return variance
