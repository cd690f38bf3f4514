"""The geometry of each member's range links: how well they alone hold it among its neighbours."""

import numpy as np

from lbekf_ros.arrays import Floats, Ints, lengths
from lbekf_ros.fleet.columns import pair_numbers
from lbekf_ros.fleet.config import Fleet
from lbekf_ros.fleet.tracking.monitoring.sensor_noise import Streams


def moments(here: Ints, vectors: Floats, count: int) -> Floats:
    """For each of `count` slots, the sum of v vᵀ over its `vectors`, (M, d)."""
    size = vectors.shape[1]
    sums = np.empty((count, size, size))
    for row, column in zip(*np.triu_indices(size)):
        products = vectors[:, row] * vectors[:, column]
        sums[:, row, column] = sums[:, column, row] = np.bincount(here, products, count)
    return sums


def local_variance(points: Floats, ranges: Streams, fleet: Fleet, now: float) -> Floats:
    """By slot, its variance along the worst axis if its neighbours stood where they are estimated.

    A fleet with few beacons is uncertain mostly as a whole. That part says nothing about where a
    robot is among its neighbours, which is what searching and unguided motion depend on.
    """
    count, dimension = points.shape
    noise, speed = fleet.sensors.range, fleet.sensors.odometry.blind_speed_m_s
    used = ranges.recent(now - fleet.timing.stale_after_s) & ~ranges.record.biased
    a, b = ranges.ends(used)
    # The neighbour is unsure too, and both have moved since the link was last read.
    moved = speed * (now - ranges.record.seen[used])
    if fleet.radios:  # that motion is the same for all the antennas of one pair
        pair = pair_numbers(a, b)
        moved *= np.sqrt(np.bincount(pair)[pair])
    sigma = np.sqrt(2 * (noise.sigma**2 + noise.bias_sigma**2) + moved**2)
    offsets = np.nan_to_num(points.take(b, axis=0) - points.take(a, axis=0), copy=False)
    directions = offsets / ((lengths(offsets) + 1e-9) * sigma)[:, None]
    held = np.bincount(a, minlength=count) + np.bincount(b, minlength=count) > dimension
    information = (moments(a, directions, count) + moments(b, directions, count))[held]
    variance = np.full(count, np.inf)
    variance[held] = 1 / np.maximum(np.linalg.eigvalsh(information)[:, 0], 1e-9)
    return variance
