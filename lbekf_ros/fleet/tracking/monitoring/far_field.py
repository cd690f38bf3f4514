"""Robots that differences of ranges have put far outside their anchors.

From there, differences tell the direction to a robot, but hardly its distance. So many readings
fit, and a filter that has once been led there does not come back by itself.
"""

import numpy as np

from lbekf_ros.arrays import Floats, Ints
from lbekf_ros.fleet.tracking.fleet_state import FleetState

_FARTHEST = 0.4  # outside the box that holds the anchors, as a share of its diagonal


def is_far(point: Floats, anchors: Floats) -> bool:
    """Whether `point` is too far from these anchors, (M, d), for differences to place it."""
    low, high = anchors.min(axis=0), anchors.max(axis=0)
    outside = np.linalg.norm(point - point.clip(low, high))
    return bool(outside > _FARTHEST * np.linalg.norm(high - low))


def led_afar(state: FleetState) -> Ints:
    """The members that are there, with neither odometry nor any other reading of their place."""
    streams, since = state.monitor.streams, state.now - state.fleet.timing.stale_after_s
    if not len(ends := streams["tdoa"].record.slots):
        return ends[:, 0]
    ends = ends[streams["tdoa"].recent(since) & state.estimate.located[ends].all(axis=1)]
    held, points = state.has_fixes(state.now), state.estimate.states()[:, state.model.position]
    held[streams["range"].record.slots[streams["range"].recent(since)]] = True
    slots = np.unique(ends[(state.table.no_odometry & ~held)[ends[:, 0]], 0])
    far = [is_far(points[s], points[ends[ends[:, 0] == s, 1:].ravel()]) for s in slots]
    return np.asarray(slots[np.array(far, dtype=bool)])
